//! A verified block, in the form that searches fastest.
//!
//! A lookup's time goes to cache misses, so a node cuts its entries into sixteen groups and keeps
//! each group's bounds inline, in its parent's slot. One vector compare picks the groups, and only
//! their entries are touched.

use std::ops::Range;
use std::sync::OnceLock;

use super::kind::TreeKind;
use super::verify::{Entries, Link};

const GROUPS: usize = 16;

/// An interval with both ends included.
#[derive(Clone, Copy, Default)]
pub(super) struct Span<P> {
    pub first: P,
    pub last: P,
}

impl<P: Copy + Ord> Span<P> {
    #[inline(always)]
    fn meets(self, other: Self) -> bool {
        (self.first <= other.last) & (self.last >= other.first)
    }
}

pub(super) struct Node<K: TreeKind> {
    /// Where each group's first entry starts. Unused groups repeat the last one.
    group_first: [K::Position; GROUPS],
    /// How far any entry of each group reaches.
    group_last: [K::Position; GROUPS],
    group_len: u16,
    group_count: u16,
    /// Empty unless this is a leaf.
    pub records: Box<[K::Record]>,
    pub branch: Option<Box<Branch<K>>>,
}

/// The entries of a node above the leaves, a column for each use.
pub(super) struct Branch<K: TreeKind> {
    spans: Box<[Span<K::Position>]>,
    pub children: Box<[OnceLock<Node<K>>]>,
    pub links: Box<[Link<K>]>,
}

#[inline(always)]
fn span_of<K: TreeKind>(record: &K::Record) -> Span<K::Position> {
    Span { first: K::position(K::key(record)), last: K::position(K::high_key(record)) }
}

impl<K: TreeKind> Node<K> {
    pub fn new(Entries { records, links }: Entries<K>) -> Self {
        // Without a high key, a link's span is just its start; see `candidates`.
        let span_of_link = |link: &Link<K>| {
            let position = |key: Option<K::Key>| key.map(K::position).unwrap_or_default();
            Span { first: position(link.low), last: position(link.high.or(link.low)) }
        };
        let branch = (!links.is_empty()).then(|| {
            let spans = links.iter().map(span_of_link).collect();
            let children = links.iter().map(|_| OnceLock::new()).collect();
            Box::new(Branch { spans, children, links: links.into() })
        });
        let mut node = Self {
            group_first: Default::default(),
            group_last: Default::default(),
            group_len: 0,
            group_count: 0,
            records: records.into(),
            branch,
        };
        node.summarise_groups();
        node
    }

    fn summarise_groups(&mut self) {
        let group_len = self.len().div_ceil(GROUPS).max(1);
        let group_count = self.len().div_ceil(group_len);
        (self.group_len, self.group_count) = (group_len as u16, group_count as u16);
        for group in 0..group_count {
            let entries = self.group(group);
            let first = self.span(entries.start).first;
            self.group_first[group..].fill(first);
            self.group_last[group] = entries.map(|index| self.span(index).last).max().unwrap_or(first);
        }
    }

    fn span(&self, index: usize) -> Span<K::Position> {
        self.branch.as_ref().map_or_else(|| span_of::<K>(&self.records[index]), |branch| branch.spans[index])
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.branch.as_ref().map_or(self.records.len(), |branch| branch.spans.len())
    }

    /// The memory that keeping this node takes, beyond its parent's slot.
    pub fn footprint(&self) -> usize {
        let branch = self.branch.as_deref().map_or(0, |branch| {
            size_of_val(branch)
                + size_of_val(&*branch.spans)
                + size_of_val(&*branch.children)
                + size_of_val(&*branch.links)
        });
        size_of_val(&*self.records) + branch
    }

    #[inline(always)]
    pub fn group(&self, group: usize) -> Range<usize> {
        let start = group * usize::from(self.group_len);
        start..self.len().min(start + usize::from(self.group_len))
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

    /// The number of entries that start at or before `position`.
    #[inline(always)]
    fn rank_of_position(&self, position: K::Position) -> usize {
        let groups = self.group_first.partition_point(|&first| first <= position);
        let group = self.group(groups.min(self.group_count.into()).saturating_sub(1));
        group.start
            + match &self.branch {
                Some(branch) => branch.spans[group].partition_point(|span| span.first <= position),
                None => self.records[group].partition_point(|record| span_of::<K>(record).first <= position),
            }
    }

    /// What entries must meet to hold anything in `wanted`.
    ///
    /// A link without a high key may reach up to the next one, so the last link that starts at or
    /// before `wanted` has to be followed too.
    #[inline(always)]
    pub fn candidates(&self, wanted: Span<K::Position>) -> Span<K::Position> {
        match &self.branch {
            Some(branch) if !K::SHAPE.overlapping => {
                let before = self.rank_of_position(wanted.first).checked_sub(1);
                Span { first: before.map_or(wanted.first, |index| branch.spans[index].first), ..wanted }
            }
            _ => wanted,
        }
    }

    /// A bit for each group with an entry that may meet `wanted`.
    #[inline(always)]
    pub fn groups_meeting(&self, wanted: Span<K::Position>) -> u32 {
        let span = |group: usize| Span { first: self.group_first[group], last: self.group_last[group] };
        let bits = (0..GROUPS).fold(0, |bits, group| bits | u32::from(span(group).meets(wanted)) << group);
        bits & ((1 << self.group_count) - 1)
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
