//! A set of blocks that can tell how much of any range it holds.
//!
//! It stands for the files that a question is about when the trees are asked who else maps their blocks.

use std::ops::Range;

use crate::analysis::Positions;
use crate::range_set::push_joined;

/// The blocks that some files map, each once.
pub(super) struct Footprint {
    positions: Positions,
    /// How many of the blocks lie before each range.
    before: Vec<u64>,
}

impl Footprint {
    pub fn new(spans: impl IntoIterator<Item = Range<u64>>) -> Self {
        // Joining as they come keeps sorted input, the largest there is, from being copied whole.
        let mut joined = Vec::new();
        spans.into_iter().for_each(|span| push_joined(&mut joined, span));
        let positions = Positions::new(joined);
        let lengths = positions.ranges().iter().map(|range| range.end - range.start);
        let before = lengths.scan(0, |sum, len| Some(std::mem::replace(sum, *sum + len))).collect();
        Self { positions, before }
    }

    pub fn positions(&self) -> &Positions {
        &self.positions
    }

    /// How many blocks of `span` are in the set. The cost does not grow with the ranges that it meets.
    #[inline]
    pub fn count(&self, span: Range<u64>) -> u64 {
        self.count_below(span.end) - self.count_below(span.start)
    }

    #[inline]
    pub fn meets(&self, span: Range<u64>) -> bool {
        self.positions.within(span).next().is_some()
    }

    fn count_below(&self, position: u64) -> u64 {
        let ranges = self.positions.ranges();
        let last = ranges.partition_point(|range| range.start < position).checked_sub(1);
        last.map_or(0, |last| self.before[last] + (position.min(ranges[last].end) - ranges[last].start))
    }
}
