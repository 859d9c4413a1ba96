//! Laying the extent maps of two states of a file side by side.

use std::ops::Range;

use super::states::SIDES;
use crate::addr::{BlockAddr, FileBlock};
use crate::error::Result;
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Inode};
use crate::trees::extents::Extent;

/// Blocks of a file that are consecutive on both disks.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub offset: u64,
    pub len: u64,
    /// Where each side has the first of them; `None` where they read as zeros.
    pub starts: [Option<BlockAddr>; 2],
}

impl Span {
    /// `blocks` count from its start, and are cut off at its end.
    pub fn part(self, blocks: Range<u64>) -> Self {
        let starts = self.starts.map(|start| Some(start?.advanced(blocks.start)));
        Self { offset: self.offset + blocks.start, len: blocks.end.min(self.len) - blocks.start, starts }
    }

    pub fn in_parts(self, len: u64) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(len as usize).map(move |start| self.part(start..start + len))
    }
}

/// The extents that do not read as zeros, in order. Fails unless all between them is surely a hole.
pub(super) fn written_extents(file: &Inode<'_>) -> Result<Vec<Extent>> {
    let (mut extents, mut outcome) = (Vec::new(), file.confirm_holes(Fork::Data));
    file.visit_fork_items(Fork::Data, |item| match item {
        Ok(ForkItem::Extent(extent)) if !extent.unwritten => extents.push(extent),
        Err(error) if outcome.is_ok() => outcome = Err(error),
        _ => {}
    });
    outcome.map(|()| extents)
}

/// The blocks below `end` that either side has written, cut wherever an extent starts or ends.
pub(super) fn spans(mut extents: [&[Extent]; 2], end: u64) -> Vec<Span> {
    let (mut spans, mut offset) = (Vec::new(), FileBlock(0));
    while offset.0 < end {
        let mut next = FileBlock(end);
        let starts = SIDES.map(|side| {
            while extents[side].first()?.end() <= offset {
                extents[side] = &extents[side][1..];
            }
            let extent = extents[side][0];
            let is_inside = extent.offset <= offset;
            next = next.min(if is_inside { extent.end() } else { extent.offset });
            is_inside.then(|| extent.tail_from(offset).start)
        });
        if starts != [None; 2] {
            spans.push(Span { offset: offset.0, len: next - offset, starts });
        }
        offset = next;
    }
    spans
}
