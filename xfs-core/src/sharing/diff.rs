//! Where two files may differ, from their extents alone.
//!
//! The two lists of runs are stepped through together, from one end of a run or a hole to the next.

use super::layout::{Layout, Run};
use crate::device::ByteRanges;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Inode;

impl Inode<'_> {
    /// The whole blocks, below the larger size, where two regular files do not read from the same place.
    ///
    /// A hole and an unwritten extent are the same place. No data is read, so the ranges may hold
    /// equal bytes. Any damage is an error: a backup must not act on part of this list.
    pub fn diff(&self, other: &Inode<'_>) -> Result<ByteRanges> {
        if !std::ptr::eq(self.fs, other.fs) {
            return Err(Error::new(ErrorKind::InvalidInput, "the two files are not of one open filesystem"));
        }
        Ok(self.layout()?.diff(&other.layout()?))
    }
}

impl Layout {
    /// What [`Inode::diff`] answers, for two files of one filesystem.
    pub fn diff(&self, other: &Self) -> ByteRanges {
        let end = self.size.max(other.size).div_ceil(self.block_size.into());
        let (mut ours, mut theirs) = (&self.runs[..], &other.runs[..]);
        let (mut differing, mut block) = (Vec::new(), 0);
        while block < end {
            let (here, our_end) = place_of(block, &mut ours);
            let (there, their_end) = place_of(block, &mut theirs);
            let next = end.min(our_end).min(their_end);
            if here != there {
                differing.push(self.bytes(block)..self.bytes(next));
            }
            block = next;
        }
        differing.into_iter().collect()
    }
}

/// Where `block` is read from (`None` for zeros), and the block at which that run or hole ends.
///
/// The runs before it are dropped from `runs`.
fn place_of(block: u64, runs: &mut &[Run]) -> (Option<u64>, u64) {
    while let Some(run) = runs.first() {
        if block < run.offset {
            return (None, run.offset);
        }
        if block - run.offset < run.len {
            return ((!run.unwritten).then(|| run.position + (block - run.offset)), run.offset + run.len);
        }
        *runs = &runs[1..];
    }
    (None, u64::MAX)
}
