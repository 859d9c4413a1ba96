//! A copy that ddrescue makes through the map of `used` lacks nothing.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;

use xfs_testkit::{Mount, Need, Scratch, image, requires, run, sfdisk, sha256, tool, xfs_repair_n};

use crate::support::xfslens;

/// The copy, and the number of bytes that ddrescue was asked for.
fn copy_through_map(source: &Path) -> (Scratch, u64) {
    let copy = Scratch::blank(0);
    let map = copy.sibling("used.map");
    let rows = xfslens!("used", source, "-o", map, "--json").exits(0).rows();
    assert_eq!(xfslens!("used", source).stdout, fs::read(&map).unwrap());
    run(tool("ddrescue").args(["--quiet", "--domain-mapfile"]).args([&map, source, copy.path()]));
    assert_eq!(fs::metadata(&copy).unwrap().len(), fs::metadata(source).unwrap().len());
    (copy, rows.iter().map(|row| row["len"].as_u64().unwrap()).sum())
}

#[test]
fn the_copy_is_sound_and_holds_every_file() {
    if !requires(&[Need::Tool("ddrescue"), Need::Tool("xfs_repair"), Need::Mount]) {
        return;
    }
    for image in ["rmap-1k", "normap", "sector-4k"].map(image) {
        let ((copy, copied), truth) = (copy_through_map(image.path()), image.truth());
        let free: u64 = truth.trees.bno.iter().map(|free| u64::from(free.len)).sum();
        // The last block is free, and is copied for the sake of the length.
        let free = free - 1;
        assert_eq!(
            copied,
            fs::metadata(image.path()).unwrap().len() - free * u64::from(truth.info.block_size)
        );
        xfs_repair_n(copy.path(), &[]).unwrap();
        let mount = Mount::read_only(copy.path());
        for file in truth.files.iter().filter(|file| file.kind == "file") {
            let (opened, range) =
                (fs::File::open(mount.join(OsStr::from_bytes(&file.path))).unwrap(), file.hashed_range());
            let mut contents = vec![0; (range.end - range.start) as usize];
            opened.read_exact_at(&mut contents, range.start).unwrap();
            assert_eq!(Some(sha256(contents)), file.sha256, "{image}: {}", file.path.escape_ascii());
        }
    }
}

#[test]
fn all_of_a_disk_outside_the_filesystem_is_kept() {
    if !requires(&[Need::Tool("ddrescue"), Need::Tool("sfdisk")]) {
        return;
    }
    let disk = Scratch::blank(80 << 20);
    let starts: Vec<u64> = sfdisk(&disk, &["label: gpt", "size=1MiB", "size=65MiB", "size=1MiB"])
        .iter()
        .map(|sector| sector * 512)
        .collect();
    disk.embed(starts[1], image("demo").path());
    for place in [starts[0], starts[1] + (64 << 20), starts[2]] {
        disk.write(place, b"not ours");
    }
    let truth = image("demo").truth();
    let free = starts[1] + truth.info.block_offset(truth.trees.bno[0].ag, truth.trees.bno[0].start);
    disk.write(free, b"deleted");

    let (copy, _) = copy_through_map(disk.path());
    assert_eq!(copy.read(free, 7), [0; 7]);
    for (start, end) in [(0, starts[1] + 4096), (starts[1] + (64 << 20), 80 << 20)] {
        assert!(copy.read(start, (end - start) as usize) == disk.read(start, (end - start) as usize));
    }
    assert_eq!(
        xfslens!("cat", copy.path(), "/vms/web.img").exits(0).stdout,
        xfslens!("cat", disk.path(), "/vms/web.img").stdout
    );
}

#[test]
fn a_file_that_only_the_log_knows_survives() {
    let crashed = image("crashed");
    let rows = |ran: crate::support::Ran| ran.exits(0).rows().len();
    assert_eq!(rows(xfslens!("used", crashed.path(), "--json")), 1);
    assert!(rows(xfslens!("used", crashed.path(), "--json", "--ignore-log")) > 1);
    assert!(xfslens!("used", crashed.path()).stderr.contains("every block counts as used"));
    if !requires(&[Need::Tool("ddrescue"), Need::Mount]) {
        return;
    }
    let replayed = |copy: Scratch| fs::read(Mount::read_write(copy.path()).join("/only-in-the-log")).unwrap();
    let contents = replayed(crashed.scratch());
    assert!(
        contents.iter().any(|&byte| byte != 0) && contents == replayed(copy_through_map(crashed.path()).0)
    );
}

#[test]
fn no_file_is_overwritten_by_accident() {
    let copy = image("demo").scratch();
    for verb in ["used", "map"] {
        let taken = copy.sibling(verb);
        fs::write(&taken, "mine").unwrap();
        xfslens!(verb, copy.path(), "-o", taken).fails_with(&["exists"]);
        assert_eq!(fs::read(&taken).unwrap(), b"mine");
        xfslens!(verb, copy.path(), "-o", taken, "--force").exits(0);
        xfslens!(verb, copy.path(), "-o", copy.path(), "--force").exits(2);
    }
    assert_eq!(copy.read(0, 4), b"XFSB");
}
