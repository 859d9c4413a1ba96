//! The reference counts of one group during an edit or a replay, from which its refcountbt is written. As on
//! disk, a count of 1 is not stored. Blocks are numbered as by `Geometry::position`.

use std::ops::Range;

use super::runs::{Runs, count};
use crate::addr::AgBlock;
use crate::trees::refcount::RefcountRecord;

pub(super) struct Refcounts {
    /// The group's first block.
    base: u64,
    /// The counts above 1.
    shared: Runs<u32>,
    /// The staging extents of copies on write.
    pub staged: Runs<()>,
}

impl Refcounts {
    pub fn new(base: u64, records: Vec<RefcountRecord>) -> Self {
        let (mut shared, mut staged) = (Runs::default(), Runs::default());
        for record in records {
            let start = base + u64::from(record.start.0);
            let blocks = start..start + u64::from(record.len);
            if record.cow { staged.set(blocks, Some(())) } else { shared.set(blocks, Some(record.refcount)) }
        }
        Self { base, shared, staged }
    }

    /// `blocks`, which are in use, cut where their number of mappings changes.
    pub fn counts(&self, blocks: Range<u64>) -> impl Iterator<Item = (Range<u64>, u32)> {
        self.shared.pieces(blocks).map(|(piece, count)| (piece, count.unwrap_or(1)))
    }

    /// Gives each of `blocks` one more mapping.
    pub fn increase(&mut self, blocks: Range<u64>) {
        for (piece, count) in self.counts(blocks).collect::<Vec<_>>() {
            self.shared.set(piece, Some(count.saturating_add(1)));
        }
    }

    /// Takes a mapping from each of `blocks`, and returns those that had no other.
    pub fn decrease(&mut self, blocks: Range<u64>) -> Vec<Range<u64>> {
        let mut unmapped = Vec::new();
        for (piece, count) in self.counts(blocks).collect::<Vec<_>>() {
            match count {
                1 => unmapped.push(piece),
                // As in the kernel, a count that has reached `MAXREFCOUNT` is no longer exact, and stays
                // there.
                u32::MAX => {}
                _ => self.shared.set(piece, Some(count - 1).filter(|&left| left > 1)),
            }
        }
        unmapped
    }

    /// What the refcount tree must hold.
    pub fn records(&self) -> Vec<RefcountRecord> {
        let record = |(blocks, refcount): (Range<u64>, u32)| {
            let (start, len) = (AgBlock((blocks.start - self.base) as u32), count(&blocks) as u32);
            RefcountRecord { start, len, refcount, cow: refcount == 1 }
        };
        self.shared.iter().chain(self.staged.iter().map(|(blocks, ())| (blocks, 1))).map(record).collect()
    }
}
