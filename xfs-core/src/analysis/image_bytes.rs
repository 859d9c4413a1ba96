//! Between the filesystem's blocks and the bytes of the image that holds it.
//!
//! Disks report errors in their own bytes, and partitions, arrays and volumes may lie in between. The
//! device stack maps ranges through those, and this turns its answers into blocks for `owners` and `hits`.

use std::ops::Range;

use super::block_set::BlockSet;
use super::mapping::Mapping;
use crate::addr::BlockAddr;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::{ByteRanges, Elsewhere, size_of_device};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Filesystem;

/// Blocks that follow each other on the data device: its own, or a realtime section that shares it.
struct Section {
    bytes: Range<u64>,
    first_position: u64,
}

/// What some bytes of the image are to a filesystem.
pub(super) struct Placed {
    /// The bytes of the filesystem that they hold.
    pub inside: ByteRanges,
    /// The bytes of the image that hold something else, by what it is. `None` where no layer tells.
    pub outside: Vec<(Option<Elsewhere>, ByteRanges)>,
    /// The bytes of the image that a mirror or parity can make good.
    redundant: ByteRanges,
    /// The same, counted in the filesystem.
    pub redundant_inside: ByteRanges,
}

impl Filesystem {
    /// The blocks that hold `bytes`, which count from the start of the image as a disk's errors do.
    ///
    /// Bytes of the image outside the filesystem are left out, with a warning that says what they hold. Bytes
    /// past the end of both are [`ErrorKind::OutOfRange`], unless they continue an unreadable range.
    pub fn blocks_holding(&self, bytes: &ByteRanges) -> Result<Answer<BlockSet<'_>>> {
        let (log, mut blocks, mut caveats) =
            (self.geometry().block_log, self.block_set(), Caveats::default());
        self.expect_in_image(bytes)?;
        let placed = self.place(bytes)?;
        for section in self.sections() {
            let position = |byte: u64| section.first_position + ((byte - section.bytes.start) >> log);
            for range in placed.inside.within(section.bytes.clone()) {
                blocks.add_positions(position(range.start)..position(range.end - 1) + 1);
            }
        }
        for (what, bytes) in &placed.outside {
            caveats.warn(
                WarningKind::Outside,
                format_args!("{} {}", some_of(bytes), self.what_is(what.as_ref())),
            );
        }
        if placed.redundant.bytes() > 0 {
            let bytes = some_of(&placed.redundant);
            let message = format_args!(
                "{bytes} are spared by a mirror or by parity, while the other disks can be read"
            );
            caveats.warn(WarningKind::Volume, message);
        }
        Ok(Answer::new(blocks, caveats))
    }

    /// The bytes of the filesystem that `bytes` of the image hold.
    pub fn bytes_within(&self, bytes: &ByteRanges) -> Result<ByteRanges> {
        Ok(self.place(bytes)?.inside)
    }

    /// The bytes of the image that hold `blocks`. Blocks on another disk or a realtime device of its own are a gap.
    pub fn bytes_holding(&self, blocks: &BlockSet<'_>) -> Result<Answer<ByteRanges>> {
        let (log, positions) = (self.geometry().block_log, blocks.sorted_for(self.geometry())?);
        let (mut wanted, mut caveats, mut end) = (Vec::new(), Caveats::default(), 0);
        for Section { bytes: section, first_position } in self.sections() {
            let byte = |position: u64| section.start + ((position - first_position) << log);
            end = first_position + ((section.end - section.start) >> log);
            wanted.extend(positions.within(first_position..end).map(|run| byte(run.start)..byte(run.end)));
        }
        if positions.within(end..u64::MAX).next().is_some() {
            caveats
                .add_gap(Error::new(ErrorKind::NoData, "blocks of the realtime device are not in the image"));
        }
        let bytes = self.attachments.stack.in_image(wanted.iter().cloned())?;
        if ByteRanges::from_iter(wanted).without(&self.place(&bytes)?.inside).bytes() > 0 {
            caveats.add_gap(Error::new(
                ErrorKind::NoData,
                "some of the blocks do not lie on the image's own disk",
            ));
        }
        Ok(Answer::new(bytes, caveats))
    }

    fn sections(&self) -> impl Iterator<Item = Section> {
        let geometry = self.geometry();
        let byte = |block: u64| block << geometry.block_log;
        let realtime = geometry.realtime.internal_start.map(|start| Section {
            bytes: byte(start)..byte(start + geometry.realtime.end().0),
            first_position: geometry.blocks,
        });
        [Section { bytes: byte(0)..byte(geometry.blocks), first_position: 0 }].into_iter().chain(realtime)
    }

    pub(super) fn place(&self, bytes: &ByteRanges) -> Result<Placed> {
        let (stack, sections) =
            (&self.attachments.stack, self.sections().map(|section| section.bytes).collect());
        let trace = stack.up(bytes)?;
        let ours = |bytes: &ByteRanges| bytes.intersection(&sections);
        let asked = |in_top: &ByteRanges| -> Result<ByteRanges> {
            Ok(bytes.intersection(&stack.in_image(in_top.as_slice().iter().cloned())?))
        };
        let inside = ours(&trace.in_top);
        let unexplained =
            trace.elsewhere.values().fold(bytes.without(&asked(&inside)?), |rest, told| rest.without(told));
        let told = trace.elsewhere.into_iter().map(|(what, bytes)| (Some(what), bytes));
        let outside = told.chain([(None, unexplained)]).filter(|(_, bytes)| bytes.bytes() > 0).collect();
        Ok(Placed {
            inside,
            outside,
            redundant: asked(&ours(&trace.redundant))?,
            redundant_inside: ours(&trace.redundant),
        })
    }

    /// Completes "these bytes".
    fn what_is(&self, what: Option<&Elsewhere>) -> String {
        match (what, self.volume()) {
            (Some(Elsewhere::Parity(array)), _) => format!("hold parity of {array}"),
            (Some(Elsewhere::Metadata(layer)), _) => format!("hold the metadata that describes {layer}"),
            (Some(Elsewhere::Volume(other)), _) => format!("belong to another volume, {other}"),
            (Some(Elsewhere::Unused(layer)), _) => {
                format!("hold nothing of {layer}: they are unallocated, spare or stale")
            }
            (None, Some(volume)) => format!("lie outside the filesystem in {volume}"),
            (None, None) => {
                let (start, len) = (self.origin().offset, self.geometry().bytes());
                let last = start.saturating_add(len - 1);
                format!("lie outside the filesystem, which takes bytes {start}-{last} of the image")
            }
        }
    }

    /// Where the image ends, or where it would if it held all of the filesystem's last blocks.
    pub(crate) fn image_end(&self) -> Result<u64> {
        let stack = &self.attachments.stack;
        let last_bytes = stack.in_image(
            self.sections().map(|section| section.bytes.end.saturating_sub(1)..section.bytes.end),
        )?;
        let size = if self.origin().metadump { 0 } else { size_of_device(&*stack.disks[0].device)? };
        Ok(last_bytes.as_slice().last().map_or(size, |last| last.end.max(size)))
    }

    /// A byte that the disk does not have is a wrong unit or a wrong disk, and so are the others.
    fn expect_in_image(&self, bytes: &ByteRanges) -> Result<()> {
        let end = self.image_end()?;
        // A copy is shorter than its disk until the last sector is rescued.
        let unrescued_tail = self.unreadable().within(end..u64::MAX).next().filter(|tail| tail.start == end);
        let end = unrescued_tail.map_or(end, |tail| tail.end);
        let Some(past) = bytes.within(end..u64::MAX).next() else { return Ok(()) };
        let error = Error::new(ErrorKind::OutOfRange, "range past the end of the image");
        Err(error
            .comparing(format_args!("bytes below {end}"), format_args!("{}-{}", past.start, past.end - 1)))
    }

    /// Where a mapping lies on the data device; `None` on a realtime device of its own.
    pub(super) fn bytes_of(&self, mapping: &Mapping) -> Option<Range<u64>> {
        let geometry = self.geometry();
        let block = match mapping.start {
            BlockAddr::Data(ag, block) => geometry.linear(ag, block),
            BlockAddr::Realtime(block) => geometry.realtime.internal_start?.checked_add(block.0)?,
        };
        let byte = |block: u64| block.checked_mul(geometry.block_size.into());
        Some(byte(block)?..byte(block.checked_add(mapping.len)?)?)
    }
}

/// Names the first range of `bytes`, which has one, and counts the others.
pub(super) fn some_of(bytes: &ByteRanges) -> String {
    let (first, others) = (&bytes.as_slice()[0], bytes.as_slice().len() - 1);
    let more = if others == 0 { String::new() } else { format!(" and {others} more ranges") };
    format!("bytes {}-{}{more}", first.start, first.end - 1)
}
