//! Trees written anew, compared with what was recorded before the damage.

use xfs_core::ErrorKind::{Checksum, Damaged};
use xfs_core::{Fork, IfExists, Ino, Monitor, Rebuilt, Result};
use xfs_testkit::{Image, Scratch, crc_offset, image, requires, xfs_db_field, xfs_db_write};

use crate::support::*;

const DEEP: &str = "/files/extents-2500";

fn try_rebuild(input: &Scratch) -> Result<(Scratch, Rebuilt)> {
    let out = Scratch::blank(0);
    let rebuilt = open(input).rebuild(&out, IfExists::Replace, &mut Monitor::none());
    assert!(rebuilt.is_ok() || allocated(&out) == 0);
    rebuilt.map(|rebuilt| (out, rebuilt))
}

/// Returns the forks that were rebuilt.
#[track_caller]
fn assert_restored(input: &Scratch, image: &Image) -> Vec<(Ino, Fork)> {
    assert!(open(input).check(&mut Monitor::none()).unwrap().has_damage());
    let (out, rebuilt) = try_rebuild(input).unwrap();
    if !image.needs_new_tools() {
        assert_repair_finds_nothing(&out);
    }
    let fs = open(&out);
    assert_files_as_recorded(&fs, image, &[]);
    let records = fs
        .ags()
        .flat_map(|ag| ag.refcount().unwrap().scan().map(move |record| (ag.number().0, record.unwrap())));
    let found: Vec<_> =
        records.map(|(ag, record)| (ag, record.start.0, record.len, record.refcount)).collect();
    let recorded = image.truth().trees.refcount.iter().flatten().map(|r| (r.ag, r.start, r.len, r.refcount));
    assert_eq!(found, recorded.collect::<Vec<_>>());
    rebuilt.forks
}

fn wipe(input: &Scratch, image: &Image, (ag, block): (u32, u32)) {
    let info = &image.truth().info;
    input.write(info.block_offset(ag, block), &vec![0xa5; info.block_size as usize]);
}

fn wipe_roots(input: &Scratch, image: &Image, header: &str, fields: &[&str]) {
    for (ag, field) in
        (0..image.truth().info.ag_count).flat_map(|ag| fields.iter().map(move |field| (ag, field)))
    {
        wipe(input, image, (ag, xfs_db_field(image.path(), &[&format!("{header} {ag}")], field) as u32));
    }
}

/// Wipes the first block below a fork's root.
fn wipe_tree_of(input: &Scratch, image: &Image, path: &str, fork: Fork) -> (Ino, Fork) {
    let ino = image.truth().file(path).ino;
    let field = if fork == Fork::Data { "u3.bmbt.ptrs[1]" } else { "a.bmbt.ptrs[1]" };
    let fsblock = xfs_db_field(image.path(), &[&format!("inode {ino}")], field);
    wipe(input, image, image.truth().info.split_fsblock(fsblock));
    (Ino(ino), fork)
}

#[test]
fn each_tree_of_the_ags() {
    if requires(XFSPROGS) {
        for field in ["bnoroot", "cntroot", "rmaproot", "refcntroot"] {
            let input = image("demo").scratch();
            wipe_roots(&input, image("demo"), "agf", &[field]);
            assert_eq!(assert_restored(&input, image("demo")), []);
        }
    }
}

#[test]
fn all_of_them_with_their_headers() {
    if requires(XFSPROGS) {
        for image in ["rmap-1k", "normap", "sector-4k", "block-64k", "parent", "metadir"].map(image) {
            let (input, info) = (image.scratch(), &image.truth().info);
            for (ag, sector) in (0..info.ag_count).flat_map(|ag| [(ag, 1), (ag, 3)]) {
                input.write(info.header_offset(ag, sector), &vec![0; info.sector_size as usize]);
            }
            assert_eq!(assert_restored(&input, image), []);
        }
    }
}

