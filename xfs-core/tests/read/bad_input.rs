//! What is not XFS, is cut short or is damaged gets an error that names the structure and the place.

use xfs_core::{
    AgBlock, AgNumber, BlockAddr, ErrorKind, Filesystem, Fork, FsBlock, Ino, OpenOptions, RtBlock, Structure,
    WarningKind,
};
use xfs_testkit::{Scratch, crc_offset, image, rng};

use crate::support::{all, assert_fails, number, open, read, set_number};

/// A copy of `demo` with all its superblocks changed, so that none can stand in for another.
fn with_superblocks(fix_crc: bool, change: impl Fn(&mut [u8])) -> Scratch {
    let (copy, info) = (image("demo").scratch(), &image("demo").truth().info);
    for offset in (0..info.ag_count).map(|ag| info.header_offset(ag, 0)) {
        copy.patch(offset, 512, crc_offset::SUPERBLOCK, &change);
        if !fix_crc {
            copy.flip(offset + crc_offset::SUPERBLOCK as u64);
        }
    }
    copy
}

#[test]
fn what_is_not_xfs() {
    let mut noise = vec![0; 1 << 20];
    rng("noise").fill(&mut noise);
    assert_fails(OpenOptions::new().open_bytes([]), ErrorKind::NotXfs, &["empty"]);
    for bytes in [noise, vec![0; 1 << 20], b"XF".to_vec()] {
        assert_fails(OpenOptions::new().open_bytes(bytes), ErrorKind::NotXfs, &["XFS"]);
    }
    let missing = assert_fails(Filesystem::open("/no/such.img"), ErrorKind::Io, &["/no/such.img"]);
    assert_eq!(missing.io_error().unwrap().kind(), std::io::ErrorKind::NotFound);
}

#[test]
fn an_image_that_ends_inside_its_superblock() {
    let sector = image("sector-4k").scratch().read(0, 4096);
    for len in [4, 100, 303, 512, 4095] {
        let error = OpenOptions::new().open_bytes(sector[..len].to_vec()).unwrap_err();
        assert_eq!(error.place().map(|place| place.structure), Some(Structure::Superblock), "{error}");
        assert!(error.to_string().contains("truncated"), "{error}");
    }
}

#[test]
fn a_truncated_image_answers_from_the_part_that_is_there() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let end = truth.info.block_offset(3, 0);
    copy.set_len(end);
    let fs = Filesystem::open(&copy).unwrap();
    assert_eq!(read(&fs.resolve("/backups/monday.img").unwrap(), 0..6), b"Monday");
    let words = ["AGF of AG 3", "truncated", &end.to_string()];
    assert_fails(fs.ag(AgNumber(3)).unwrap().rmap(), ErrorKind::Io, &words);
    assert_fails(fs.resolve("/copies/photo.raw"), ErrorKind::Io, &["inode", "truncated"]);
}

#[test]
fn a_superblock_with_a_bad_checksum() {
    let copy = with_superblocks(false, |_| {});
    assert_fails(Filesystem::open(&copy), ErrorKind::Checksum, &["superblock", "expected 0x", "found 0x"]);
}

#[test]
fn a_superblock_whose_geometry_is_impossible() {
    for (offset, width, value, what) in [
        (4, 4, 4097, "block size"),
        (4, 4, 0, "block size"),
        (8, 8, u64::MAX, "number of blocks"),
        (48, 8, 1 << 40, "log"),
        (84, 4, 0, "blocks in an AG"),
        (88, 4, 0, "number of AGs"),
        (88, 4, u64::MAX, "number of AGs"),
        (96, 4, 0, "log"),
        (102, 2, 0, "sector size"),
        (104, 2, 128, "inode size"),
        (106, 2, 7, "inodes in a block"),
        (124, 1, 64, "blocks in an AG"),
        (192, 1, 200, "directory block"),
    ] {
        let copy = with_superblocks(true, |sb| set_number(sb, offset, width, value));
        assert_fails(Filesystem::open(&copy), ErrorKind::Damaged, &["superblock", what, "expected"]);
    }
}

