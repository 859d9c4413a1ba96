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

use xfs_core::{Filesystem, OpenOptions};
use xfs_testkit::{Image, image, truth};

/// Each image with what was recorded of its realtime groups.
fn images() -> impl Iterator<Item = (&'static Image, &'static truth::Realtime)> {
    xfs_testkit::rt_group_images().map(|image| (image, image.truth().rt.as_ref().unwrap()))
}

fn recorded(name: &str) -> &'static truth::Realtime {
    image(name).truth().rt.as_ref().unwrap()
}

/// The records are of the metadata as it is on disk.
fn on_disk() -> OpenOptions {
    OpenOptions::new().no_replay(true)
}

fn open(image: &Image) -> Filesystem {
    support::open_with(image, on_disk())
}
