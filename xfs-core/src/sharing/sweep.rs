//! One pass over the mappings in disk order, which gives the figures of every file and directory.
//!
//! Between two ends of mappings, all blocks have the same holders, and are booked together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::forest::Forest;
use super::holdings::{Hold, Holdings, OUTSIDER};
use super::ledger::{Account, Ledger};
use super::members::Members;
use super::references::Counted;
use super::report::Histogram;

/// Blocks of one file.
#[derive(Clone, Copy, Default)]
pub(super) struct FileTally {
    pub distinct: u64,
    /// Those that no other file at or below a subject maps.
    alone: u64,
    /// Those that no other file maps at all.
    pub private: u64,
    /// Those with one mapping.
    pub unshared: u64,
    /// Its mappings of the current block.
    mappings: u32,
    /// Whether the ledger has it as holding, and whether it is queued for that to be checked.
    in_ledger: bool,
    queued: bool,
}

pub(super) struct Figures {
    pub files: Vec<FileTally>,
    pub nodes: Vec<Account>,
    pub by_refcount: Histogram,
    /// The first block that has more mappings than its reference count allows.
    pub undercounted: Option<u64>,
}

struct Sweep<'a> {
    members: &'a Members,
    ledger: Ledger<'a>,
    figures: Figures,
    /// The reference counts that do not end before `position`.
    counts: &'a [Counted],
    /// All blocks before this one are booked.
    position: u64,
    mappings: u64,
    outside_mappings: u64,
    /// The files that hold the current block: how many, how many would survive, and the XOR of their indices.
    holders: u32,
    survivors: u32,
    holder_xor: u32,
    /// Files that began or ceased to hold since the ledger last heard. It hears only when several
    /// files hold a block, so that a file with many names and many extents costs their sum.
    queue: Vec<u32>,
}

/// The holds and `counts` are sorted by start.
pub(super) fn sweep(holdings: &Holdings, counts: &[Counted], members: &Members, forest: &Forest) -> Figures {
    let files = vec![FileTally::default(); holdings.files.len()];
    let mut sweep = Sweep {
        members,
        ledger: Ledger::new(forest),
        figures: Figures { files, nodes: Vec::new(), by_refcount: Histogram::default(), undercounted: None },
        counts,
        position: 0,
        mappings: 0,
        outside_mappings: 0,
        holders: 0,
        survivors: 0,
        holder_xor: 0,
        queue: Vec::new(),
    };
    let mut ends = BinaryHeap::new();
    for hold in holdings.holds.iter().map(Some).chain([None]) {
        let start = hold.map_or(u64::MAX, |hold| hold.start);
        while let Some(&Reverse((end, file))) = ends.peek().filter(|Reverse((end, _))| *end <= start) {
            ends.pop();
            sweep.advance_to(end);
            sweep.release(file);
        }
        if let Some(hold @ &Hold { file, .. }) = hold {
            sweep.advance_to(start);
            sweep.acquire(file);
            ends.push(Reverse((hold.span().end, file)));
        }
    }
    sweep.finish(holdings)
}

impl Sweep<'_> {
    #[inline]
    fn acquire(&mut self, file: u32) {
        self.mappings += 1;
        if file == OUTSIDER {
            self.outside_mappings += 1;
            return;
        }
        let tally = &mut self.figures.files[file as usize];
        tally.mappings += 1;
        if tally.mappings == 1 {
            tally.distinct = tally.distinct.wrapping_sub(self.position);
            self.holders += 1;
            self.survivors += u32::from(!self.members.is_doomed(file as usize));
            self.note_change(file);
        }
    }

    #[inline]
    fn release(&mut self, file: u32) {
        self.mappings -= 1;
        if file == OUTSIDER {
            self.outside_mappings -= 1;
            return;
        }
        let tally = &mut self.figures.files[file as usize];
        tally.mappings -= 1;
        if tally.mappings == 0 {
            tally.distinct = tally.distinct.wrapping_add(self.position);
            self.holders -= 1;
            self.survivors -= u32::from(!self.members.is_doomed(file as usize));
            self.note_change(file);
        }
    }

    #[inline]
    fn note_change(&mut self, file: u32) {
        self.holder_xor ^= file;
        if !std::mem::replace(&mut self.figures.files[file as usize].queued, true) {
            self.queue.push(file);
        }
    }

    /// Books the blocks before `end` to the current holders, a reference count at a time.
    #[inline]
    fn advance_to(&mut self, end: u64) {
        while self.holders > 0 && self.position < end {
            while self.counts.first().is_some_and(|counted| counted.span.end <= self.position) {
                self.counts = &self.counts[1..];
            }
            let (refcount, until) = match self.counts.first() {
                Some(counted) if counted.span.start <= self.position => (counted.refcount, counted.span.end),
                next => (1, next.map_or(end, |counted| counted.span.start)),
            };
            let until = until.min(end);
            self.book(until - self.position, refcount.into());
            self.position = until;
        }
        self.position = end;
    }

    fn book(&mut self, blocks: u64, counted: u64) {
        if self.mappings > counted {
            self.figures.undercounted.get_or_insert(self.position);
        }
        let refcount = counted.max(self.mappings);
        let all_inside = refcount == self.mappings - self.outside_mappings;
        self.figures.by_refcount.add(refcount, blocks);
        if self.holders == 1 {
            let tally = &mut self.figures.files[self.holder_xor as usize];
            tally.alone += blocks;
            tally.private += if all_inside { blocks } else { 0 };
            tally.unshared += if refcount == 1 { blocks } else { 0 };
        } else {
            self.update_ledger();
            self.ledger.book_to_holders(blocks, all_inside && self.survivors == 0);
        }
    }

    fn update_ledger(&mut self) {
        for file in self.queue.drain(..) {
            let tally = &mut self.figures.files[file as usize];
            let holds = tally.mappings > 0;
            tally.queued = false;
            if std::mem::replace(&mut tally.in_ledger, holds) != holds {
                self.members
                    .nodes_of(file as usize)
                    .iter()
                    .for_each(|&node| self.ledger.set_holding(node, holds));
            }
        }
    }

    fn finish(mut self, holdings: &Holdings) -> Figures {
        self.update_ledger();
        for (index, (file, tally)) in holdings.files.iter().zip(&self.figures.files).enumerate() {
            let account = Account {
                total: file.blocks.into(),
                distinct: tally.alone.into(),
                exclusive: if self.members.is_doomed(index) { tally.private.into() } else { 0 },
                unshared: tally.unshared.into(),
            };
            self.ledger.book_to_file(self.members.nodes_of(index), account);
        }
        Figures { nodes: self.ledger.close(), ..self.figures }
    }
}
