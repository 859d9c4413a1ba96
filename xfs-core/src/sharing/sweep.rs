//! One pass over the extents in disk order, which gives the usage of every file and directory.
//!
//! Which figures a block adds to depends on who else maps it, and asking that for each block would
//! take far too long. But the owners change only where an extent starts or ends, so the sweep stops
//! only there, and at the ends of refcount records:
//!
//! ```text
//!  file a    =================
//!  file b            ================
//!  refcount          |   2   |   2  |      b's last part has a mapping that is not in the table
//!  owners    |   a   |  a,b  |   b  |
//!  goes to    a alone  sums    b, but is not exclusive
//! ```
//!
//! Invariant: every block before `position` has been counted, and `mappings`, `owners` and
//! `survivors` describe the block at `position`. A stretch with one owner is added to that owner, and
//! to its directories once at the end. A stretch with several goes to the [`SubtreeSums`] at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::dir_tree::DirTree;
use super::extent_table::{ExtentTable, OUTSIDER, OwnedExtent};
use super::members::Members;
use super::references::RefcountSpan;
use super::report::Histogram;
use super::subtree_sums::{BlockCounts, SubtreeSums};

/// Blocks of one owner.
#[derive(Clone, Copy, Default)]
pub(super) struct OwnerCounts {
    pub distinct: u64,
    /// Those that no other owner in the table maps.
    alone: u64,
    /// Those that no other file maps at all.
    pub private: u64,
    /// Those with one mapping.
    pub unshared: u64,
    /// Its mappings of the current block.
    mappings: u32,
    /// Whether the sums have it as active, and whether it is in `Sweep::changed`.
    is_active: bool,
    is_changed: bool,
}

pub(super) struct Figures {
    pub owners: Vec<OwnerCounts>,
    pub nodes: Vec<BlockCounts>,
    pub by_refcount: Histogram,
    /// The first block that has more mappings than its reference count allows.
    pub undercounted: Option<u64>,
}

struct Sweep<'a> {
    members: &'a Members,
    sums: SubtreeSums<'a>,
    figures: Figures,
    /// The reference counts that do not end before `position`.
    counts: &'a [RefcountSpan],
    position: u64,
    mappings: u64,
    outside_mappings: u64,
    owners: u32,
    /// The owners that have a name outside the subjects.
    survivors: u32,
    /// The XOR of the owners' indices. While there is one owner, that is its index.
    owner_xor: u32,
    /// Owners that came or went since the sums were last told. They are told only when a block has
    /// several owners, so a file with many names and many extents costs their sum and not their product.
    changed: Vec<u32>,
}

/// The table's extents and `counts` are sorted by start.
pub(super) fn sweep(
    table: &ExtentTable,
    counts: &[RefcountSpan],
    members: &Members,
    tree: &DirTree,
) -> Figures {
    let owners = vec![OwnerCounts::default(); table.owners.len()];
    let mut sweep = Sweep {
        members,
        sums: SubtreeSums::new(tree),
        figures: Figures { owners, nodes: Vec::new(), by_refcount: Histogram::default(), undercounted: None },
        counts,
        position: 0,
        mappings: 0,
        outside_mappings: 0,
        owners: 0,
        survivors: 0,
        owner_xor: 0,
        changed: Vec::new(),
    };
    let mut ends = BinaryHeap::new();
    for extent in table.extents.iter().map(Some).chain([None]) {
        let start = extent.map_or(u64::MAX, |extent| extent.start);
        while let Some(&Reverse((end, owner))) = ends.peek().filter(|Reverse((end, _))| *end <= start) {
            ends.pop();
            sweep.advance_to(end);
            sweep.end_extent(owner);
        }
        if let Some(extent @ &OwnedExtent { owner, .. }) = extent {
            sweep.advance_to(start);
            sweep.start_extent(owner);
            ends.push(Reverse((extent.span().end, owner)));
        }
    }
    sweep.finish(table)
}

impl Sweep<'_> {
    #[inline]
    fn start_extent(&mut self, owner: u32) {
        self.mappings += 1;
        if owner == OUTSIDER {
            self.outside_mappings += 1;
            return;
        }
        let counts = &mut self.figures.owners[owner as usize];
        counts.mappings += 1;
        if counts.mappings == 1 {
            // The position is added again where its last mapping ends, which leaves the distance.
            counts.distinct = counts.distinct.wrapping_sub(self.position);
            self.owners += 1;
            self.survivors += u32::from(self.members.survives(owner as usize));
            self.note_change(owner);
        }
    }

    #[inline]
    fn end_extent(&mut self, owner: u32) {
        self.mappings -= 1;
        if owner == OUTSIDER {
            self.outside_mappings -= 1;
            return;
        }
        let counts = &mut self.figures.owners[owner as usize];
        counts.mappings -= 1;
        if counts.mappings == 0 {
            counts.distinct = counts.distinct.wrapping_add(self.position);
            self.owners -= 1;
            self.survivors -= u32::from(self.members.survives(owner as usize));
            self.note_change(owner);
        }
    }

    #[inline]
    fn note_change(&mut self, owner: u32) {
        self.owner_xor ^= owner;
        if !std::mem::replace(&mut self.figures.owners[owner as usize].is_changed, true) {
            self.changed.push(owner);
        }
    }

    /// Counts the blocks before `end` for the current owners, a reference count at a time.
    #[inline]
    fn advance_to(&mut self, end: u64) {
        while self.owners > 0 && self.position < end {
            while self.counts.first().is_some_and(|count| count.span.end <= self.position) {
                self.counts = &self.counts[1..];
            }
            let (refcount, until) = match self.counts.first() {
                Some(count) if count.span.start <= self.position => (count.refcount, count.span.end),
                next => (1, next.map_or(end, |count| count.span.start)),
            };
            let until = until.min(end);
            self.count(until - self.position, refcount.into());
            self.position = until;
        }
        self.position = end;
    }

    fn count(&mut self, blocks: u64, recorded_refcount: u64) {
        if self.mappings > recorded_refcount {
            self.figures.undercounted.get_or_insert(self.position);
        }
        let refcount = recorded_refcount.max(self.mappings);
        let all_inside = refcount == self.mappings - self.outside_mappings;
        self.figures.by_refcount.add(refcount, blocks);
        if self.owners == 1 {
            let counts = &mut self.figures.owners[self.owner_xor as usize];
            counts.alone += blocks;
            counts.private += if all_inside { blocks } else { 0 };
            counts.unshared += if refcount == 1 { blocks } else { 0 };
        } else {
            self.update_sums();
            self.sums.add_shared(blocks, all_inside && self.survivors == 0);
        }
    }

    fn update_sums(&mut self) {
        for owner in self.changed.drain(..) {
            let counts = &mut self.figures.owners[owner as usize];
            let active = counts.mappings > 0;
            counts.is_changed = false;
            if std::mem::replace(&mut counts.is_active, active) != active {
                self.members
                    .nodes_of(owner as usize)
                    .iter()
                    .for_each(|&node| self.sums.set_active(node, active));
            }
        }
    }

    fn finish(mut self, table: &ExtentTable) -> Figures {
        self.update_sums();
        for (index, (owner, counts)) in table.owners.iter().zip(&self.figures.owners).enumerate() {
            let alone = BlockCounts {
                total: owner.blocks.into(),
                distinct: counts.alone.into(),
                exclusive: if self.members.survives(index) { 0 } else { counts.private.into() },
                unshared: counts.unshared.into(),
            };
            self.sums.add_owner(self.members.nodes_of(index), alone);
        }
        Figures { nodes: self.sums.finish(), ..self.figures }
    }
}
