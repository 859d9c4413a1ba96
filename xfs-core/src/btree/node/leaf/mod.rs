//! A leaf: its packed records, and an index that says which of them to look at.
//!
//! | Words | Hold |
//! |---|---|
//! | 5 | The [`Header`], the origin of the buckets, and the three bases of the packing |
//! | `width * (len + WINDOW)` | The records, then padding that sorts after them all |
//! | The rest | The index |
//!
//! In a *disjoint* leaf no record overlaps the next, as in most leaves even of an rmap tree. It has a
//! bucket for each record, and its index counts the records that start before each bucket.
//!
//! Otherwise records end in any order. The index then has a byte for each record, the bucket that it
//! reaches, and one addition tests eight of them.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::buckets::{COUNTS_PER_WORD, Scale, count_at, counts};
use super::matches::Matches;
use super::packing::{Row, latest_starting_by, pack, unpack, width_for};
use super::span::Span;
use super::{OwnedNode, bisect, chunk, owned, word};
use crate::btree::cache::{LINE, Words};
use crate::btree::kind::{Coordinate, TreeKind};

const RECORDS_AT: usize = 5;
/// How many records a search compares at once. A bucket seldom has more.
const WINDOW: usize = 5;
/// Where records overlap. It leaves the top bit of a byte free for the carry of a test.
const LAST_REACH: usize = 127;

/// The parent's slot has a copy, from which a query knows what to fetch before it has seen the leaf.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    len: u16,
    /// The words in a record.
    width: u8,
    /// 0 if it is disjoint. Otherwise one more than the number of leading records that it carries
    /// over from earlier leaves.
    overlap: u8,
    scale: Scale,
}

impl Header {
    #[inline(always)]
    fn is_disjoint<K: TreeKind>(self) -> bool {
        !K::SHAPE.overlapping || self.overlap == 0
    }

    #[inline(always)]
    fn index_at(self) -> usize {
        RECORDS_AT + usize::from(self.width) * (usize::from(self.len) + WINDOW)
    }

    #[inline(always)]
    fn reach(self, distance: u64) -> usize {
        self.scale.bucket(distance).min(LAST_REACH)
    }
}

/// Calls a method that is generic over the width. The modules that use it must follow it.
macro_rules! by_width {
    ($leaf:ident . $method:ident $arguments:tt) => {
        match $leaf.header.width {
            1 => $leaf.$method::<1> $arguments,
            2 => $leaf.$method::<2> $arguments,
            _ => $leaf.$method::<4> $arguments,
        }
    };
}

mod interval;
mod prefetch;

pub(in crate::btree) struct Leaf<'a, K> {
    header: Header,
    head: &'a [AtomicU64; RECORDS_AT],
    words: &'a Words,
    /// The carried records that this view leaves out.
    skipped: usize,
    kind: PhantomData<K>,
}

impl<'a, K: TreeKind> Leaf<'a, K> {
    pub const MAX_CARRIED: usize = u8::MAX as usize - 1;

    /// The first `carried` of `records` belong to earlier leaves, and overlap the one after them.
    pub fn build(records: &[K::Record], carried: usize) -> OwnedNode {
        let row = |record: &K::Record| {
            let (span, [first, second]) = (Span::of::<K>(record), K::payload(record));
            [span.first, span.last, first, second]
        };
        let mut rows: Vec<Row> = records.iter().map(row).collect();
        let least = |field: usize| rows.iter().map(|row| row[field]).min().unwrap_or(0);
        let bases = [least(0), least(0), least(2), least(3)];
        rows.iter_mut().for_each(|row| *row = std::array::from_fn(|field| row[field] - bases[field]));

        let start_of = |row: Option<&Row>| row.map_or(0, |row| row[0]);
        let (len, origin) = (rows.len(), start_of(rows.get(carried)));
        let is_disjoint = rows.windows(2).all(|pair| pair[0][1] < pair[1][0]);
        let header = Header {
            len: len as u16,
            width: width_for::<K>(&rows) as u8,
            overlap: if is_disjoint { 0 } else { carried as u8 + 1 },
            scale: Scale::new(start_of(rows.last()) - origin, if is_disjoint { len } else { LAST_REACH }),
        };

        let mut words = Vec::with_capacity(header.index_at() + len / COUNTS_PER_WORD + LINE + 1);
        words.extend([zerocopy::transmute!(header), bases[0] + origin, bases[0], bases[2], bases[3]]);
        match header.width {
            1 => words.extend(rows.iter().flat_map(pack::<K, 1>)),
            2 => words.extend(rows.iter().flat_map(pack::<K, 2>)),
            _ => words.extend(rows.iter().flat_map(pack::<K, 4>)),
        }
        words.resize(header.index_at(), u64::MAX);
        if is_disjoint {
            words.extend(counts(header.scale, rows.iter().map(|row| row[0])).take(len / COUNTS_PER_WORD + 1));
        } else {
            let reach = |row: &Row| header.reach(row[1].saturating_sub(origin)) as u64;
            let eight = |rows: &[Row]| rows.iter().rev().fold(0, |word, row| word << 8 | reach(row));
            words.extend(rows.chunks(8).map(eight).chain([0; Matches::ROOM / 8]));
        }
        owned(words)
    }

