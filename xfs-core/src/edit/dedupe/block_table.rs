//! The distinct blocks of the candidate files, numbered in disk order.
//!
//! The later steps know a block by its index here, so all that they learn fits in plain arrays.

use std::ops::Range;

use super::candidates::{Candidate, Candidates, WrittenExtent, narrow};
use crate::analysis::Positions;
use crate::edit::runs::count;
use crate::error::Result;

/// A block's place in the table. There are several arrays of these, so it is no wider than it must be.
pub(super) type Index = u32;

pub(super) struct BlockTable {
    /// In disk order.
    pub blocks: Vec<u64>,
    /// Whether something that is no candidate maps the block too, so that it cannot be freed.
    pub pinned: Vec<bool>,
    pub files: Vec<Candidate>,
    extents: Vec<IndexedExtent>,
}

#[derive(Clone, Copy)]
struct IndexedExtent {
    offset: u64,
    first: Index,
    len: u32,
}

impl BlockTable {
    /// `refcounts` cuts some blocks into runs, each with its length and its number of mappings.
    pub fn new(
        Candidates { files, extents, .. }: Candidates,
        mut refcounts: impl FnMut(Range<u64>) -> Result<Vec<(u64, u32)>>,
    ) -> Result<Self> {
        let distinct = Positions::new(extents.iter().map(WrittenExtent::blocks).collect());
        let total = narrow(distinct.ranges().iter().map(count).sum(), "blocks")? as usize;
        let mut blocks = Vec::with_capacity(total);
        distinct.ranges().iter().for_each(|range| blocks.extend(range.clone()));
        let with_index = |extent: WrittenExtent| {
            let first = blocks.partition_point(|&block| block < extent.start) as Index;
            IndexedExtent { offset: extent.offset, first, len: extent.len }
        };
        let mut extents: Vec<IndexedExtent> = extents.into_iter().map(with_index).collect();
        extents.shrink_to_fit();

        // How many more of the candidates' mappings each block has than the one before it, wrapping.
        let mut steps = vec![0_u32; total + 1];
        for extent in files.iter().flat_map(|file| &extents[file.extents()]) {
            let (first, end) = (extent.first as usize, (extent.first + extent.len) as usize);
            steps[first] = steps[first].wrapping_add(1);
            steps[end] = steps[end].wrapping_sub(1);
        }
        let (mut pinned, mut ours) = (Vec::with_capacity(total), 0_u32);
        for range in distinct.ranges() {
            for (len, mappings) in refcounts(range.clone())? {
                for &step in &steps[pinned.len()..][..len as usize] {
                    ours = ours.wrapping_add(step);
                    pinned.push(ours != mappings);
                }
            }
        }
        Ok(Self { blocks, pinned, files, extents })
    }

    /// The offset and the indices of each of a file's extents.
    pub fn extents_of(&self, file: &Candidate) -> impl Iterator<Item = (u64, Range<usize>)> + use<'_> {
        let extents = self.extents[file.extents()].iter();
        extents.map(|extent| (extent.offset, extent.first as usize..(extent.first + extent.len) as usize))
    }

    /// The indices of a file's blocks, in file order.
    pub fn blocks_of(&self, file: &Candidate) -> impl Iterator<Item = usize> + use<'_> {
        self.extents_of(file).flat_map(|(_, indices)| indices)
    }

    /// Whether the blocks from index `first` to `last` lie in one run on disk.
    pub fn are_contiguous(&self, first: usize, last: usize) -> bool {
        self.blocks[last] - self.blocks[first] == (last - first) as u64
    }
}