#[test]
fn only_an_unknown_incompatible_feature_is_refused_and_by_its_number() {
    let with_bit =
        |field, bit| with_superblocks(true, |sb| set_number(sb, field, 4, number(sb, field, 4) | bit));
    assert_fails(
        Filesystem::open(with_bit(216, 0x4000_0000)),
        ErrorKind::Unsupported,
        &["feature 0x40000000"],
    );
    for compatible in [208, 212, 220] {
        Filesystem::open(with_bit(compatible, 0x4000_0000)).unwrap().resolve("/docs/notes.txt").unwrap();
    }
    let warnings = Filesystem::open(with_bit(216, 0x10)).unwrap().warnings();
    assert_eq!(warnings.iter().map(|warning| warning.kind()).collect::<Vec<_>>(), [WarningKind::NeedsRepair]);
    let version_6 = with_superblocks(true, |sb| sb[101] += 1);
    assert_fails(Filesystem::open(&version_6), ErrorKind::Unsupported, &["version", "found 6"]);
}

#[test]
fn a_damaged_agf_leaves_the_other_ags_and_its_own_inodes_answerable() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let agf = truth.info.header_offset(1, 1);
    let sound = copy.read(agf, 512);
    for (offset, value, words) in [
        (0, 0, ["AGF of AG 1", "magic"]),
        (8, 2, ["AGF of AG 1", "AG number"]),
        (12, 9, ["AGF of AG 1", "length"]),
        (64, 0, ["AGF of AG 1", "UUID"]),
        (24, 4096, ["rmap tree of AG 1", "pointer"]),
        (36, 0, ["rmap tree of AG 1", "height"]),
        (36, 1000, ["rmap tree of AG 1", "height"]),
    ] {
        copy.write(agf, &sound);
        copy.patch(agf, 512, crc_offset::AGF, |bytes| set_number(bytes, offset, 4, value));
        let fs = Filesystem::open(&copy).unwrap();
        assert_fails(fs.ag(AgNumber(1)).unwrap().rmap(), ErrorKind::Damaged, &words);
        let others = fs.ags().filter(|ag| ag.number().0 != 1).flat_map(|ag| all(ag.rmap().unwrap().scan()));
        assert_eq!(others.count(), truth.trees.rmap.iter().flatten().filter(|record| record.ag != 1).count());
        assert_eq!(read(&fs.resolve("/vms/base.img").unwrap(), 0..4), b"Base");
    }
}

#[test]
fn a_file_stays_readable_when_its_agi_is_damaged() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    copy.flip(truth.info.header_offset(0, 2) + 100);
    let fs = Filesystem::open(&copy).unwrap();
    assert_fails(fs.ag(AgNumber(0)).unwrap().ino(), ErrorKind::Checksum, &["AGI of AG 0"]);
    assert_eq!(read(&fs.inode(Ino(truth.file("/backups/monday.img").ino)).unwrap(), 0..6), b"Monday");
}

#[test]
fn a_damaged_inode() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let ino = truth.file("/backups/tuesday.img").ino;
    let (at, named) = (truth.info.inode_offset(ino), format!("inode {ino}"));
    let sound = copy.read(at, 512);
    let extents = || Filesystem::open(&copy).unwrap().inode(Ino(ino))?.extents(Fork::Data).map(drop);
    for (offset, width, value, what) in [
        (0, 2, 0, "magic"),
        (2, 2, 0o030644, "mode"),
        (4, 1, 2, "version"),
        (5, 1, 1, "format"),
        (56, 8, u64::MAX, "size"),
        (76, 4, 1000, "extents"),
        (82, 1, 255, "attribute fork"),
        (152, 8, ino + 1, "own number"),
        (160, 8, 0, "UUID"),
        (184, 1, 0xff, "extent"),
    ] {
        copy.patch(at, 512, crc_offset::INODE, |bytes| set_number(bytes, offset, width, value));
        assert_fails(extents(), ErrorKind::Damaged, &[&named, what]);
        copy.write(at, &sound);
    }
    copy.flip(at + 511);
    assert_fails(extents(), ErrorKind::Checksum, &[&named]);
}

