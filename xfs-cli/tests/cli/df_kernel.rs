//! `df` and `info` against a mount: the figures of `statfs`, and when making a file fails for want of space.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::ops::Range;

use rustix::fs::{FallocateFlags, fallocate, statvfs};
use xfs_testkit::{Mount, Need, Scratch, image, mkfs, requires, run, tool};

use crate::df::{figures, kinds};
use crate::support::{Ran, xfslens};

#[track_caller]
fn assert_agrees_with_a_mount(copy: &Scratch, what: &str) {
    let (ours, rows) = (figures(copy.path()), kinds(&xfslens!("df", copy.path(), "--json").exits(0)));
    let theirs = statvfs(Mount::read_write(copy).path()).unwrap();
    let [used, available] =
        [theirs.f_blocks - theirs.f_bfree, theirs.f_bavail].map(|blocks| blocks * theirs.f_frsize);
    assert_eq!(ours, [used, available], "{what}");
    assert_eq!(rows["available"], available, "{what}");
}

/// Makes a file that takes all that is available.
fn fill(mount: &Mount) -> File {
    let (file, mut size) = (File::create(mount.join("filler")).unwrap(), 0);
    for step in [1 << 24, 1 << 20, 1 << 16, 1 << 12] {
        while fallocate(&file, FallocateFlags::empty(), size, step).is_ok() {
            size += step;
        }
    }
    file
}

#[test]
fn the_figures_are_those_of_statfs() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_growfs")]) {
        return;
    }
    for name in ["rmap-4k", "rmap-1k", "normap", "sector-4k"] {
        assert_agrees_with_a_mount(&image(name).scratch(), name);
    }
    for (size, options) in [
        (5 << 40, "-m rmapbt=1 -l size=64m"),
        (3 << 40, "-m rmapbt=0,inobtcount=0 -b size=1024 -d agcount=37 -l size=64m"),
        (100 << 20, "-m finobt=0,reflink=0,rmapbt=0"),
        (900 << 20, "-m rmapbt=1 -i size=2048 -d agcount=7,su=64k,sw=2"),
    ] {
        assert_agrees_with_a_mount(&mkfs(size, options), options);
    }

    let copy = mkfs(100 << 20, "-m rmapbt=1 -d agsize=24m");
    copy.set_len(333 << 20);
    run(tool("xfs_growfs").arg(Mount::read_write(&copy).path()));
    assert_agrees_with_a_mount(&copy, "grown");
    fill(&Mount::read_write(&copy)).sync_all().unwrap();
    assert_agrees_with_a_mount(&copy, "full");
}

#[test]
fn a_filesystem_too_full_for_its_reserves_gives_the_figures_of_statfs() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_io")]) {
        return;
    }
    // With a smaller pool than the next mount wants, that mount comes up short by the difference.
    for pool in [0, 3000, 8000] {
        let copy = mkfs(2 << 30, "-m rmapbt=1 -l size=16m");
        let mount = Mount::read_write(&copy);
        run(tool("xfs_io").args(["-x", "-c", &format!("resblks {pool}")]).arg(mount.path()));
        drop((fill(&mount), mount));
        assert_agrees_with_a_mount(&copy, &format!("a pool of {pool}"));
    }
}

fn punch(file: &File, blocks: Range<u64>) {
    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    fallocate(file, flags, blocks.start << 12, (blocks.end - blocks.start) << 12).unwrap();
}

/// Whether the kernel makes one more file.
fn creates(mount: &Mount, name: u32) -> bool {
    let made = File::create_new(mount.join(name.to_string()));
    made.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::StorageFull)).is_ok()
}

fn fits(ran: &Ran) -> bool {
    ran.rows().iter().any(|ag| ag["fits_inode_chunk"] == true)
}

#[test]
fn it_knows_when_fragmentation_leaves_no_room_for_inodes() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs")]) {
        return;
    }
    // Holes as first block and length. A sparse chunk has 4 blocks and a whole one 8.
    let sparse = [(0, 3), (0, 4), (1, 4), (2, 4), (3, 4), (1, 6), (0, 7), (2, 7)];
    let whole = [(0, 7), (0, 8), (2, 8), (1, 10), (0, 11), (3, 11)];
    for (options, holes) in [("sparse=1", &sparse[..]), ("sparse=0", &whole[..])] {
        let full = mkfs(32 << 20, &format!("-d agcount=2 -i maxpct=90,{options}"));
        let mount = Mount::read_write(&full);
        let filler = fill(&mount);
        (64..filler.metadata().unwrap().len() >> 12)
            .step_by(2)
            .for_each(|block| punch(&filler, block..block + 1));
        let made = (0..).take_while(|&name| creates(&mount, name)).count() as u32;
        let left = statvfs(mount.path()).unwrap();
        assert!(left.f_bavail > left.f_blocks / 3, "only {} blocks are available", left.f_bavail);
        assert!(xfslens!("df", "--live", "--free", mount.path()).exits(0).stderr.contains("too fragmented"));
        drop((filler, mount));
        let said = xfslens!("df", full.path(), "--free").exits(0).stderr;
        assert!(said.contains("too fragmented") && said.contains("no inode is free"), "{said}");

        let outcomes = holes.iter().map(|&(start, len)| {
            let copy = Scratch::copy_of(&full);
            let mount = Mount::read_write(&copy);
            punch(
                &File::options().write(true).open(mount.join("filler")).unwrap(),
                16 + start..16 + start + len,
            );
            drop(mount);
            let offline = xfslens!("df", copy.path(), "--free", "--json").exits(0);
            let mount = Mount::read_write(&copy);
            let live = xfslens!("df", "--live", "--free", mount.path(), "--json").exits(0);
            let created = creates(&mount, made);
            assert_eq!(
                [fits(&offline), fits(&live), offline.stderr.is_empty()],
                [created; 3],
                "{options}: {start}+{len}"
            );
            created
        });
        let outcomes: Vec<bool> = outcomes.collect();
        assert!(outcomes.contains(&true) && outcomes.contains(&false), "{outcomes:?}");
    }
}

#[test]
fn it_knows_when_inodes_have_reached_their_limit() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs")]) {
        return;
    }
    let copy = mkfs(32 << 20, "-i maxpct=1");
    assert_eq!(xfslens!("df", copy.path(), "--free").exits(0).stderr, "");
    let mount = Mount::read_write(&copy);
    assert!((0..1000).any(|name| !creates(&mount, name)));
    fs::remove_file(mount.join("0")).unwrap();
    drop(mount);
    let said = xfslens!("df", copy.path(), "--free").exits(0).stderr;
    assert!(said.contains("limit of 1%") && said.contains("the last free inode"), "{said}");
}

#[test]
fn an_ag_that_has_only_its_reserves_left_has_no_room_for_inodes() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs")]) {
        return;
    }
    for options in ["-m rmapbt=0", "-m rmapbt=1"] {
        let full = mkfs(300 << 20, options);
        let mount = Mount::read_write(&full);
        let filler = fill(&mount);
        (0..40_000).step_by(4).for_each(|block| punch(&filler, block..block + 2));
        assert!((0..).any(|name| !creates(&mount, name)));
        let live = xfslens!("df", "--live", "--free", mount.path(), "--json").exits(0);
        assert!(!fits(&live) && live.stderr.contains("No space left"), "{options}: {}", live.text());
    }
}
