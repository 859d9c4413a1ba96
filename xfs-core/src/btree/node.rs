//! A verified block, in the form that searches fastest.
//!
//! A lookup's time goes to cache misses and mispredicted branches. So a node cuts its packed
//! entries into at most sixteen parts and keeps their bounds inline, in its parent's slot, and a
//! search touches only the parts that matter. Most nodes are *disjoint*, even in an rmap tree: no
//! entry overlaps the next, so a position has one candidate, which is found without a branch.

use std::hint::black_box;
use std::ops::Range;
use std::sync::OnceLock;

use super::kind::{Coordinate, TreeKind};
use super::lanes::{LANES, Lanes, Span, last_at_most};
use super::packed::{Packed, Row};
use super::verify::{Entries, Link};

#[repr(C)]
pub(super) struct Node<K: TreeKind> {
    /// How far any entry of each part reaches. A disjoint node never looks at it, so it comes first, off the hot lines.
    part_lasts: Lanes<K::Position>,
    /// Where the first entry of each part starts.
    part_firsts: Lanes<K::Position>,
    entries: Packed,
    pub branch: Option<Box<Branch<K>>>,
    len: u16,
    /// In a disjoint node, a multiple of the lanes.
    part_len: u16,
    part_count: u8,
    disjoint: bool,
}

/// What a node above the leaves has besides its entries' intervals.
pub(super) struct Branch<K: TreeKind> {
    pub children: Box<[OnceLock<Node<K>>]>,
    pub links: Box<[Link<K>]>,
}

impl<K: TreeKind> Node<K> {
    pub fn new(Entries { records, links }: Entries<K>) -> Self {
        let span = |low: K::Key, high: K::Key| Span { first: K::position(low), last: K::position(high) };
        let of_records = records.iter().map(|record| span(K::key(record), K::high_key(record)));
        let of_links = links.iter().filter_map(|link| Some(span(link.low?, link.high.or(link.low)?)));
        let spans: Vec<_> = of_records.chain(of_links).collect();
        let row = |(index, span): (usize, &Span<K::Position>)| -> Row {
            let [first, second] = records.get(index).map_or([0; 2], K::payload);
            [span.first.coordinate(), span.last.coordinate(), first, second]
        };

        let disjoint = spans.windows(2).all(|pair| pair[0].last < pair[1].first);
        let shortest_part = spans.len().div_ceil(LANES).max(1);
        let part_len = if disjoint { shortest_part.next_multiple_of(LANES) } else { shortest_part };
        let parts = spans.chunks(part_len);
        Self {
            part_lasts: Lanes::new(parts.clone().filter_map(|part| part.iter().map(|span| span.last).max())),
            part_firsts: Lanes::new(parts.clone().map(|part| part[0].first)),
            entries: Packed::new(&spans.iter().enumerate().map(row).collect::<Vec<Row>>()),
            branch: (!links.is_empty()).then(|| {
                Box::new(Branch {
                    children: links.iter().map(|_| OnceLock::new()).collect(),
                    links: links.into(),
                })
            }),
            len: spans.len() as u16,
            part_len: part_len as u16,
            part_count: parts.len() as u8,
            disjoint,
        }
    }

