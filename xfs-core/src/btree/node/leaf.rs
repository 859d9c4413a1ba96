//! A leaf: packed records, and a cache line's worth of index that says which of them to look at.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::line::{LINE, line_from};
use super::matches::Matches;
use super::packed::{Packed, Row};
use super::parts::Parts;
use super::span::Span;
use super::starts::Starts;
use crate::btree::kind::{Coordinate, TreeKind};

/// In this order, a node needs no tag besides that of the index.
#[repr(C)]
pub(in crate::btree) struct Leaf<K: TreeKind> {
    index: Index,
    len: u16,
    records: Packed,
    kind: PhantomData<K>,
}

enum Index {
    /// No record overlaps the next, as in most leaves even of an rmap tree. A position has one candidate.
    Disjoint(Starts),
    Overlapping(Parts),
}

#[inline(always)]
fn assemble<K: TreeKind>([start, last, first, second]: Row) -> K::Record {
    K::assemble(start, last - start + 1, [first, second])
}

impl<K: TreeKind> Leaf<K> {
    pub fn new(records: &[K::Record]) -> Self {
        let row = |record: &K::Record| {
            let (span, [first, second]) = (Span::of::<K>(record), K::payload(record));
            [span.first, span.last, first, second]
        };
        let rows: Vec<Row> = records.iter().map(row).collect();
        let records = Packed::new(&rows);
        let index = match rows.windows(2).all(|pair| pair[0][1] < pair[1][0]) {
            true => Index::Disjoint(Starts::new(&rows, records.base())),
            false => Index::Overlapping(Parts::new(&records, rows.len())),
        };
        Self { records, index, len: rows.len() as u16, kind: PhantomData }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn footprint(&self) -> usize {
        self.records.footprint()
    }

    /// The record at `index`, which is below the length.
    #[inline(always)]
    pub fn record(&self, index: usize) -> K::Record {
        assemble::<K>(self.records.row(index))
    }

    /// The number of records whose key is at most `key`.
    #[inline(always)]
    pub fn rank(&self, key: K::Key) -> usize {
        if K::SHAPE.overlapping {
            self.rank_by_whole_key(key)
        } else {
            self.started_by(K::position(key).coordinate())
        }
    }

    fn rank_by_whole_key(&self, key: K::Key) -> usize {
        let mut open = 0..self.len();
        while !open.is_empty() {
            let middle = open.start.midpoint(open.end);
            open =
                if K::key(&self.record(middle)) <= key { middle + 1..open.end } else { open.start..middle };
        }
        open.start
    }

    /// In a disjoint leaf, the number of records that start at or before `position`.
    #[inline(always)]
    fn started_by(&self, position: u64) -> usize {
        let Some(distance) = position.checked_sub(self.records.base()) else { return 0 };
        let latest = self.records.latest_starting_by(distance);
        if let Index::Disjoint(starts) = &self.index
            && let Some(before) = starts.before(distance)
            && let Some([words @ .., beyond]) = line_from(self.records.words(), before)
            && *beyond > latest
        {
            return before + words.iter().filter(|&&word| word <= latest).count();
        }
        self.search_crowded_bucket(latest)
    }

    #[cold]
    fn search_crowded_bucket(&self, latest: u64) -> usize {
        self.records.words()[..self.len()].partition_point(|&word| word <= latest)
    }

    /// Where records cannot overlap, the one that covers `position`.
    #[inline(always)]
    pub fn sole_record(&self, position: u64) -> Option<K::Record> {
        let row = self.records.row(self.started_by(position).checked_sub(1)?);
        (row[1] >= position).then(|| assemble::<K>(row))
    }

    /// See [`Node::matches`](super::Node::matches).
    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, from: usize, wanted: Span) -> Matches {
        match &self.index {
            Index::Overlapping(parts) if K::SHAPE.overlapping => match self.records.probe(wanted) {
                Some(probe) => parts.matches(simd, &self.records, from..self.len(), probe),
                None => Matches::default(),
            },
            _ => self.disjoint_matches(from, wanted),
        }
    }

    #[inline(always)]
    pub fn is_disjoint(&self) -> bool {
        !K::SHAPE.overlapping || matches!(self.index, Index::Disjoint(_))
    }

    /// The matches of a disjoint leaf: the records that start in `wanted`, and the one before if it reaches in.
    #[inline(always)]
    pub fn disjoint_matches(&self, from: usize, wanted: Span) -> Matches {
        let started = self.started_by(wanted.first);
        let reaches_in = started > 0 && self.records.row(started - 1)[1] >= wanted.first;
        if wanted.first == wanted.last {
            return Matches::new(started.saturating_sub(1), reaches_in.into(), None);
        }
        Matches::all_of(from.max(started - usize::from(reaches_in))..self.started_by(wanted.last))
    }

    /// Asks the CPU for the records that a search for `wanted` will start with.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, simd: S, wanted: Span) {
        match &self.index {
            Index::Disjoint(starts) => {
                if let Some(before) = starts.before(wanted.first.wrapping_sub(self.records.base())) {
                    self.records.prefetch(before.saturating_sub(1));
                    self.records.prefetch(before + LINE - 1);
                }
            }
            Index::Overlapping(parts) => {
                if let Some(probe) = self.records.probe(wanted) {
                    parts.prefetch(simd, &self.records, probe);
                }
            }
        }
    }
}