    /// With the records that it carries for point queries.
    #[inline(always)]
    pub fn with_carried(words: &'a Words) -> Option<Self> {
        let head = words.first_chunk::<RECORDS_AT>()?;
        Some(Self {
            header: zerocopy::transmute!(head[0].load(Relaxed)),
            head,
            words,
            skipped: 0,
            kind: PhantomData,
        })
    }

    /// The records of its own block, numbered as they are there.
    #[inline(always)]
    pub fn new(words: &'a Words) -> Option<Self> {
        let leaf = Self::with_carried(words)?;
        let skipped = if K::SHAPE.overlapping { leaf.header.overlap.saturating_sub(1).into() } else { 0 };
        Some(Self { skipped, ..leaf })
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        usize::from(self.header.len).saturating_sub(self.skipped)
    }

    #[inline(always)]
    pub fn is_disjoint(&self) -> bool {
        self.header.is_disjoint::<K>()
    }

    /// Where its own first record starts.
    #[inline(always)]
    fn origin(&self) -> u64 {
        self.head[1].load(Relaxed)
    }

    #[inline(always)]
    fn bases(&self) -> Row {
        let [first, one, two] = std::array::from_fn(|at| self.head[2 + at].load(Relaxed));
        [first, first, one, two]
    }

    #[inline(always)]
    fn packed<const WIDTH: usize>(&self, index: usize) -> Option<[u64; WIDTH]> {
        let words = chunk::<WIDTH>(self.words, RECORDS_AT + WIDTH * (self.skipped + index))?;
        Some(std::array::from_fn(|at| words[at].load(Relaxed)))
    }

    #[inline(always)]
    fn row<const WIDTH: usize>(&self, index: usize) -> Option<Row> {
        Some(unpack::<K, WIDTH>(&self.packed(index)?, self.bases()))
    }

    #[inline(always)]
    fn assemble([first, last, payload @ ..]: Row) -> K::Record {
        K::assemble(first, last.wrapping_sub(first).wrapping_add(1), payload)
    }

    /// The record at `index`, which is below the length.
    #[inline(always)]
    pub fn record(&self, index: usize) -> Option<K::Record> {
        by_width!(self.row(index)).map(Self::assemble)
    }

    pub fn records(&self) -> Option<Vec<K::Record>> {
        (0..self.len()).map(|index| self.record(index)).collect()
    }

    /// The number of records whose key is at most `key`.
    #[inline(always)]
    pub fn rank(&self, key: K::Key) -> Option<usize> {
        if K::SHAPE.overlapping {
            bisect(0..self.len(), |index| Some(K::key(&self.record(index)?) <= key))
        } else {
            by_width!(self.started_by(K::position(key).coordinate()))
        }
    }

    /// In a disjoint leaf, the number of records that start at or before `position`.
    #[inline(always)]
    fn started_by<const WIDTH: usize>(&self, position: u64) -> Option<usize> {
        let Some(distance) = position.checked_sub(self.origin()) else { return Some(0) };
        let (len, latest) = (usize::from(self.header.len), latest_starting_by::<K, WIDTH>(distance));
        let bucket = self.header.scale.bucket(distance).min(len);
        let before = count_at(self.words, RECORDS_AT + WIDTH * (len + WINDOW), bucket)?;
        let window = self.words.get(RECORDS_AT + WIDTH * before..RECORDS_AT + WIDTH * (before + WINDOW))?;
        let has_started = |index: usize| usize::from(window[WIDTH * index].load(Relaxed) <= latest);
        if has_started(WINDOW - 1) == 1 {
            return search_crowded_bucket(self.words, WIDTH, before..len, latest);
        }
        Some(before + (has_started(0) + has_started(1)) + (has_started(2) + has_started(3)))
    }

    /// In a disjoint leaf, the record that covers `position`, if any.
    #[inline(always)]
    pub fn sole_record(&self, position: u64) -> Option<Option<K::Record>> {
        Some(by_width!(self.last_started_by(position))?.filter(|row| row[1] >= position).map(Self::assemble))
    }

    #[inline(always)]
    fn last_started_by<const WIDTH: usize>(&self, position: u64) -> Option<Option<Row>> {
        match self.started_by::<WIDTH>(position)? {
            0 => Some(None),
            started => self.row::<WIDTH>(started - 1).map(Some),
        }
    }
}

#[cold]
fn search_crowded_bucket(
    words: &Words,
    width: usize,
    among: std::ops::Range<usize>,
    latest: u64,
) -> Option<usize> {
    bisect(among, |index| Some(word(words, RECORDS_AT + width * index)? <= latest))
}