    /// What the node was made from.
    pub fn to_entries(&self) -> Entries<K> {
        match &self.branch {
            Some(branch) => Entries { records: Vec::new(), links: branch.links.to_vec() },
            None => Entries {
                records: (0..self.len()).map(|index| self.record(index)).collect(),
                links: Vec::new(),
            },
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub fn is_leaf(&self) -> bool {
        self.branch.is_none()
    }

    #[inline(always)]
    pub fn is_disjoint(&self) -> bool {
        !K::SHAPE.overlapping || self.disjoint
    }

    /// The memory that keeping this node takes, beyond its parent's slot.
    pub fn footprint(&self) -> usize {
        let of_branch = |branch: &Branch<K>| {
            size_of_val(branch) + size_of_val(&*branch.children) + size_of_val(&*branch.links)
        };
        self.entries.footprint() + self.branch.as_deref().map_or(0, of_branch)
    }

    /// A leaf's record at `index`, which is below its length.
    #[inline(always)]
    pub fn record(&self, index: usize) -> K::Record {
        let [start, last, first, second] = self.entries.fields(index);
        K::assemble(start, last - start + 1, [first, second])
    }

    /// The child at `index`, if it is in memory.
    #[inline(always)]
    pub fn kept_child(&self, index: usize) -> Option<&Self> {
        self.branch.as_ref()?.children.get(index)?.get()
    }

    /// The number of entries whose key is at most `key`.
    #[inline(always)]
    pub fn rank(&self, key: K::Key) -> usize {
        if K::SHAPE.overlapping {
            self.rank_by_whole_key(key)
        } else {
            self.rank_of_position(K::position(key))
        }
    }

    fn rank_by_whole_key(&self, key: K::Key) -> usize {
        if let Some(branch) = &self.branch {
            return branch.links.partition_point(|link| link.low <= Some(key));
        }
        let mut open = 0..self.len();
        while !open.is_empty() {
            let middle = open.start.midpoint(open.end);
            open =
                if K::key(&self.record(middle)) <= key { middle + 1..open.end } else { open.start..middle };
        }
        open.start
    }

    /// In a disjoint node, the number of entries that start at or before `position`.
    #[inline(always)]
    fn rank_of_position(&self, position: K::Position) -> usize {
        if self.len == 0 || position < self.part_firsts.0[0] {
            return 0;
        }
        let bound = self.entries.bound(position.coordinate());
        if self.len <= 4 {
            // The roots in inodes are mostly this small, and every lookup passes through one.
            return self.entries.group(0)[..4].iter().filter(|&&word| word <= bound).count().min(self.len());
        }
        let mut group = 0;
        if self.part_count > 1 {
            group = last_at_most(&self.part_firsts.0, position).min(usize::from(self.part_count) - 1);
        }
        if usize::from(self.part_len) > LANES {
            let part = self.entries_of_part(group);
            let later = part.start / LANES + 1..part.end.div_ceil(LANES);
            group = later.start - 1 + later.filter(|&group| self.entries.group(group)[0] <= bound).count();
        }
        (group * LANES + last_at_most(self.entries.group(group), bound) + 1).min(self.len())
    }

    /// In a disjoint node, the entries that start in `wanted`, and the one before, which may reach into it.
    #[inline(always)]
    pub fn candidates(&self, wanted: Span<K::Position>) -> Range<usize> {
        let first = self.rank_of_position(wanted.first);
        first.saturating_sub(1)..if wanted.first == wanted.last {
            first
        } else {
            self.rank_of_position(wanted.last)
        }
    }

    /// Whether the entry at `index` ends before `position`. A link without a high key cannot tell.
    #[inline(always)]
    pub fn ends_before(&self, index: usize, position: K::Position) -> bool {
        (K::SHAPE.overlapping || self.is_leaf()) && self.entries.fields::<2>(index)[1] < position.coordinate()
    }

    /// A bit for each part with an entry that may meet `wanted`.
    #[inline(always)]
    pub fn parts_meeting(&self, wanted: Span<K::Position>) -> u32 {
        self.part_firsts.meeting(&self.part_lasts, wanted) & ((1 << self.part_count) - 1)
    }

    #[inline(always)]
    pub fn entries_of_part(&self, part: usize) -> Range<usize> {
        let start = part * usize::from(self.part_len);
        start..self.len().min(start + usize::from(self.part_len))
    }

    /// A bit for each of `entries`, at most 64 and of a part that may, that meets `wanted`.
    #[inline(always)]
    pub fn entries_meeting(&self, entries: Range<usize>, wanted: Span<K::Position>) -> u64 {
        self.entries
            .meeting(entries, Span { first: wanted.first.coordinate(), last: wanted.last.coordinate() })
    }

    /// Brings the summary into the CPU's cache.
    #[inline(always)]
    pub fn touch_summary(&self) {
        black_box((self.part_lasts.0[0], self.part_firsts.0[0], self.part_firsts.0[LANES - 1]));
    }

    /// The same for the entries of some parts.
    #[inline(always)]
    pub fn touch_parts(&self, parts: impl Iterator<Item = usize>) {
        for entries in parts.map(|part| self.entries_of_part(part)) {
            self.entries.touch(entries.start);
            self.entries.touch(entries.end - 1);
        }
    }
}
