//! A node above the leaves: which children a position can lie in.

use std::sync::OnceLock;

use fearless_simd::Simd;

use super::buckets::Scale;
use super::line::{LINE, Probe, line_from};
use super::matches::{Matches, lowest_bits};
use super::span::Span;
use super::{Node, Slot};
use crate::btree::kind::{Coordinate, TreeKind};
use crate::btree::verify::Link;

/// With this many, few buckets hold the ends of two children.
const BUCKETS_PER_CHILD: usize = 4;
/// Where records can overlap, positions have this many bits.
const HALF: u32 = u32::BITS;
const LOW_HALF: u64 = (1 << HALF) - 1;

pub(in crate::btree) struct Branch<K: TreeKind> {
    pub children: Box<[Slot<K>]>,
    pub links: Box<[Link<K>]>,
    /// Each child's last position, with its first in the upper half if children can overlap. Then a line of padding.
    bounds: Box<[u64]>,
    /// For each bucket, how many of the leading children end before it.
    ended_before: Box<[u16]>,
    /// The first child's first position, where the buckets start.
    base: u64,
    scale: Scale,
    /// A child contradicts one of `links`, so the bounds rule out no child.
    pub has_refuted_keys: bool,
}

impl<K: TreeKind> Branch<K> {
    /// There is at least one link.
    pub fn new(links: Vec<Link<K>>) -> Self {
        let coordinate = |key: Option<K::Key>| key.map(|key| K::position(key).coordinate());
        let span_of = |(index, link): (usize, &Link<K>)| {
            // Without a high key, a child has all that comes before the next.
            let before_next = || Some(coordinate(links.get(index + 1)?.low)? - 1);
            let last = coordinate(link.high).or_else(before_next).unwrap_or(u64::MAX);
            Span { first: coordinate(link.low).unwrap_or(0), last }
        };
        let spans: Vec<Span> = links.iter().enumerate().map(span_of).collect();
        Self::with_spans(links, &spans)
    }

    /// Where records overlap, a branch whose children all match any position.
    pub fn with_refuted_keys(links: Vec<Link<K>>) -> Self {
        let spans = vec![Span { first: 0, last: LOW_HALF }; links.len()];
        Self { has_refuted_keys: true, ..Self::with_spans(links, &spans) }
    }

    fn with_spans(links: Vec<Link<K>>, spans: &[Span]) -> Self {
        let word =
            |span: &Span| if K::SHAPE.overlapping { span.first << HALF | span.last } else { span.last };

        // The last child's end is often far away or unknown, so the buckets stop at its start.
        let (base, buckets) = (spans[0].first, BUCKETS_PER_CHILD * spans.len());
        let scale = Scale::new(spans[spans.len() - 1].first - base, buckets);
        let ended_before = scale.counts_before(spans.iter().map(|span| span.last - base));
        Self {
            children: links.iter().map(|_| Slot(OnceLock::new())).collect(),
            links: links.into(),
            bounds: spans.iter().map(word).chain([u64::MAX; LINE]).collect(),
            ended_before: ended_before.take(buckets).map(|count| count as u16).collect(),
            base,
            scale,
            has_refuted_keys: false,
        }
    }

    pub fn footprint(&self) -> usize {
        let Self { children, links, bounds, ended_before, .. } = self;
        size_of_val(&**children)
            + size_of_val(&**links)
            + size_of_val(&**bounds)
            + size_of_val(&**ended_before)
    }

    /// The child at `index`, if it is in memory.
    #[inline(always)]
    pub fn kept_child(&self, index: usize) -> Option<&Node<K>> {
        self.children.get(index)?.0.get()
    }

    /// Asks the CPU for a child's slot.
    #[inline(always)]
    pub fn prefetch_child(&self, index: usize) {
        prefetch_index::prefetch_index(&self.children, index);
    }

    /// At least so many of the leading children end before `position`.
    #[inline(always)]
    fn surely_ended(&self, position: u64) -> usize {
        let bucket = self.scale.bucket(position.saturating_sub(self.base));
        self.ended_before[bucket.min(self.ended_before.len() - 1)].into()
    }

    /// Where children cannot overlap, the one that `position` belongs to.
    #[inline(always)]
    fn child_at(&self, position: u64) -> usize {
        // The roots in inodes are mostly this small, and every lookup passes through one.
        let ended = if self.children.len() <= 2 { 0 } else { self.surely_ended(position) };
        match self.bounds[ended..] {
            [this, next, ..] if next >= position => ended + usize::from(this < position),
            _ => self.search_crowded_bucket(position),
        }
    }

    #[cold]
    fn search_crowded_bucket(&self, position: u64) -> usize {
        self.bounds.partition_point(|&last| last < position)
    }

    /// The last child whose first key is at most `key`; the first if there is none.
    #[inline(always)]
    pub fn child_for(&self, key: K::Key) -> usize {
        if K::SHAPE.overlapping {
            self.links[1..].partition_point(|link| link.low <= Some(key))
        } else {
            self.child_at(K::position(key).coordinate())
        }
    }

    /// See [`Node::matches`].
    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, from: usize, wanted: Span) -> Matches {
        if !K::SHAPE.overlapping {
            let end = self.child_at(wanted.last) + 1;
            return Matches::all_of(from.max(self.child_at(wanted.first))..end);
        }
        let start = if from == 0 { self.surely_ended(wanted.first) } else { from };
        let probe = Probe {
            latest_start: wanted.last << HALF | LOW_HALF,
            end_mask: LOW_HALF,
            earliest_end: wanted.first,
        };
        let words = line_from(&self.bounds, start).expect("padding follows the last child");
        let left = self.children.len() - start;
        let more = left > LINE && words[LINE - 1] <= probe.latest_start;
        let bits = probe.meeting(simd, words) & lowest_bits(left.min(LINE));
        Matches::new(start, bits, more.then_some(start + LINE))
    }

    /// The child that has all the records that meet `wanted`, if it is in memory and a glance tells that it does.
    #[inline(always)]
    pub fn sole_child(&self, wanted: Span) -> Option<&Node<K>> {
        if !K::SHAPE.overlapping {
            let index = self.child_at(wanted.first);
            return self
                .kept_child(index)
                .filter(|_| wanted.first == wanted.last || self.bounds[index] >= wanted.last);
        }
        let ended = self.surely_ended(wanted.first);
        let [this, next, third, ..] = self.bounds[ended..] else { return None };
        let passed = this & LOW_HALF < wanted.first;
        let following = std::hint::select_unpredictable(passed, third, next);
        if following >> HALF > wanted.last { self.kept_child(ended + usize::from(passed)) } else { None }
    }
}