#[test]
fn a_damaged_block_of_a_directory_attribute_or_symlink_costs_only_itself() {
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let remote_values = &truth.forks[&truth.file("/attrs/largest").ino].attr;
    let last_blocks =
        [truth.extents("/dirs/150")[0], truth.extents("/links/longest")[0], *remote_values.last().unwrap()];
    for extent in last_blocks {
        copy.flip(truth.info.block_offset(extent.ag.unwrap(), extent.start as u32 + extent.len - 1) + 999);
    }
    let fs = Filesystem::open(&copy).unwrap();
    assert_fails(fs.resolve("/links/longest").unwrap().target(), ErrorKind::Checksum, &["symlink of inode"]);

    let dir = fs.resolve("/dirs/150").unwrap();
    let (listed, mut failed): (Vec<_>, Vec<_>) = dir.entries().unwrap().partition(Result::is_ok);
    assert!(failed.len() == 1 && (1..150).contains(&listed.len()));
    assert_fails(failed.remove(0), ErrorKind::Checksum, &["directory of inode", "at block"]);

    let file = fs.resolve("/attrs/largest").unwrap();
    let (mut listed, mut failed): (Vec<_>, Vec<_>) = file.xattrs().unwrap().partition(Result::is_ok);
    assert_eq!(listed.remove(0).unwrap().name, b"trusted.empty");
    assert_fails(failed.remove(0), ErrorKind::Checksum, &["attributes of inode"]);
}

#[test]
fn a_directory_that_holds_its_own_parent_ends_the_walk() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    copy.patch(truth.info.inode_offset(truth.file("/docs").ino), 512, crc_offset::INODE, |inode| {
        let name = inode.windows(9).position(|bytes| bytes == b"notes.txt").unwrap();
        set_number(inode, name + 10, 4, truth.file("/").ino);
    });
    let fs = Filesystem::open(&copy).unwrap();
    let (found, mut failed): (Vec<_>, Vec<_>) =
        fs.root().unwrap().walk(usize::MAX).unwrap().partition(Result::is_ok);
    assert_eq!((found.len(), failed.len()), (truth.files.len() - 2, 1));
    assert_fails(failed.remove(0), ErrorKind::Damaged, &["docs/notes.txt"]);
}

#[test]
fn a_range_past_the_end() {
    let fs = open(image("rmap-4k"));
    let (ag, mut set, kind) = (fs.ag(AgNumber(3)).unwrap(), fs.block_set(), ErrorKind::OutOfRange);
    assert_fails(fs.ag(AgNumber(4)), kind, &["0 to 3", "found 4"]);
    assert_fails(ag.refcount_of(AgBlock(20480)), kind, &["AG 3", "20480"]);
    assert_fails(ag.pieces(AgBlock(20479), 2), kind, &["AG 3", "20479+2"]);
    assert_fails(ag.pieces(AgBlock(u32::MAX), u32::MAX), kind, &["AG 3"]);
    assert_fails(set.add(BlockAddr::Data(AgNumber(0), AgBlock(1)), u64::MAX), kind, &["AG 0"]);
    assert_fails(set.add(BlockAddr::Data(AgNumber(9), AgBlock(1)), 1), kind, &["AG"]);
    assert_fails(set.add(BlockAddr::Realtime(RtBlock(0)), 1), kind, &["realtime"]);
    assert_fails(set.add_fsblocks(FsBlock(20480), FsBlock(32768)), kind, &["fsblock 20480"]);
    assert_fails(set.add_fsblocks(FsBlock(0), FsBlock(u64::MAX)), kind, &["fsblock"]);
    assert_fails(set.add_bytes((320 << 20) - 1, 2), kind, &["335544320"]);
    assert_fails(set.add_bytes(u64::MAX, u64::MAX), kind, &["335544320"]);
}

#[test]
fn a_number_that_is_no_inode_in_use() {
    let (fs, truth) = (open(image("demo")), image("demo").truth());
    let chunk = truth.trees.ino[0];
    let free = u64::from(chunk.start_ino + chunk.free_mask.trailing_zeros());
    for ino in [0, 1, free, u64::from(chunk.start_ino) + 64, 1 << 40, u64::MAX] {
        assert_fails(fs.inode(Ino(ino)), ErrorKind::NotFound, &[&format!("inode {ino}")]);
    }
}
