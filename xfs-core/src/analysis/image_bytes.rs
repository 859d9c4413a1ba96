//! Between the filesystem's blocks and the bytes of the image that holds it.

use std::ops::Range;

use super::block_set::BlockSet;
use super::mapping::Mapping;
use crate::addr::BlockAddr;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::ByteRanges;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Filesystem;

/// Blocks that follow each other in the image: the data device, or a realtime section that shares it.
struct Section {
    bytes: Range<u64>,
    first_position: u64,
}

impl Filesystem {
    /// The blocks that hold `bytes`, which count from the start of the image as a disk's errors do.
    ///
    /// Bytes of the image outside the filesystem are left out, with a warning. Bytes past the end
    /// of both are [`ErrorKind::OutOfRange`], unless they continue an unreadable range.
    pub fn blocks_holding(&self, bytes: &ByteRanges) -> Result<Answer<BlockSet<'_>>> {
        let (log, mut blocks, mut caveats) =
            (self.geometry().block_log, self.block_set(), Caveats::default());
        self.expect_in_image(bytes)?;
        for section in self.sections() {
            let position = |byte: u64| section.first_position + ((byte - section.bytes.start) >> log);
            for range in bytes.within(section.bytes.clone()) {
                blocks.add_positions(position(range.start)..position(range.end - 1) + 1);
            }
        }
        let outside = self.outside(bytes);
        if let [first, others @ ..] = outside.as_slice() {
            let more =
                if others.is_empty() { String::new() } else { format!(" and {} more ranges", others.len()) };
            let (start, len) = (self.origin().offset, self.geometry().bytes());
            let message = format_args!(
                "bytes {}-{}{more} lie outside the filesystem, which takes bytes {start}-{} of the image",
                first.start,
                first.end - 1,
                start.saturating_add(len - 1)
            );
            caveats.warn(WarningKind::Outside, message);
        }
        Ok(Answer::new(blocks, caveats))
    }

    /// The bytes of the image that hold `blocks`. Blocks on a realtime device of its own are a gap.
    pub fn bytes_holding(&self, blocks: &BlockSet<'_>) -> Result<Answer<ByteRanges>> {
        let (log, positions) = (self.geometry().block_log, blocks.sorted_for(self.geometry())?);
        let (mut bytes, mut caveats, mut end) = (Vec::new(), Caveats::default(), 0);
        for Section { bytes: section, first_position } in self.sections() {
            let byte = |position: u64| section.start + ((position - first_position) << log);
            end = first_position + ((section.end - section.start) >> log);
            bytes.extend(positions.within(first_position..end).map(|run| byte(run.start)..byte(run.end)));
        }
        if positions.within(end..u64::MAX).next().is_some() {
            caveats
                .add_gap(Error::new(ErrorKind::NoData, "blocks of the realtime device are not in the image"));
        }
        Ok(Answer::new(bytes.into_iter().collect(), caveats))
    }

    fn sections(&self) -> impl Iterator<Item = Section> {
        let geometry = self.geometry();
        let byte = |block: u64| self.origin().offset.saturating_add(block << geometry.block_log);
        let realtime = geometry.realtime.internal_start.map(|start| Section {
            bytes: byte(start)..byte(start + geometry.realtime.end().0),
            first_position: geometry.blocks,
        });
        [Section { bytes: byte(0)..byte(geometry.blocks), first_position: 0 }].into_iter().chain(realtime)
    }

    pub(super) fn outside(&self, bytes: &ByteRanges) -> ByteRanges {
        bytes.without(&self.sections().map(|section| section.bytes).collect())
    }

    /// A byte that the disk does not have is a wrong unit or a wrong disk, and so are the others.
    fn expect_in_image(&self, bytes: &ByteRanges) -> Result<()> {
        let end = self.sections().map(|section| section.bytes.end).fold(self.origin().image_size, u64::max);
        // A copy is shorter than its disk until the last sector is rescued.
        let unrescued_tail = self.unreadable().within(end..u64::MAX).next().filter(|tail| tail.start == end);
        let end = unrescued_tail.map_or(end, |tail| tail.end);
        let Some(past) = bytes.within(end..u64::MAX).next() else { return Ok(()) };
        let error = Error::new(ErrorKind::OutOfRange, "range past the end of the image");
        Err(error
            .comparing(format_args!("bytes below {end}"), format_args!("{}-{}", past.start, past.end - 1)))
    }

    /// Where a mapping lies in the image; `None` on a realtime device of its own.
    pub(super) fn image_bytes(&self, mapping: &Mapping) -> Option<Range<u64>> {
        let geometry = self.geometry();
        let block = match mapping.start {
            BlockAddr::Data(ag, block) => geometry.linear(ag, block),
            BlockAddr::Realtime(block) => geometry.realtime.internal_start?.checked_add(block.0)?,
        };
        let byte =
            |block: u64| block.checked_mul(geometry.block_size.into())?.checked_add(self.origin().offset);
        Some(byte(block)?..byte(block.checked_add(mapping.len)?)?)
    }
}
