//! The free extents of one AG during an edit, indexed by block and by size like the bnobt and cntbt that are
//! written from them.

use std::collections::BTreeSet;
use std::ops::Range;

use super::runs::{Runs, count};

#[derive(Default)]
pub(super) struct FreeSpace {
    by_place: Runs<()>,
    /// The same extents, as length and start.
    by_size: BTreeSet<(u64, u64)>,
    blocks: u64,
}

impl FreeSpace {
    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    pub fn extent_count(&self) -> usize {
        self.by_place.len()
    }

    pub fn by_place(&self) -> impl Iterator<Item = Range<u64>> {
        self.by_place.iter().map(|(extent, ())| extent)
    }

    pub fn by_size(&self) -> impl DoubleEndedIterator<Item = Range<u64>> {
        self.by_size.iter().map(|&(len, start)| start..start + len)
    }

    /// The free extent that starts with `block`.
    pub fn starting_at(&self, block: u64) -> Option<Range<u64>> {
        self.by_place.run_at(block).map(|(extent, ())| extent).filter(|extent| extent.start == block)
    }

    /// The smallest extent of at least `len` blocks, or else the largest.
    pub fn best_fit(&self, len: u64) -> Option<Range<u64>> {
        let fit = self.by_size.range((len, 0)..).next().or(self.by_size.last());
        fit.map(|&(len, start)| start..start + len)
    }

    /// The first of `blocks` that are free.
    pub fn first_within(&self, blocks: Range<u64>) -> Option<Range<u64>> {
        self.by_place.within(blocks).next().map(|(free, ())| free)
    }

    /// Takes up to `most` blocks from the start of `blocks`, which are free.
    pub fn take(&mut self, blocks: Range<u64>, most: u64) -> Range<u64> {
        let taken = blocks.start..blocks.start + count(&blocks).min(most);
        let (extent, ()) = self.by_place.run_at(taken.start).expect("the blocks are free");
        self.by_size.remove(&(count(&extent), extent.start));
        let remains = [extent.start..taken.start, taken.end..extent.end];
        self.by_size
            .extend(remains.iter().filter(|part| !part.is_empty()).map(|part| (count(part), part.start)));
        self.by_place.set(taken.clone(), None);
        self.blocks -= count(&taken);
        taken
    }

    /// Frees `blocks`, which must be in use.
    pub fn give(&mut self, blocks: Range<u64>) {
        let mut joined = blocks.clone();
        for (neighbour, ()) in
            [blocks.start - 1, blocks.end].into_iter().filter_map(|at| self.by_place.run_at(at))
        {
            self.by_size.remove(&(count(&neighbour), neighbour.start));
            joined = joined.start.min(neighbour.start)..joined.end.max(neighbour.end);
        }
        self.by_size.insert((count(&joined), joined.start));
        self.blocks += count(&blocks);
        self.by_place.set(blocks, Some(()));
    }
}
