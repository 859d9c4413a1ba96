//! Between the realtime section's blocks and the bytes of a realtime device of its own.
//!
//! It does for that device what `image_bytes` does for the image.

use std::ops::Range;

use super::block_set::BlockSet;
use super::image_bytes::some_of;
use super::mapping::Mapping;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::{ByteRanges, size_of_device};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Filesystem;

impl Filesystem {
    /// The bytes of the realtime device that it was opened with as [`rt_unreadable`](crate::OpenOptions::rt_unreadable).
    pub fn rt_unreadable(&self) -> &ByteRanges {
        &self.attachments.rt_unreadable
    }

    /// The blocks that hold `bytes` of the realtime device, which need not have been given.
    ///
    /// Bytes beyond the section are left out with a warning, and those beyond the device are
    /// [`ErrorKind::OutOfRange`]. [`ErrorKind::Unsupported`] unless the filesystem has such a device.
    pub fn rt_blocks_holding(&self, bytes: &ByteRanges) -> Result<Answer<BlockSet<'_>>> {
        let (geometry, outside) = (self.geometry(), self.outside_rt_section(bytes)?);
        let (mut blocks, mut caveats) = (self.block_set(), Caveats::default());
        let position = |byte: u64| geometry.blocks + (byte >> geometry.block_log);
        for range in bytes.without(&outside).as_slice() {
            blocks.add_positions(position(range.start)..position(range.end - 1) + 1);
        }
        if outside.bytes() > 0 {
            let message =
                format_args!("{} of the realtime device lie past the section's end", some_of(&outside));
            caveats.warn(WarningKind::Outside, message);
        }
        Ok(Answer::new(blocks, caveats))
    }

    /// The bytes of the realtime device that hold `blocks`. Blocks of the data device are a gap.
    pub fn rt_bytes_holding(&self, blocks: &BlockSet<'_>) -> Result<Answer<ByteRanges>> {
        self.rt_device_end()?;
        let (geometry, mut caveats) = (self.geometry(), Caveats::default());
        let positions = blocks.sorted_for(geometry)?;
        if positions.within(0..geometry.blocks).next().is_some() {
            caveats.add_gap(Error::new(ErrorKind::NoData, "blocks of an AG are not on the realtime device"));
        }
        let byte = |position: u64| (position - geometry.blocks) << geometry.block_log;
        let runs = positions.within(geometry.blocks..u64::MAX);
        Ok(Answer::new(runs.map(|run| byte(run.start)..byte(run.end)).collect(), caveats))
    }

    /// Where the realtime device ends, or would if it held all of the section.
    pub(crate) fn rt_device_end(&self) -> Result<u64> {
        let geometry = self.geometry();
        if !geometry.has_realtime_device() {
            let why =
                if geometry.rt_start.is_some() { ": its realtime section lies in the image" } else { "" };
            return Err(Error::new(
                ErrorKind::Unsupported,
                format_args!("this filesystem has no realtime device{why}"),
            ));
        }
        let size = self.attachments.realtime_device.as_deref().map_or(Ok(0), size_of_device)?;
        Ok(size.max(geometry.realtime_blocks.max(geometry.realtime.end().0) << geometry.block_log))
    }

    /// Those of `bytes` that lie on the device and past the section. Fails for one that the device cannot have.
    pub(super) fn outside_rt_section(&self, bytes: &ByteRanges) -> Result<ByteRanges> {
        let end = self.rt_device_end()?;
        // A copy is shorter than its disk until the last sector is rescued.
        if let Some(past) = bytes.without(self.rt_unreadable()).within(end..u64::MAX).next() {
            let error = Error::new(ErrorKind::OutOfRange, "range past the end of the realtime device");
            return Err(error.comparing(
                format_args!("bytes below {end}"),
                format_args!("{}-{}", past.start, past.end - 1),
            ));
        }
        Ok(bytes.within(self.geometry().realtime.end().0 << self.geometry().block_log..u64::MAX).collect())
    }

    /// Where a mapping lies on the realtime device; `None` in an AG.
    pub(super) fn rt_bytes_of(&self, mapping: &Mapping) -> Option<Range<u64>> {
        let (start, log) = (mapping.start.block(), self.geometry().block_log);
        mapping.start.ag().is_none().then(|| start << log..(start + mapping.len) << log)
    }
}
