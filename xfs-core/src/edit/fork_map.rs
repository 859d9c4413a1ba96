//! The extents of one fork as [`Runs`] over file offsets, which split and merge by themselves as they are
//! changed, and the conversion from and to extent records.

use std::ops::Range;

use super::runs::{Runs, count};
use crate::addr::FileBlock;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Inode};
use crate::trees::extents::{Extent, MAX_EXTENT_LEN};

/// How a run of offsets is mapped. It holds `block - offset` rather than the block, so it is the same all
/// along an extent, and runs that continue one another compare equal and merge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Placement {
    /// What to add to an offset, wrapping, to get its block.
    shift: u64,
    pub unwritten: bool,
}

impl Placement {
    pub fn new(offset: u64, block: u64, unwritten: bool) -> Self {
        Self { shift: block.wrapping_sub(offset), unwritten }
    }

    /// Maps `offset` to the written `block`.
    pub fn written(offset: u64, block: u64) -> Self {
        Self::new(offset, block, false)
    }

    pub fn blocks(self, offsets: &Range<u64>) -> Range<u64> {
        offsets.start.wrapping_add(self.shift)..offsets.end.wrapping_add(self.shift)
    }
}

pub(super) struct ForkMap {
    pub map: Runs<Placement>,
    /// The blocks of the fork's tree in the input.
    pub tree_blocks: Vec<u64>,
    /// All that the fork held in the input.
    pub blocks_before: u64,
}

impl ForkMap {
    pub fn read(inode: &Inode<'_>, fork: Fork) -> Result<Self> {
        let geometry = inode.geometry();
        let (mut map, mut tree_blocks, mut outcome) = (Runs::default(), Vec::new(), Ok(()));
        inode.visit_fork_items(fork, |item| match item {
            Ok(ForkItem::Extent(extent)) => {
                let placement =
                    Placement::new(extent.offset.0, geometry.position(extent.start), extent.unwritten);
                map.set(extent.offset.0..extent.end().0, Some(placement));
            }
            Ok(ForkItem::TreeBlock(block)) => tree_blocks.push(geometry.linear(block.ag, block.block)),
            Err(error) => outcome = Err(error),
        });
        outcome?;
        let mapped: u64 = map.iter().map(|(offsets, _)| count(&offsets)).sum();
        Ok(Self { map, blocks_before: mapped + tree_blocks.len() as u64, tree_blocks })
    }
}

/// The records for `map`. None is too long for its field, or leaves its realtime group.
pub(super) fn extents_of(map: &Runs<Placement>, geometry: &Geometry) -> Vec<Extent> {
    let mut extents = Vec::with_capacity(map.len());
    for (mut offsets, placement) in map.iter() {
        while !offsets.is_empty() {
            let position = placement.blocks(&offsets).start;
            let left_in_group = match position.checked_sub(geometry.blocks) {
                Some(block) => geometry.realtime.group_blocks - geometry.realtime.split(block).1,
                None => u64::MAX,
            };
            let len = count(&offsets).min(MAX_EXTENT_LEN).min(left_in_group);
            let (offset, start) = (FileBlock(offsets.start), geometry.at_position(position));
            extents.push(Extent { offset, start, len: len as u32, unwritten: placement.unwritten });
            offsets.start += len;
        }
    }
    extents
}
