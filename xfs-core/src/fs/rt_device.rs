//! Telling whether a device is this filesystem's realtime device.
//!
//! With groups, and unless it is zoned, the device starts with a superblock that says so. Otherwise
//! it holds file data and nothing else, and is refused only if it is plainly something else.

use std::fmt::Display;

use super::filesystem::Filesystem;
use crate::answer::{Warning, WarningKind};
use crate::device::{ByteRanges, Device, read_at, size_of_device};
use crate::error::{Error, ErrorKind, Result};
use crate::format::geometry::Geometry;
use crate::format::rt_superblock;

/// Enough for a superblock of either kind, whatever the size of its block.
const START_BYTES: u64 = 1 << 16;

/// Fails if `device` is not that of the filesystem with `geometry`. Warns if it may not be, or is cut short.
///
/// `unreadable` are its bytes that a rescue could not copy.
pub(super) fn identify(
    device: &dyn Device,
    unreadable: &ByteRanges,
    geometry: &Geometry,
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    let (size, needed) = (size_of_device(device)?, section_bytes(geometry));
    let read = |len: u64| {
        let mut start = vec![0; len.min(size) as usize];
        read_at(device, &mut start, 0).map(|()| start)
    };
    let is_confirmed = match read(START_BYTES).or_else(|_| read(geometry.block_size.into())) {
        Ok(start) => is_ours(&start, size, geometry)?,
        Err(error) if geometry.realtime.has_superblock => {
            let message = format_args!("the realtime device may be another filesystem's: {error}");
            warnings.push(Warning::new(WarningKind::Volume, message));
            false
        }
        Err(_) => false,
    };
    if size < needed {
        let holds = format!("it holds {size} of the realtime section's {needed} bytes");
        // A copy is shorter than its disk until the last sector is rescued.
        if !is_confirmed && unreadable.within(size..needed).next() != Some(size..needed) {
            return Err(refuse(&holds));
        }
        warnings.push(Warning::new(
            WarningKind::Volume,
            format_args!("the realtime device is truncated: {holds}"),
        ));
    }
    Ok(())
}

fn section_bytes(geometry: &Geometry) -> u64 {
    geometry.realtime.end().0 << geometry.block_log
}

/// Whether the `start` of a device of `size` bytes proves it right. Fails if it proves it wrong.
fn is_ours(start: &[u8], size: u64, geometry: &Geometry) -> Result<bool> {
    let has_superblock = geometry.realtime.has_superblock;
    match (rt_superblock::owner(start), Geometry::decode(start)) {
        (Some(uuid), _) if uuid == geometry.uuid => return Ok(true),
        (Some(uuid), _) => {
            return Err(refuse(&format_args!(
                "it belongs to {uuid}, and this filesystem is {}",
                geometry.uuid
            )));
        }
        (None, Ok(other)) => {
            // Without a superblock, the first block is file data, and the file may be an image of a filesystem.
            let fills_the_device = (section_bytes(geometry)..=size).contains(&other.bytes());
            if has_superblock || other.uuid == geometry.uuid || fills_the_device {
                return Err(refuse(&format_args!("it is the data device of {}", other.uuid)));
            }
        }
        (None, Err(_)) => {}
    }
    if has_superblock && !rt_superblock::names(start, geometry) {
        return Err(refuse(&"it does not start with a realtime superblock"));
    }
    Ok(has_superblock)
}

fn refuse(why: &dyn Display) -> Error {
    Error::new(ErrorKind::InvalidInput, format_args!("the realtime device is not this filesystem's: {why}"))
}

impl Filesystem {
    /// The first block of the realtime device, if that was given.
    pub(crate) fn realtime_superblock(&self) -> Option<Result<Vec<u8>>> {
        let device = self.attachments.realtime_device.as_ref()?;
        let mut block = vec![0; self.geometry().block_size as usize];
        Some(read_at(&**device, &mut block, 0).map(|()| block))
    }
}
