//! The warning about a filesystem that the kernel is writing to.

use std::path::Path;

use xfs_core::{OpenOptions, WarningKind};
use xfs_testkit::{LoopDevice, Mount, Need, Scratch, image, requires, sfdisk};

use crate::common::{MIB, warnings};

fn is_warned(options: OpenOptions, path: &Path) -> bool {
    warnings(&options.open(path).unwrap()).contains(&WarningKind::Mounted)
}

#[test]
fn only_a_read_write_mount_is_warned_of() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let (file, twin) = (image("demo").scratch(), image("demo").scratch());
    let device = LoopDevice::attach(&file, &[]);
    let warned = || [device.path(), file.path(), twin.path()].map(|path| is_warned(OpenOptions::new(), path));
    let mount = Mount::read_only(device.path());
    assert_eq!(warned(), [false; 3]);
    drop(mount);
    let _mount = Mount::read_write(device.path());
    assert_eq!(warned(), [true, true, false]);
}

#[test]
fn a_mounted_partition_is_told_from_its_neighbour() {
    if !requires(&[Need::Mount, Need::Tool("sfdisk"), Need::Tool("partx")]) {
        return;
    }
    let disk = Scratch::blank(140 * MIB);
    for sector in sfdisk(&disk, &["label: gpt", "size=64MiB", "size=64MiB"]) {
        disk.embed(sector * 512, image("demo").path());
    }
    let device = LoopDevice::attach(&disk, &["--partscan"]);
    // Some kernels are built without the parsers of partition tables.
    xfs_testkit::run(xfs_testkit::tool("partx").arg("--update").arg(device.path()));
    let _mount = Mount::read_write(format!("{}p2", device.path().display()));
    for path in [device.path(), disk.path()] {
        assert_eq!([1, 2].map(|number| is_warned(OpenOptions::new().partition(number), path)), [false, true]);
    }
}
