//! A verified block, in the form that searches fastest.
//!
//! A lookup's time goes to cache misses and mispredicted branches. So a node cuts its entries into
//! at most sixteen parts and keeps their bounds inline, in its parent's slot, and a search touches
//! only the parts that matter. Most nodes are *disjoint*: no entry overlaps the next, even in an rmap
//! tree. They keep their entries' starts in a dense column, and an entry is fetched only once found.

use std::hint::black_box;
use std::ops::Range;
use std::sync::OnceLock;

use super::kind::TreeKind;
use super::lanes::{LANES, Lanes, Span};
use super::verify::{Entries, Link};

#[repr(C)]
pub(super) struct Node<K: TreeKind> {
    /// How far any entry of each part reaches. A disjoint node never looks at it, so it comes first, off the hot lines.
    part_lasts: Lanes<K::Position>,
    /// Where the first entry of each part starts.
    part_firsts: Lanes<K::Position>,
    /// Where each entry starts. Empty unless the node is disjoint.
    starts: Box<[Lanes<K::Position>]>,
    /// Empty unless this is a leaf.
    pub records: Box<[K::Record]>,
    pub branch: Option<Box<Branch<K>>>,
    len: u16,
    /// In a disjoint node, a multiple of the lanes.
    part_len: u16,
    part_count: u8,
    disjoint: bool,
}

/// The entries of a node above the leaves, a column for each use.
pub(super) struct Branch<K: TreeKind> {
    pub children: Box<[OnceLock<Node<K>>]>,
    spans: Box<[Span<K::Position>]>,
    pub links: Box<[Link<K>]>,
}

#[inline(always)]
fn span_of<K: TreeKind>(record: &K::Record) -> Span<K::Position> {
    Span { first: K::position(K::key(record)), last: K::position(K::high_key(record)) }
}

impl<K: TreeKind> Node<K> {
    pub fn new(Entries { records, links }: Entries<K>) -> Self {
        let span_of_link = |link: &Link<K>| {
            Some(Span { first: K::position(link.low?), last: K::position(link.high.or(link.low)?) })
        };
        let spans: Vec<_> =
            records.iter().map(span_of::<K>).chain(links.iter().filter_map(span_of_link)).collect();
        let disjoint = spans.windows(2).all(|pair| pair[0].last < pair[1].first);
        let shortest_part = spans.len().div_ceil(LANES).max(1);
        let part_len = if disjoint { shortest_part.next_multiple_of(LANES) } else { shortest_part };
        let parts = spans.chunks(part_len);
        let starts = spans
            .chunks(LANES)
            .filter(|_| disjoint)
            .map(|group| Lanes::new(group.iter().map(|span| span.first)));
        Self {
            part_lasts: Lanes::new(parts.clone().filter_map(|part| part.iter().map(|span| span.last).max())),
            part_firsts: Lanes::new(parts.clone().map(|part| part[0].first)),
            starts: starts.collect(),
            records: records.into(),
            len: spans.len() as u16,
            part_len: part_len as u16,
            part_count: parts.len() as u8,
            disjoint,
            branch: (!links.is_empty()).then(|| {
                let children = links.iter().map(|_| OnceLock::new()).collect();
                Box::new(Branch { children, spans: spans.into(), links: links.into() })
            }),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub fn is_disjoint(&self) -> bool {
        !K::SHAPE.overlapping || self.disjoint
    }

    /// The memory that keeping this node takes, beyond its parent's slot.
    pub fn footprint(&self) -> usize {
        let of_branch = |branch: &Branch<K>| {
            size_of_val(branch)
                + size_of_val(&*branch.children)
                + size_of_val(&*branch.spans)
                + size_of_val(&*branch.links)
        };
        size_of_val(&*self.starts) + size_of_val(&*self.records) + self.branch.as_deref().map_or(0, of_branch)
    }

    /// The child at `index`, if it is in memory.
    #[inline(always)]
    pub fn kept_child(&self, index: usize) -> Option<&Self> {
        self.branch.as_ref()?.children.get(index)?.get()
    }

    /// The number of entries whose key is at most `key`.
    #[inline(always)]
    pub fn rank(&self, key: K::Key) -> usize {
        if !K::SHAPE.overlapping {
            return self.rank_of_position(K::position(key));
        }
        match &self.branch {
            Some(branch) => branch.links.partition_point(|link| link.low <= Some(key)),
            None => self.records.partition_point(|record| K::key(record) <= key),
        }
    }

    /// In a disjoint node, the number of entries that start at or before `position`.
    #[inline(always)]
    fn rank_of_position(&self, position: K::Position) -> usize {
        if self.len == 0 || position < self.part_firsts.0[0] {
            return 0;
        }
        let mut group = self.part_firsts.last_at_most(position).min(usize::from(self.part_count) - 1);
        if usize::from(self.part_len) > LANES {
            let groups_per_part = usize::from(self.part_len) / LANES;
            let later = self.starts[group * groups_per_part + 1..].iter().take(groups_per_part - 1);
            group = group * groups_per_part + later.filter(|starts| starts.0[0] <= position).count();
        }
        (group * LANES + self.starts[group].last_at_most(position) + 1).min(self.len())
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
        match &self.branch {
            Some(branch) => K::SHAPE.overlapping && branch.spans[index].last < position,
            None => span_of::<K>(&self.records[index]).last < position,
        }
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

    /// Brings the summary into the CPU's cache. A load that nothing waits for is the prefetch that safe Rust has.
    #[inline(always)]
    pub fn touch_summary(&self) {
        black_box((self.part_lasts.0[0], self.part_firsts.0[0], self.part_firsts.0[LANES - 1]));
    }

    /// The same for the records of one part.
    #[inline(always)]
    pub fn touch_part(&self, part: usize) {
        if let Some(records @ [first, .., last]) = self.records.get(self.entries_of_part(part)) {
            let between = [&records[records.len() / 3], &records[records.len() * 2 / 3]];
            black_box([first, between[0], between[1], last].map(|record| K::position(K::key(record))));
        }
    }

    /// A bit for each of `entries`, at most 64, that meets `wanted`.
    #[inline(always)]
    pub fn entries_meeting(&self, entries: Range<usize>, wanted: Span<K::Position>) -> u64 {
        let push = |bits: u64, span: Span<K::Position>| bits << 1 | u64::from(span.meets(wanted));
        match &self.branch {
            Some(branch) => branch.spans[entries].iter().copied().rfold(0, push),
            None => self.records[entries].iter().map(span_of::<K>).rfold(0, push),
        }
    }
}
