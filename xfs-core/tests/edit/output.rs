//! Nothing is ever lost: the input stays, and the output is whole or absent.

use std::fs::{self, File};
use std::ops::ControlFlow;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use xfs_core::ErrorKind::{Cancelled, Exists, InvalidInput, Io};
use xfs_core::{Filesystem, IfExists, Monitor, OpenOptions, Result};
use xfs_testkit::{LoopDevice, Mount, Need, Scratch, image, mkfs, requires, sfdisk, temp_dir};

use crate::support::*;

const PHOTO: &str = "/copies/photo.raw";

fn punch_photo(fs: &Filesystem, out: &Path, if_exists: IfExists, monitor: &mut Monitor<'_>) -> Result<()> {
    let mut edit = fs.edit(out, if_exists, monitor)?;
    edit.punch(ino(fs, PHOTO), 0, 1 << 20)?;
    edit.commit(monitor)
}

fn names_in(folder: &Path) -> Vec<String> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn an_output_is_replaced_only_on_request() {
    let (fs, folder) = (open(image("demo").path()), temp_dir());
    let out = folder.path().join("out");
    let edit = fs.edit(&out, IfExists::Fail, &mut Monitor::none()).unwrap();
    fs::write(&out, "came meanwhile").unwrap();
    assert_refused(edit.commit(&mut Monitor::none()), Exists, "exists");
    assert_refused(fs.edit(&out, IfExists::Fail, &mut Monitor::none()), Exists, "exists");
    assert_eq!(fs::read(&out).unwrap(), b"came meanwhile");

    punch_photo(&fs, &out, IfExists::Replace, &mut Monitor::none()).unwrap();
    assert_eq!(extents(&open(&out), PHOTO), []);
    assert_eq!(names_in(folder.path()), ["out"]);
}

#[test]
fn the_input_is_never_replaced_by_any_name() {
    let input = image("demo").scratch();
    fs::hard_link(&input, input.sibling("hard")).unwrap();
    symlink(&input, input.sibling("soft")).unwrap();
    symlink(".", input.sibling("here")).unwrap();
    let replace = |fs: &Filesystem, name| {
        punch_photo(fs, &input.sibling(name), IfExists::Replace, &mut Monitor::none())
    };
    let fs = open(&input);
    for name in ["scratch.img", "hard", "soft", "here/scratch.img"] {
        assert_refused(replace(&fs, name), InvalidInput, "is an input");
    }
    assert_refused(replace(&fs, "here"), InvalidInput, "not a regular file");
    assert_refused(replace(&fs, "new/"), InvalidInput, "does not name a file");
    assert_refused(replace(&fs, "no/folder"), Io, "cannot create");
    if requires(&[Need::Mount]) {
        let device = LoopDevice::attach(&input, &["--read-only"]);
        assert_refused(replace(&open(device.path()), "hard"), InvalidInput, "is an input");
        replace(&open(device.path()), "from-a-device").unwrap();
        assert!(allocated(input.sibling("from-a-device")) < allocated(&input));
    }
    assert!(same_bytes(&input, image("demo").path()));
}

#[test]
fn no_name_appears_before_the_end_and_cancelling_leaves_none() {
    let (fs, folder) = (open(image("demo").path()), temp_dir());
    for patience in (0..).step_by(3) {
        let mut reports = 0;
        let mut monitor = Monitor::new(|_| {
            // This is what a kill at this moment would leave.
            assert!(names_in(folder.path()).iter().all(|name| name.ends_with(".partial")));
            reports += 1;
            if reports > patience { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        match punch_photo(&fs, &folder.path().join("out"), IfExists::Fail, &mut monitor) {
            Ok(()) => return assert!(patience > 6),
            Err(error) => assert_eq!((error.kind(), names_in(folder.path()).len()), (Cancelled, 0)),
        }
    }
}

#[test]
fn a_full_disk_leaves_the_old_output() {
    if !requires(KERNEL) {
        return;
    }
    let host = mkfs(32 << 20, "-d agcount=1");
    let mount = Mount::read_write(&host);
    fs::write(mount.join("out"), "old").unwrap();
    let filler = File::create(mount.join("filler")).unwrap();
    let room = rustix::fs::fstatvfs(&filler).unwrap().f_bavail - 200;
    rustix::fs::fallocate(&filler, rustix::fs::FallocateFlags::empty(), 0, room * 4096).unwrap();

    let outcome =
        punch_photo(&open(image("demo").path()), &mount.join("out"), IfExists::Replace, &mut Monitor::none());
    assert_refused(outcome, Io, "No space left");
    assert_eq!(fs::read(mount.join("out")).unwrap(), b"old");
    assert_eq!(names_in(mount.path()).len(), 2);
}

#[test]
fn a_host_with_reflink_shares_the_input() {
    if !requires(KERNEL) {
        return;
    }
    let host = mkfs(200 << 20, "");
    let mount = Mount::read_write(&host);
    fs::copy(image("demo").path(), mount.join("in")).unwrap();
    punch_photo(&open(mount.join("in")), &mount.join("out"), IfExists::Fail, &mut Monitor::none()).unwrap();
    assert_repair_finds_nothing(mount.join("out"));
    assert!(same_bytes(mount.join("in"), image("demo").path()));
    drop(mount);

    let fs = open(&host);
    assert!(fs.resolve("out").unwrap().metadata().blocks < fs.resolve("in").unwrap().metadata().blocks - 250);
    let unshared = fs.resolve("in").unwrap().diff(&fs.resolve("out").unwrap()).unwrap().bytes();
    assert!((1 << 20..2 << 20).contains(&unshared), "{unshared}");
}

#[test]
fn a_whole_disk_keeps_its_other_partitions() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    let disk = Scratch::blank(80 << 20);
    let starts = sfdisk(&disk, &["label: gpt", "size=2MiB", "size=64MiB", "size=4MiB"]);
    let (start, end) = (starts[1] as usize * 512, starts[2] as usize * 512);
    disk.write(starts[0] * 512, &random_bytes("before", 2 << 20));
    disk.embed(start as u64, image("demo").path());
    disk.write(end as u64, &random_bytes("after", 4 << 20));
    fs::set_permissions(&disk, PermissionsExt::from_mode(0o600)).unwrap();

    let out = disk.sibling("out");
    punch_photo(&open(&disk), &out, IfExists::Fail, &mut Monitor::none()).unwrap();
    let (old, new) = (fs::read(&disk).unwrap(), fs::read(&out).unwrap());
    assert!(old[..start] == new[..start] && old[end..] == new[end..]);
    assert_eq!(extents(&open(&out), PHOTO), []);
    assert_files_as_recorded(&open(&out), image("demo"), &[PHOTO]);
    assert_eq!(out.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn an_image_in_memory_gives_a_sparse_file() {
    let fs = OpenOptions::new().open_bytes(fs::read(image("demo").path()).unwrap()).unwrap();
    let out = edit(&fs, |_| Ok(()));
    assert!(same_bytes(&out, image("demo").path()));
    assert!(allocated(&out) <= allocated(image("demo").path()));
}