#[test]
fn extent_trees_of_files_directories_and_attributes() {
    if requires(XFSPROGS) {
        let (image, input) = (image("rmap-1k"), image("rmap-1k").scratch());
        let forks = [
            (DEEP, Fork::Data),
            ("/shared/hot", Fork::Data),
            ("/dirs/2500", Fork::Data),
            ("/attrs/remote", Fork::Attr),
        ];
        let mut wiped = forks.map(|(path, fork)| wipe_tree_of(&input, image, path, fork));
        wiped.sort_by_key(|&(ino, _)| ino);
        wipe_roots(&input, image, "agf", &["bnoroot", "refcntroot"]);
        assert_eq!(assert_restored(&input, image), wiped);
    }
}

#[test]
fn a_tree_with_a_wrong_sibling_needs_no_rmap() {
    if requires(XFSPROGS) {
        let (input, ino) = (image("normap").scratch(), image("normap").truth().file(DEEP).ino);
        xfs_db_write(&input, &[&format!("inode {ino}"), "addr u3.bmbt.ptrs[1]", "write -d rightsib 99"]);
        assert_eq!(assert_restored(&input, image("normap")), [(Ino(ino), Fork::Data)]);
    }
}

#[test]
fn the_inode_is_believed_against_one_tree_but_not_against_three() {
    if !requires(XFSPROGS) {
        return;
    }
    let demo = image("demo");
    let input = demo.scratch();
    xfs_db_write(&input, &["agf 1", "addr rmaproot", "write -d recs[7].offset 77"]);
    assert_eq!(assert_restored(&input, demo), []);

    let (input, photo) = (demo.scratch(), demo.truth().file("/copies/photo.raw").ino);
    assert_eq!(xfs_db_field(&input, &[&format!("inode {photo}")], "core.nextents"), 1);
    // This moves the only extent by 64 blocks.
    input.patch(demo.truth().info.inode_offset(photo), 512, crc_offset::INODE, |inode| {
        inode[176 + 12] ^= 0x08
    });
    assert_eq!(assert_restored(&input, demo), [(Ino(photo), Fork::Data)]);
}

#[test]
fn refuses_where_too_little_survives() {
    if !requires(XFSPROGS) {
        return;
    }
    let input = image("normap").scratch();
    wipe_tree_of(&input, image("normap"), DEEP, Fork::Data);
    assert_refused(try_rebuild(&input), Damaged, "without rmapbt");

    let input = image("rmap-4k").scratch();
    wipe_tree_of(&input, image("rmap-4k"), DEEP, Fork::Data);
    wipe_roots(&input, image("rmap-4k"), "agf", &["rmaproot"]);
    assert_refused(try_rebuild(&input), Damaged, "the rmap trees account for 0");

    let demo = image("demo");
    let input = demo.scratch();
    wipe_roots(&input, demo, "agi", &["root"]);
    assert_refused(try_rebuild(&input), Damaged, "inode tree");

    let (input, photo) =
        (demo.scratch(), demo.truth().info.inode_offset(demo.truth().file("/copies/photo.raw").ino));
    input.flip(photo + 40);
    assert_refused(try_rebuild(&input), Checksum, "not known which blocks are in use");

    let input = demo.scratch();
    input.patch(photo, 512, crc_offset::INODE, |inode| inode[19] = 5);
    assert_refused(try_rebuild(&input), Damaged, "damage would remain");
}

#[test]
fn without_rmap_an_extent_that_points_into_free_space_is_refused() {
    if !requires(&[xfs_testkit::Need::Tool("xfs_db")]) {
        return;
    }
    let (image, path) = (image("normap"), "/links/original");
    let free = image.truth().trees.bno.iter().find(|free| free.ag == 0 && free.len >= 8).unwrap();
    let input = image.scratch();
    let inode = format!("inode {}", image.truth().file(path).ino);
    xfs_db_write(&input, &[&inode, &format!("write -d u3.bmx[0].startblock {}", free.start)]);
    let Err(error) = try_rebuild(&input) else { panic!("rebuilt") };
    assert!(error.to_string().contains("a file's extent may be what is wrong"), "{error}");
}
