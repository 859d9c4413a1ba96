//! Ordinary filesystems that have broken other readers. Each test first shows that its image has the trait.

use xfs_core::{Fork, Ino};
use xfs_testkit::truth::Extent;
use xfs_testkit::{Truth, image};

use crate::owners::assert_derived_as_recorded;
use crate::support::{assert_file_as_recorded, assert_walk_as_recorded, names_of, number, open, read};

/// Where a directory's hash index starts, in blocks of 1 KiB.
const INDEX: u64 = 1 << 25;

fn truth() -> &'static Truth {
    image("ordinary").truth()
}

/// Holds `top` and all below it to the record, by listing and by lookup. Returns the number of paths below it.
fn check_in(name: &str, top: &str) -> usize {
    let (image, fs, prefix) = (image(name), open(image(name)), format!("{top}/"));
    assert_file_as_recorded(&fs, image, image.truth().file(top));
    if image.truth().file(top).kind == "dir" {
        assert_walk_as_recorded(&fs, image, top);
    }
    let below = image.truth().files.iter().filter(|file| file.path.starts_with(prefix.as_bytes()));
    below.map(|file| assert_file_as_recorded(&fs, image, file)).count()
}

fn check(top: &str) -> usize {
    check_in("ordinary", top)
}

fn raw_inode(path: &str) -> Vec<u8> {
    image("ordinary").scratch().read(truth().info.inode_offset(truth().file(path).ino), 512)
}

fn has_hole(extents: &[Extent]) -> bool {
    extents
        .windows(2)
        .any(|pair| pair[0].offset + u64::from(pair[0].len) < pair[1].offset && pair[1].offset < INDEX)
}

#[test]
fn directories_of_every_size_from_0_to_400_entries() {
    assert_eq!(check_in("directories", "/sizes"), 401 + (0..=400).sum::<usize>());
}

#[test]
fn names_of_every_length() {
    assert_eq!(check("/lengths"), 256 + 255 + 2 * 255);
}

#[test]
fn holes_among_a_directorys_blocks_and_runs_of_deleted_entries() {
    assert!(has_hole(truth().extents("/holes")));
    let (kept, fs) = (check("/holes"), open(image("ordinary")));
    let dir = fs.resolve("/holes").unwrap();
    let ever_made = (0..1200).map(|i| format!("{i:04}-{}", "x".repeat(50)));
    assert_eq!(ever_made.filter(|name| dir.lookup(name.as_bytes()).unwrap().is_some()).count(), kept);
    assert!(kept < 600);
}

#[test]
fn a_big_directory_shrunk_back() {
    let has_index = |path| truth().extents(path).last().map(|extent| extent.offset >= INDEX);
    assert_eq!(["/shrunk/0", "/shrunk/30", "/shrunk/150"].map(has_index), [None, Some(false), Some(true)]);
    assert_eq!(check("/shrunk"), 4 + 3 + 30 + 150);
}

#[test]
fn colliding_name_hashes() {
    let name = |i: u32| format!("{i:04}{}{i:04}", "-".repeat(28));
    let hash = |i| name(i).bytes().fold(0, |hash: u32, byte| hash.rotate_left(7) ^ u32::from(byte));
    assert!((0..=1100).all(|i| hash(i) == hash(0)));
    assert_eq!(check("/collisions"), 3 + 22 + 202 + 1102);
    let fs = open(image("ordinary"));
    for count in [20, 200, 1100] {
        assert_eq!(
            fs.resolve(format!("/collisions/{count}")).unwrap().lookup(name(count).as_bytes()).unwrap(),
            None
        );
    }
    assert_eq!(
        image("directories").truth().file("/colliding-attributes").xattrs.as_ref().unwrap().len(),
        300
    );
    check_in("directories", "/colliding-attributes");
}

#[test]
fn symlinks_of_300_800_and_1023_bytes_on_1_kib_blocks() {
    let runs = |path| truth().extents(path).iter().map(|extent| extent.len).collect::<Vec<_>>();
    let paths = ["/symlinks/300", "/symlinks/800", "/symlinks/1023", "/split-symlinks/1023"];
    assert_eq!(paths.map(runs), [vec![], vec![1], vec![2], vec![1, 1]]);
    assert_eq!((truth().info.block_size, check("/symlinks"), check("/split-symlinks")), (1024, 3, 3));
}

