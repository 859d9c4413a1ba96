//! The metadata directory, which the `xfs_db` of xfsprogs 6.1 cannot change. `xfs_repair` 7.2 reports each change.

use xfs_testkit::{Scratch, crc_offset, image};

use crate::support::{check, codes, messages};

const ROOT: u64 = 129;
/// A metadata directory below the root.
const RTGROUPS: u64 = 655_488;
const FREE: u64 = 767;

fn change_inode(copy: &Scratch, ino: u64, change: impl FnOnce(&mut [u8])) {
    copy.patch(image("metadir").truth().info.inode_offset(ino), 512, crc_offset::INODE, change);
}

fn change_superblock(copy: &Scratch, ag: u32, change: impl FnOnce(&mut [u8])) {
    copy.patch(image("metadir").truth().info.header_offset(ag, 0), 512, crc_offset::SUPERBLOCK, change);
}

#[track_caller]
fn assert_finds(copy: &Scratch, code: &str, words: &str) {
    let report = check(copy);
    assert!(
        codes(&report).contains(&code) && messages(&report).contains(words),
        "{words}:{}",
        messages(&report)
    );
}

#[test]
fn the_fields_of_metadata_inodes_and_free_ones() {
    // A byte of the inode, and the bits to flip in it.
    for (ino, at, bits, words) in [
        (ROOT, 7, 0x01, "kind of metadata"),
        (RTGROUPS, 7, 0x03, "type of a metadata file"),
        (RTGROUPS, 87, 0x01, "DMAPI events"),
        (RTGROUPS, 89, 0x01, "DMAPI state"),
        (ROOT, 90, 0x04, "flags of a metadata file"),
        (RTGROUPS, 91, 0x04, "flags"),
        (ROOT, 127, 0x04, "copy-on-write size hint"),
        (ROOT, 131, 0x01, "copy-on-write size hint"),
        (FREE, 127, 0x20, "second flags"),
    ] {
        let copy = image("metadir").scratch();
        change_inode(&copy, ino, |inode| inode[at] ^= bits);
        assert_finds(&copy, "bad-inode", words);
    }
}

#[test]
fn a_quota_file_must_be_where_a_mount_looks_for_it() {
    let copy = image("metadir").scratch();
    // An empty regular file with the fields of /rtgroups, which calls itself the user quotas.
    change_inode(&copy, RTGROUPS, |inode| {
        inode[2..8].copy_from_slice(&[0x80, 0, 3, 2, 0, 2]);
        inode[56..64].fill(0);
        inode[90] &= !0x04;
    });
    assert_finds(&copy, "bad-inode", "/quota/user");
}

#[test]
fn no_superblock_names_what_the_directory_does() {
    for ag in [0, 2] {
        for (at, words) in
            [(71, "rbmino"), (79, "rsumino"), (167, "uquotino"), (239, "pquotino"), (287, "padding")]
        {
            let copy = image("metadir").scratch();
            change_superblock(&copy, ag, |sb| sb[at] = 1);
            assert_finds(&copy, "bad-superblock", words);
        }
    }
}

/// `mkfs.xfs -m metadir=1,uquota,gquota,pquota` writes these flags to every superblock.
#[test]
fn quota_flags_from_mkfs_are_no_finding() {
    let copy = image("metadir").scratch();
    for ag in 0..image("metadir").truth().info.ag_count {
        change_superblock(&copy, ag, |sb| sb[176..178].copy_from_slice(&0x2cb_u16.to_be_bytes()));
    }
    assert_eq!(messages(&check(&copy)), "");
}
