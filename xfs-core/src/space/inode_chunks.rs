//! What a new chunk of inodes needs of free space.
//!
//! Inodes are made 64 at a time, in one aligned run of blocks. With sparse inodes a part of a chunk will
//! do, but that too must be an aligned run. A filesystem whose free extents are all short can therefore
//! be half empty and unable to make a file.

use std::ops::Range;

use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::trees::inodes::INODES_PER_CHUNK;

/// The sizes that decide where inodes can go, in blocks.
#[derive(Clone, Copy, Debug)]
pub struct ChunkShape {
    /// A whole chunk.
    pub blocks: u32,
    /// What its start is a multiple of: `sb_inoalignmt`, or 1.
    pub alignment: u32,
    /// The smallest part of a sparse chunk, which is also its alignment: `sb_spino_align`, or 0.
    pub sparse_blocks: u32,
}

impl ChunkShape {
    pub(super) fn of(geometry: &Geometry) -> Self {
        let sb = &geometry.superblock;
        Self {
            blocks: (INODES_PER_CHUNK >> geometry.inodes_per_block_log).max(1),
            alignment: sb.inoalignmt.get().max(1),
            sparse_blocks: if geometry.has(Feature::SparseInodes) { sb.spino_align.get() } else { 0 },
        }
    }

    fn is_sparse(self) -> bool {
        (1..self.blocks).contains(&self.sparse_blocks)
    }

    /// The length and the alignment of the smallest run that the kernel tries for.
    pub(super) fn smallest(self) -> (u64, u64) {
        match self.is_sparse() {
            true => (self.sparse_blocks.into(), self.sparse_blocks.into()),
            false => (self.blocks.into(), self.alignment.into()),
        }
    }

    /// How long the AG's longest free extent must be before the kernel searches the AG at all.
    ///
    /// It allows for the worst alignment, so a run that is aligned and just long enough is not found.
    pub(super) fn longest_needed(self) -> u64 {
        let (len, alignment) = self.smallest();
        len + alignment - 1
    }

    /// Whether the smallest run fits in the `free` blocks of an AG of `ag_len`.
    pub(super) fn fits_in(self, free: Range<u64>, ag_len: u32) -> bool {
        let (len, alignment) = self.smallest();
        if !self.is_sparse() {
            return free.start.next_multiple_of(alignment) + len <= free.end;
        }
        // The whole chunk that a sparse one is a part of must lie in the AG, and past its headers.
        let (chunk_alignment, ag_len) = (u64::from(self.alignment), u64::from(ag_len));
        let start = free.start.max(chunk_alignment).next_multiple_of(alignment);
        start + len <= free.end && start + u64::from(self.blocks) <= ag_len - ag_len % chunk_alignment
    }
}
