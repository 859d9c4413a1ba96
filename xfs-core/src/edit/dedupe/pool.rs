//! The distinct blocks of the files that take part.

use std::ops::Range;

use super::candidates::Candidate;
use crate::analysis::Positions;
use crate::edit::runs::count;
use crate::error::Result;

/// Blocks are known by their index here, so what is learnt about them fits in plain arrays.
pub(super) struct Pool {
    /// In disk order.
    pub blocks: Vec<u64>,
    /// Whether something that takes no part maps the block too, so that it cannot be freed.
    pub pinned: Vec<bool>,
}

impl Pool {
    /// `counts` cuts some blocks into runs, each with its length and its number of mappings.
    pub fn new(
        files: &[Candidate],
        mut counts: impl FnMut(Range<u64>) -> Result<Vec<(u64, u32)>>,
    ) -> Result<Self> {
        let extents = || files.iter().flat_map(|file| &file.extents).map(|(_, blocks)| blocks);
        let distinct = Positions::new(extents().cloned().collect());
        let mut pool =
            Self { blocks: distinct.ranges().iter().cloned().flatten().collect(), pinned: Vec::new() };

        // How many more of the files' mappings each block has than the one before it.
        let mut steps = vec![0_i64; pool.blocks.len() + 1];
        for indices in extents().map(|blocks| pool.indices(blocks)) {
            steps[indices.start] += 1;
            steps[indices.end] -= 1;
        }
        let mut ours = 0;
        for range in distinct.ranges() {
            for (len, mappings) in counts(range.clone())? {
                for step in &steps[pool.pinned.len()..][..len as usize] {
                    ours += step;
                    pool.pinned.push(ours != i64::from(mappings));
                }
            }
        }
        Ok(pool)
    }

    /// The offset and the index of each of a file's blocks.
    pub fn blocks_of(&self, file: &Candidate) -> impl Iterator<Item = (u64, usize)> {
        file.extents.iter().flat_map(|(offset, blocks)| (*offset..).zip(self.indices(blocks)))
    }

    /// Where an extent of one of the files is in the pool.
    pub fn indices(&self, blocks: &Range<u64>) -> Range<usize> {
        let first = self.blocks.partition_point(|&block| block < blocks.start);
        first..first + count(blocks) as usize
    }
}