#[test]
fn an_extent_tree_in_an_inode_that_also_has_attributes() {
    for path in ["/forks/attributes-then-tree", "/forks/tree-then-attributes"] {
        let inode = raw_inode(path);
        assert!(inode[5] == 3 && inode[82] != 0 && !truth().file(path).xattrs.as_ref().unwrap().is_empty());
        check(path);
    }
}

#[test]
fn an_attribute_fork_emptied_again() {
    let fs = open(image("ordinary"));
    for path in ["inline", "leaf", "node", "beside-tree"].map(|name| format!("/emptied/{name}")) {
        assert!(truth().file(&path).xattrs.as_ref().unwrap().is_empty());
        check(&path);
        let extents = fs.resolve(&path).unwrap().extents(Fork::Attr).unwrap().scan().count();
        assert_eq!(extents, truth().forks[&truth().file(&path).ino].attr.len());
    }
}

#[test]
fn block_devices_and_sockets() {
    for name in ["ordinary", "v1-inodes"] {
        let fs = open(image(name));
        assert_eq!(check_in(name, "/types"), 4);
        for (kind, device) in
            [("block", Some((240, 7))), ("char", Some((240, 7))), ("socket", None), ("fifo", None)]
        {
            let found = fs.resolve(format!("/types/{kind}")).unwrap().metadata();
            assert_eq!((found.file_type.name(), found.device), (kind, device));
        }
    }
}

#[test]
fn dates_in_1918_and_2040() {
    let mtime = |name, year| {
        let time = open(image(name)).resolve(format!("/dates/{year}")).unwrap().metadata().mtime;
        (time.seconds, time.nanoseconds)
    };
    // 11 November at 11:00 UTC.
    assert_eq!(mtime("ordinary", 1918), (-1_613_826_000, 123_456_789));
    assert_eq!(mtime("ordinary", 2040), (2_236_244_400, 123_456_789));
    assert_eq!(mtime("v1-inodes", 1918), (-1_613_826_000, 123_456_789));
    assert_eq!(mtime("v1-inodes", 2040), (i32::MAX.into(), 0), "the old format ends in 2038");
}

#[test]
fn inode_chunks_with_real_holes() {
    let fs = open(image("ordinary"));
    for hole_mask in [0x00ff, 0xff00] {
        let chunk = truth().trees.ino.iter().find(|chunk| chunk.hole_mask == hole_mask).unwrap();
        let in_hole = xfs_core::AgInode(chunk.start_ino + 4 * hole_mask.trailing_zeros());
        let error = fs.inode(fs.geometry().ino(xfs_core::AgNumber(chunk.ag), in_hole)).unwrap_err();
        assert_eq!(error.kind(), xfs_core::ErrorKind::NotFound);
    }
    assert_eq!(check("/sparse-chunks"), 301);
    assert_derived_as_recorded(image("ordinary"), 2);
}

#[test]
fn unwritten_extents_over_old_data() {
    let extent = truth().extents("/unwritten")[0];
    let on_disk = image("ordinary")
        .scratch()
        .read(truth().info.block_offset(extent.ag.unwrap(), extent.start as u32), 8);
    assert!(extent.unwritten && on_disk == b"old data");
    assert_eq!(read(&open(image("ordinary")).resolve("/unwritten").unwrap(), 0..8), [0; 8]);
    check("/unwritten");
}

#[test]
fn a_filesystem_grown_after_it_was_made() {
    let (info, made_with_ags) = (&truth().info, 2);
    assert!(info.ag_count > made_with_ags && info.ag_len(info.ag_count - 1) < info.ag_blocks);
    let in_last_ag = |i| truth().extents(format!("/grown/{i}/file"))[0].ag == Some(info.ag_count - 1);
    assert!((0..8).any(in_last_ag));
    assert_eq!(check("/grown"), 16);
    assert_eq!(
        number(&image("ordinary").scratch().read(0, 512), 8, 8),
        open(image("ordinary")).geometry().blocks
    );
}

#[test]
fn inode_numbers_above_2_to_the_32() {
    let (image, fs) = (image("huge"), open(image("huge")));
    let paths = image.truth().paths();
    let large: Vec<_> = image.truth().files.iter().filter(|file| file.ino > 1 << 32).collect();
    assert!(large.len() > 50);
    for (file, names) in large.iter().map(|file| (file, names_of(&fs, [file.ino]))) {
        assert_file_as_recorded(&fs, image, file);
        assert_eq!(fs.inode(Ino(file.ino)).unwrap().size(), file.size);
        assert_eq!(names[0].paths, paths[&file.ino]);
    }
}
