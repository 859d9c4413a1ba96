//! Deleting under the kernel frees what `exclusive` foretold.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;

use xfs_core::{Filesystem, Monitor, OpenOptions, UsageOptions};
use xfs_testkit::{Mount, Need, Scratch, image, requires, run, tool, xfs_db};

use crate::images::usage;
use crate::model::figures;

/// How many of the bytes that the image's files once had are still theirs, by xfs_db's account of every block.
///
/// A count of free space would include the trees, directories and inodes that shrink too.
fn data_bytes(copy: &Scratch, name: &str) -> u64 {
    let (truth, info) = (image(name).truth(), &image(name).truth().info);
    let each_ag = |ag| {
        [format!("daddr {}", info.block_offset(ag, 0) / 512), format!("blockuse -c {}", info.ag_len(ag))]
    };
    let commands: Vec<String> =
        ["blockget".into()].into_iter().chain((0..info.ag_count).flat_map(each_ag)).collect();
    let listing = xfs_db(copy.path(), &commands.iter().map(String::as_str).collect::<Vec<_>>());
    let data = listing.lines().filter(|line| line.contains(" type data ") || line.contains(" type rldata "));
    let still_data: HashSet<&str> = data.filter_map(|line| line.split(['(', ')']).nth(1)).collect();
    let extents =
        truth.files.iter().filter(|file| file.kind == "file").flat_map(|file| &truth.forks[&file.ino].data);
    let blocks = extents.flat_map(|it| (0..it.len).map(|i| (it.ag.unwrap(), it.start + u64::from(i))));
    let once_data: HashSet<(u32, u64)> = blocks.collect();
    let kept = once_data.iter().filter(|(ag, block)| still_data.contains(&*format!("{ag}/{block}")));
    kept.count() as u64 * u64::from(info.block_size)
}

#[test]
fn deleting_frees_the_exclusive_bytes() {
    if !requires(&[Need::Mount, Need::Tool("xfs_db")]) {
        return;
    }
    let rounds: [&[&str]; 4] = [
        &["/backups/gen002", "/backups/gen003", "/backups/gen006", "/links/original", "/shared/hot"],
        &["/shared/wide", "/shared/stairs/base", "/shared/stairs/1", "/links", "/files/preallocated"],
        &["/names/third", "/shared/stairs"],
        &["/backups", "/shared"],
    ];
    for name in ["rmap-4k", "normap"] {
        let copy = image(name).scratch();
        let mut before = data_bytes(&copy, name);
        for paths in rounds {
            let foretold = usage(&Filesystem::open(copy.path()).unwrap(), paths, UsageOptions::new()).total;
            assert!(foretold.exclusive > 0 && foretold.exclusive < foretold.total);
            let mount = Mount::read_write(copy.path());
            run(Command::new("rm").arg("-r").args(paths.iter().map(|path| mount.join(path))));
            drop(mount);
            let after = data_bytes(&copy, name);
            assert_eq!(before - after, foretold.exclusive, "{name}: {paths:?}");
            before = after;
        }
    }
}

#[test]
fn a_file_that_was_deleted_while_open_keeps_its_blocks_until_the_replay() {
    if !requires(&[Need::Mount, Need::Tool("xfs_freeze")]) {
        return;
    }
    let copy = image("demo").scratch();
    let mount = Mount::read_write(copy.path());
    let _still_open = File::open(mount.join("/vms/web.img")).unwrap();
    fs::remove_file(mount.join("/vms/web.img")).unwrap();
    run(tool("xfs_freeze").arg("-f").arg(mount.path()));
    let snapshot = Scratch::copy_of(copy.path());
    run(tool("xfs_freeze").arg("-u").arg(mount.path()));
    let found = |no_replay| {
        let fs = OpenOptions::new().no_replay(no_replay).open(snapshot.path()).unwrap();
        figures(usage(&fs, &["/vms/base.img"], UsageOptions::new()).total)
    };
    assert_eq!(found(true), [4096 << 10, 4096 << 10, 256 << 10, 3840 << 10]);
    assert_eq!(found(false), [4096 << 10, 4096 << 10, 4096 << 10, 0]);
}

/// Each of the file's 100 runs meets the one long record of each of 100 clones.
#[test]
fn a_scattered_file_finds_each_long_sharer_once() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let copy = image("demo").scratch();
    let mount = Mount::read_write(copy.path());
    for number in 0..100 {
        let clone = mount.join(format!("/copies/{number}"));
        run(Command::new("cp").arg("--reflink=always").arg(mount.join("/copies/photo.raw")).arg(clone));
    }
    let scattered = File::options().write(true).open(mount.join("/copies/photo.raw")).unwrap();
    (0..100).for_each(|run| scattered.write_all_at(b"new", 2 * run * 4096).unwrap());
    drop((scattered, mount));

    let fs = Filesystem::open(copy.path()).unwrap();
    let answer = fs.resolve("/copies/photo.raw").unwrap().sharers(true, &mut Monitor::none()).unwrap();
    assert_eq!(answer.caveats().warnings(), []);
    let found: Vec<_> = answer.complete().unwrap().iter().map(|it| (it.bytes, it.ranges.len())).collect();
    assert_eq!(found, [((256 - 100) * 4096, 100); 100]);
}
