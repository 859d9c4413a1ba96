//! Realtime groups and zones, against what xfs_db and the kernel saw in them.

mod check;
mod devices;
mod edits;
mod owners;
mod replay;
mod trees;

mod damage;
#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../read/support.rs"]
mod support;

use std::path::Path;

use support::open;
use xfs_core::{Filesystem, OpenOptions};
use xfs_testkit::{Image, image, truth};

/// Each image with what was recorded of its realtime groups.
fn images() -> impl Iterator<Item = (&'static Image, &'static truth::Realtime)> {
    xfs_testkit::rt_group_images().map(|image| (image, image.truth().rt.as_ref().unwrap()))
}

fn recorded(name: &str) -> &'static truth::Realtime {
    image(name).truth().rt.as_ref().unwrap()
}

/// With its log replayed. The records are of the metadata on disk, which `support::open` gives.
fn replayed(image: &Image, path: impl AsRef<Path>) -> Filesystem {
    image.rtdev().into_iter().fold(OpenOptions::new(), OpenOptions::rtdev_named).open(path).unwrap()
}
