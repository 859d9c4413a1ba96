//! `changes` between two states that share a lower layer: what they share is not read.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use xfs_core::{ChangeKind, ChangeOptions, Device, Filesystem, Monitor, OpenOptions};
use xfs_testkit::{Need, Scratch, image, requires, run, tool};
use xfs_volumes::Formats;

use crate::changes::{overwrite, set_fields, summary};
use crate::support::xfslens;
use crate::volumes::disks;

const KIB: u64 = 1 << 10;

/// A file that counts the bytes read from it.
struct Counted(File, AtomicU64);

impl Device for Counted {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.1.fetch_add(buffer.len() as u64, Relaxed);
        self.0.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn as_file(&self) -> Option<&File> {
        Some(&self.0)
    }
}

fn options() -> OpenOptions {
    OpenOptions::new().containers(Formats::new())
}

/// The rows, and how many bytes of `old` it takes to find them.
fn cost(old: &Path, how: OpenOptions, new: &Filesystem, all: bool) -> (Vec<(ChangeKind, String, u64)>, u64) {
    let file = Arc::new(Counted(File::open(old).unwrap(), 0.into()));
    let old = how.open_device(file.clone()).unwrap();
    file.1.store(0, Relaxed);
    let options = ChangeOptions::new().ranges(true).all_contents(all);
    let rows = old.changes(new, options, &mut Monitor::none()).unwrap().complete().unwrap();
    let rows = rows
        .into_iter()
        .filter_map(|row| Some((row.kind, String::from_utf8(row.path).unwrap(), row.ranges?.bytes())));
    (rows.collect(), file.1.load(Relaxed))
}

#[test]
fn thin_snapshots_of_one_pool() {
    let disk = &disks("lvm-thin")[0];
    let ran =
        xfslens!("changes", disk, disk, "--old-volume", "vg/data", "--new-volume", "vg/changed", "--json");
    assert_eq!(summary(&ran.exits(0)), ["metadata /", "added /changed"]);
    let ran = xfslens!("changes", disk, disk, "--volume", "vg/data", "--old-volume", "vg/changed", "--json");
    assert_eq!(summary(&ran.exits(0)), ["metadata /", "removed /changed"]);

    // /marked has 1 MiB. Only its ends lie in chunks that the snapshot has changed.
    let copy = Scratch::copy_of(disk);
    let new = options().volume("vg/changed").open(disk).unwrap();
    let [(rows, shared), (same_rows, apart)] =
        [disk, copy.path()].map(|old| cost(old, options().volume("vg/data"), &new, true));
    assert_eq!((&rows, &same_rows), (&vec![(ChangeKind::Added, "/changed".into(), 4 * KIB)], &rows));
    assert!(apart - shared >= 1024 * KIB - 2 * 64 * KIB && shared < 200 * KIB, "{shared} and {apart}");
}

#[test]
fn an_overlay_and_its_backing_file() {
    if !requires(&[Need::Tool("qemu-img")]) {
        return;
    }
    let changed = image("demo").scratch();
    overwrite("demo", &changed, "/copies/photo.raw", 100);
    set_fields(&changed, "/copies/photo.raw", &["core.ctime.nsec 1"]);
    let qemu_img = |words: &str| {
        run(tool("qemu-img").args(words.split(' ')).current_dir(changed.path().parent().unwrap()))
    };
    std::os::unix::fs::symlink(image("demo").path(), changed.sibling("demo")).unwrap();
    for (format, how) in [("raw", ""), ("qcow2", ""), ("qcow2", "-c ")] {
        qemu_img(&format!("convert {how}-O {format} demo base"));
        qemu_img("create -f qcow2 -o cluster_size=4k -F raw -b scratch.img overlay");
        qemu_img(&format!("rebase -F {format} -b base overlay"));
        let (base, new) = (changed.sibling("base"), options().open(changed.sibling("overlay")).unwrap());

        let copy = Scratch::copy_of(&base);
        let (_, apart) = cost(copy.path(), options(), &new, true);
        let expected = vec![(ChangeKind::Modified, "/copies/photo.raw".into(), 4 * KIB)];
        let [(rows, some), (same_rows, all)] = [false, true].map(|all| cost(&base, options(), &new, all));
        assert_eq!((&rows, &same_rows), (&expected, &expected), "{how}{format}");
        // Headers, the inode trees and the tables of a qcow2 are read, and one block of data.
        assert!(
            some < 64 * KIB && all < 96 * KIB && all < apart / 2,
            "{how}{format}: {some}, {all} and {apart}"
        );
    }
}

#[test]
fn one_image_on_both_sides_reads_no_inode() {
    let many = image("directories");
    let (rows, bytes) = cost(many.path(), options(), &options().open(many.path()).unwrap(), false);
    let tables = many.truth().paths().len() as u64 * u64::from(many.truth().info.inode_size);
    assert!(rows.is_empty() && bytes < tables / 4, "{bytes} of {tables}");
}
