//! What a refcount tree should hold, worked out from mappings. `check` compares the tree with this,
//! and the edits write it.
//!
//! A block's reference count is the number of rmap records that cover it. The records come sorted by
//! start, so a sweep need remember only where those that cover its position will end:
//!
//! ```text
//!  records   ==============
//!                ======
//!                    ==========
//!  count     | 1 | 2 |3| 2 | 1 |      a count above 1 is a refcount record
//! ```
//!
//! Invariant: all blocks before the sweep's position have been counted, and every end that it
//! remembers lies at or after that position. Memory follows the highest count, and not the records.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::addr::{AgBlock, AgNumber, BlockAddr};
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::refcount::RefcountRecord;
use crate::trees::rmap::RmapRecord;

impl Filesystem {
    /// The records that the refcount tree of `ag` should hold, in its order, counted from the mappings.
    ///
    /// Where the rmap tree is absent or unreadable, the call makes a pass over all inodes, and takes
    /// the blocks that are staged for a copy on write from the refcount tree, their only other record.
    pub fn derive_refcounts(
        &self,
        ag: AgNumber,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<RefcountRecord>>> {
        let group = self.ag(ag)?;
        if self.uses_rmap() {
            monitor.report("counting references", 0, 1)?;
            let mut sweep = RefcountSweep::default();
            let streamed = group
                .rmap()
                .and_then(|tree| tree.scan().try_for_each(|record| record.map(|record| sweep.add(&record))));
            if streamed.is_ok() {
                return Ok(Answer::new(sweep.finish(), Caveats::default()));
            }
        }
        let mut blocks = self.block_set();
        blocks.add(BlockAddr::Data(ag, AgBlock(0)), group.blocks().into())?;
        let (mappings, caveats) = self.owners_at(&blocks.sorted_for(self.geometry())?, monitor)?.into_parts();
        let records = mappings.iter().filter_map(|mapping| mapping.to_record()).map(|(_, record)| record);
        Ok(Answer::new(refcounts_of(records), caveats))
    }
}

/// The refcount records for one AG's `records`, which are sorted by start.
pub(crate) fn refcounts_of(records: impl IntoIterator<Item = RmapRecord>) -> Vec<RefcountRecord> {
    let mut sweep = RefcountSweep::default();
    records.into_iter().for_each(|record| sweep.add(&record));
    sweep.finish()
}

/// Counts the mappings of one AG's blocks, from left to right.
///
/// It keeps only where the mappings of the current block end, and clones that end together take one entry.
#[derive(Default)]
pub(crate) struct RefcountSweep {
    /// All blocks before this one have been counted.
    position: AgBlock,
    /// The mappings that cover `position`: the sum of the counts in `latest` and `ends`.
    covering: u64,
    /// Where the latest mapping ends, and how many in a row end there. Most records never reach the heap.
    latest: Option<(AgBlock, u64)>,
    ends: BinaryHeap<Reverse<(AgBlock, u64)>>,
    shared: Vec<RefcountRecord>,
    staged: Vec<RefcountRecord>,
}

impl RefcountSweep {
    /// Takes the next record, which starts no earlier than the last. Any owner may be passed.
    #[inline]
    pub fn add(&mut self, record: &RmapRecord) {
        let end = record.start + record.len;
        if !record.has_offset() || record.flags() != MappingFlags::default() {
            if record.owner() == Owner::Cow {
                append(&mut self.staged, record.start, end, 1);
            }
            return;
        }
        if record.start > self.position {
            self.advance_to(record.start);
        }
        self.covering += 1;
        match &mut self.latest {
            Some((same, count)) if *same == end => *count += 1,
            latest => self.ends.extend(latest.replace((end, 1)).map(Reverse)),
        }
    }

    /// The records in the tree's order: shared ones, then staged ones.
    pub fn finish(mut self) -> Vec<RefcountRecord> {
        self.advance_to(AgBlock(u32::MAX));
        self.shared.append(&mut self.staged);
        self.shared
    }

    #[inline]
    fn advance_to(&mut self, target: AgBlock) {
        match self.latest.take() {
            Some((end, count)) if end <= target && self.ends.is_empty() => self.close(end, count),
            latest => self.ends.extend(latest.map(Reverse)),
        }
        while let Some(&Reverse((end, count))) = self.ends.peek().filter(|first| first.0.0 <= target) {
            self.ends.pop();
            self.close(end, count);
        }
        self.close(target, 0);
    }

    /// Counts the blocks up to `end`, where `ending` mappings stop.
    #[inline]
    fn close(&mut self, end: AgBlock, ending: u64) {
        if self.covering > 1 && end > self.position {
            // The on-disk count saturates at its maximum (`XFS_REFC_REFCOUNT_MAX`).
            append(&mut self.shared, self.position, end, self.covering.try_into().unwrap_or(u32::MAX));
        }
        self.position = end;
        self.covering -= ending;
    }
}

/// Records that touch and have the same count are one record.
#[inline]
fn append(records: &mut Vec<RefcountRecord>, start: AgBlock, end: AgBlock, refcount: u32) {
    match records.last_mut() {
        Some(last) if last.refcount == refcount && last.start + last.len >= start => {
            last.len = last.len.max(end - last.start);
        }
        _ => records.push(RefcountRecord { start, len: end - start, refcount, cow: refcount == 1 }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::addr::{FileBlock, Ino};

    const BLOCKS: u32 = 60;

    fn record(start: u32, len: u32, owner: Owner, flags: MappingFlags) -> RmapRecord {
        RmapRecord::new(AgBlock(start), len, owner, FileBlock(0), flags)
    }

    #[test]
    fn agrees_with_a_count_for_each_block() {
        let mut rng = xfs_testkit::rng("refcount sweep");
        for _ in 0..2000 {
            let (mut records, mut counts) = (Vec::new(), [0; BLOCKS as usize]);
            for ino in 0..rng.u64(..25) {
                let start = rng.u32(..BLOCKS);
                let len = rng.u32(1..=(BLOCKS - start).min(12));
                let odd = rng.u8(..12);
                let flags = MappingFlags { attr: odd == 0, bmbt: odd == 1, unwritten: odd == 2 };
                let owner = if odd == 3 { Owner::Log } else { Owner::Inode(Ino(ino)) };
                records.push(record(start, len, owner, flags));
                (start..start + len).for_each(|block| counts[block as usize] += u32::from(odd > 3));
            }
            records.sort_by_key(|record| record.start);

            let (mut expected, mut start) = (Vec::new(), AgBlock(0));
            for run in counts.chunk_by(|a, b| a == b) {
                let (len, refcount) = (run.len() as u32, run[0]);
                expected.extend((refcount > 1).then_some(RefcountRecord {
                    start,
                    len,
                    refcount,
                    cow: false,
                }));
                start = start + len;
            }
            assert_eq!(refcounts_of(records.iter().copied()), expected, "{records:?}");
        }
    }

    #[test]
    fn a_block_with_a_million_owners_takes_no_memory() {
        let mut sweep = RefcountSweep::default();
        for ino in 0..1_000_000 {
            sweep.add(&record(7, 1, Owner::Inode(Ino(ino)), MappingFlags::default()));
        }
        assert_eq!(sweep.ends.capacity(), 0);
        let expected = RefcountRecord { start: AgBlock(7), len: 1, refcount: 1_000_000, cow: false };
        assert_eq!(sweep.finish(), [expected]);
    }
}
