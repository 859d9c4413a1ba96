//! A realtime device that is not the filesystem's own, or is not all there.

use std::fs::File;
use std::path::Path;

use xfs_core::{ErrorKind, Filesystem, OpenOptions, Result, WarningKind};
use xfs_testkit::{Scratch, image};

use crate::images;
use crate::support::{assert_fails, assert_file_as_recorded};

fn open(name: &str, device: impl AsRef<Path>, options: OpenOptions) -> Result<Filesystem> {
    options.rtdev(File::open(device).unwrap()).open(image(name).path())
}

fn device(name: &str) -> &'static Path {
    image(name).rtdev().unwrap()
}

fn doubts(fs: &Filesystem) -> Vec<String> {
    fs.warnings().iter().filter(|it| it.kind() == WarningKind::Volume).map(ToString::to_string).collect()
}

#[test]
fn files_read_as_recorded() {
    for (image, _) in images() {
        let fs = crate::open(image);
        assert_eq!(doubts(&fs), [""; 0]);
        let files = image.truth().files.iter().filter(|file| file.kind == "file" && file.size < 1 << 20);
        files.step_by(20).for_each(|file| assert_file_as_recorded(&fs, image, file));
    }
}

#[test]
fn a_wrong_device_is_refused() {
    let (blank, small) = (Scratch::blank(1 << 30), Scratch::blank(1 << 20));
    for (name, wrong, words) in [
        ("rt-reflink", device("rt-crashed"), &*image("rt-crashed").truth().info.uuid),
        ("rt-reflink", device("rt-1k"), "belongs to"),
        ("rt-reflink", image("rt-reflink").path(), "data device"),
        ("rt-reflink", image("demo").path(), "data device"),
        ("rt-reflink", device("realtime"), "realtime superblock"),
        ("rt-reflink", blank.path(), "realtime superblock"),
        ("realtime", device("rt-reflink"), "belongs to"),
        ("realtime", image("realtime").path(), "data device"),
        ("realtime", image("rmap-4k").path(), "data device"),
        ("realtime", small.path(), "holds 1048576"),
    ] {
        assert_fails(
            open(name, wrong, OpenOptions::new()),
            ErrorKind::InvalidInput,
            &["realtime device", words],
        );
    }
}

#[test]
fn a_first_file_that_is_an_image_of_a_filesystem_is_no_reason_to_refuse() {
    let copy = Scratch::copy_of(device("realtime"));
    copy.write(0, &image("demo").scratch().read(0, 4096));
    assert_eq!(doubts(&open("realtime", &copy, OpenOptions::new()).unwrap()), [""; 0]);
}

#[test]
fn a_short_copy_is_read_as_far_as_it_goes() {
    let copy = Scratch::copy_of(device("rt-reflink"));
    copy.set_len(100 << 20);
    assert!(doubts(&open("rt-reflink", &copy, OpenOptions::new()).unwrap())[0].contains("truncated"));

    // Without a superblock, it takes a rescue map to tell that from a wrong device.
    let copy = Scratch::copy_of(device("realtime"));
    copy.set_len(100 << 20);
    let rescued = OpenOptions::new().rt_unreadable(std::iter::once(100 << 20..320 << 20).collect());
    assert!(doubts(&open("realtime", &copy, rescued).unwrap())[0].contains("truncated"));
}

#[test]
fn what_was_not_rescued_is_not_taken_for_data() {
    let (copy, truth) = (Scratch::copy_of(device("rt-reflink")), image("rt-reflink").truth());
    copy.write(0, &[0; 512]);
    let start = truth.extents("/files/dated")[0].start * 4096;
    let lost = OpenOptions::new().rt_unreadable([0..512, start..start + 512].into_iter().collect());
    let fs = open("rt-reflink", &copy, lost).unwrap();
    assert!(doubts(&fs)[0].contains("may be another filesystem's"));
    assert_fails(fs.resolve("/files/dated").unwrap().read_at(&mut [0; 1], 0), ErrorKind::Io, &["rescued"]);
}
