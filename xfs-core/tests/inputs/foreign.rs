//! What we do not read is named, with the way on.

use std::fs::File;

use xfs_core::{ErrorKind, Filesystem, Hint, OpenOptions, WarningKind};
use xfs_testkit::{Need, Scratch, image, requires, run, sfdisk, tool};

use crate::common::{MIB, assert_refused, hint, warnings};

const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

#[track_caller]
fn assert_named(image: impl AsRef<std::path::Path>, words: &[&str]) {
    assert_refused(Filesystem::open(image), ErrorKind::NotXfs, words);
}

#[test]
fn virtual_disks() {
    if !requires(&[Need::Tool("qemu-img")]) {
        return;
    }
    let folder = Scratch::blank(0);
    for (format, name) in
        [("qcow2", "qcow2"), ("vmdk", "VMDK"), ("vhdx", "VHDX"), ("vpc", "VHD "), ("vdi", "VDI")]
    {
        let path = folder.sibling(format);
        run(tool("qemu-img").args(["create", "-f", format]).arg(&path).arg("4M"));
        assert_named(&path, &[name, "qemu-img convert -O raw"]);
    }
}

#[test]
fn compressed_files_however_short() {
    let plain = Scratch::blank(4096);
    for program in ["gzip", "zstd", "xz", "bzip2"].into_iter().filter(|name| requires(&[Need::Tool(name)])) {
        let packed = plain.sibling(program);
        run(tool(program).arg("-c").arg(plain.path()).stdout(File::create(&packed).unwrap()));
        assert_named(&packed, &["compressed", &format!("`{program} -d")]);
    }
}

#[test]
fn ext4_over_what_was_xfs() {
    if !requires(&[Need::Tool("mkfs.ext4")]) {
        return;
    }
    let disk = image("demo").scratch();
    run(tool("mkfs.ext4").args(["-qF", "-E", "nodiscard"]).arg(disk.path()).arg("4M"));
    assert_named(&disk, &["ext4", "debugfs"]);
}

/// The marks are those by which `file` and `blkid` know these formats.
#[test]
fn volumes_and_other_filesystems_bare_or_in_a_partition() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    let cases: [(u64, &[u8], [&str; 2]); 7] = [
        (512, b"LABELONE", ["LVM", "vgchange"]),
        (0, b"LUKS\xba\xbe", ["LUKS", "cryptsetup open"]),
        (4096, RAID_MAGIC, ["MD RAID", "mdadm --assemble"]),
        (MIB - 8192, RAID_MAGIC, ["MD RAID", "mdadm --assemble"]),
        (MIB - 65536, RAID_MAGIC, ["MD RAID", "mdadm --assemble"]),
        (65600, b"_BHRfS_M", ["btrfs", "btrfs scrub"]),
        (3, b"NTFS    ", ["NTFS", "ntfscluster"]),
    ];
    let disk = Scratch::blank(8 * MIB);
    let start = 512 * sfdisk(&disk, &["label: gpt", "size=1MiB", "size=1MiB"])[1];
    for (offset, mark, words) in cases {
        let bare = Scratch::blank(MIB);
        bare.write(offset, mark);
        assert_named(&bare, &words);
        disk.write(start, &bare.read(0, MIB as usize));
        assert_named(&disk, &["no partition holds XFS", "partition 2", words[0], words[1]]);
        assert_refused(OpenOptions::new().partition(2).open(&disk), ErrorKind::NotXfs, &words);
    }
}

#[test]
fn a_mirror_is_read_but_a_stripe_is_not() {
    let member = image("demo").scratch();
    member.set_len(65 * MIB);
    member.write(65 * MIB - 8192, RAID_MAGIC);
    assert_eq!(warnings(&Filesystem::open(&member).unwrap()), []);
    member.set_len(60 * MIB);
    assert_eq!(warnings(&Filesystem::open(&member).unwrap()), [WarningKind::Truncated]);
    member.write(60 * MIB - 8192, RAID_MAGIC);
    assert_named(&member, &["MD RAID"]);
}

#[test]
fn the_other_devices_of_an_xfs() {
    assert_eq!(hint(image("external-log").logdev().unwrap()), Some(Hint::AsLogdev));
    assert_eq!(hint(image("rtgroups-empty").rtdev().unwrap()), Some(Hint::AsRtdev));
}

#[test]
fn nothing_at_all() {
    assert_named(Scratch::blank(0), &["empty"]);
    assert_named(Scratch::blank(100), &["not XFS"]);
    assert_named(Scratch::blank(1 << 40), &["not XFS"]);
    assert_refused(OpenOptions::new().open_bytes(b"XFSB"), ErrorKind::Io, &["superblock", "truncated"]);
}
