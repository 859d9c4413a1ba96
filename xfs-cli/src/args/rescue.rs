//! Reading the ddrescue maps that go with IMAGE, to tell the library which bytes were never rescued.

use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, RescueMap};

use super::list_file::read_lists;
use crate::console::Console;
use crate::failure::Result;

/// The bytes of `image` that the maps at `paths` have not rescued.
pub fn unrescued(paths: &[PathBuf], image: &Path, console: &Console) -> Result<ByteRanges> {
    read_lists(paths, |contents| {
        let map = RescueMap::parse(contents)?;
        if map.shift() == 0 {
            return Ok(map.lost_in_copy());
        }
        let (distance, direction) = (map.shift().abs(), if map.shift() < 0 { "earlier" } else { "later" });
        let moved = format!("by the map's header, the copy has everything {distance} bytes {direction}");
        if is_source(&map, image) {
            console.warn(format_args!("{moved}; IMAGE is taken for the disk itself, whose size it has"));
            Ok(map.lost_in_source().clone())
        } else {
            console.warn(format_args!("{moved} than the disk; IMAGE is taken for that copy"));
            Ok(map.lost_in_copy())
        }
    })
}

/// Whether `image` is the disk that was read, and not the copy.
fn is_source(map: &RescueMap, image: &Path) -> bool {
    let size = xfs_core::open_image(image).ok().and_then(|image| image.size().ok());
    size == Some(map.source_size()) && map.copy_path().and_then(Path::file_name) != image.file_name()
}
