//! The interval query: every record that meets a range.

use std::iter::FusedIterator;
use std::ops::{Range, RangeInclusive};

use super::kind::TreeKind;
use super::lanes::Span;
use super::node::Node;
use super::path::Path;
use super::tree::Tree;
use crate::error::Result;

const WINDOW: usize = u64::BITS as usize;

/// The entries of one node that are still to be visited.
#[derive(Clone, Copy, Default)]
struct Pending {
    /// Matches among the 64 entries from `window` on, a bit each.
    matches: u64,
    window: u16,
    /// Entries right after the window that have not been looked at.
    beyond: u16,
    /// Parts after those that have not been looked at.
    parts: Bits,
}

impl Pending {
    #[inline(always)]
    fn new<K: TreeKind>(node: &Node<K>, wanted: Span<K::Position>) -> Self {
        let mut pending = Self::default();
        if !node.is_disjoint() {
            pending.parts = Bits(node.parts_meeting(wanted));
        } else if let candidates = node.candidates(wanted)
            && !candidates.is_empty()
        {
            let first = candidates.start;
            pending.open_window(node, candidates, wanted);
            if node.ends_before(first, wanted.first) {
                pending.matches &= !1;
            }
        }
        pending
    }

    /// Looks at as many of `entries` as a window holds, and at any further parts that fit in it.
    #[inline(always)]
    fn open_window<K: TreeKind>(&mut self, node: &Node<K>, entries: Range<usize>, wanted: Span<K::Position>) {
        let (start, limit) = (entries.start, entries.start + WINDOW);
        let end = entries.end.min(limit);
        (self.window, self.beyond) = (start as u16, (entries.end - end) as u16);
        if node.is_disjoint() {
            self.matches = u64::MAX >> (limit - end);
            return;
        }
        self.matches = node.entries_meeting(start..end, wanted);
        while let Some(part) =
            { self.parts }.next().map(|part| node.entries_of_part(part)).filter(|part| part.end <= limit)
        {
            self.parts.next();
            self.matches |= node.entries_meeting(part.clone(), wanted) << (part.start - start);
        }
        if !node.is_leaf() && self.matches.count_ones() > 1 {
            self.warm_children(node, wanted);
        }
    }

    /// Touches what the matching children will be searched for, so that their cache misses overlap.
    #[inline(always)]
    fn warm_children<K: TreeKind>(self, node: &Node<K>, wanted: Span<K::Position>) {
        let children = || {
            let mut rest = self;
            std::iter::from_fn(move || rest.take_match()).filter_map(|index| node.kept_child(index))
        };
        children().for_each(Node::touch_summary);
        children().for_each(|child| child.touch_parts(Bits(child.parts_meeting(wanted))));
    }

    #[inline(always)]
    fn take_match(&mut self) -> Option<usize> {
        let bit = (self.matches != 0).then(|| self.matches.trailing_zeros() as usize)?;
        self.matches &= self.matches - 1;
        Some(usize::from(self.window) + bit)
    }

    #[inline(always)]
    fn has_more_windows(&self) -> bool {
        self.beyond != 0 || self.parts.0 != 0
    }

    /// Opens windows until one has matches. False if none is left.
    #[inline(always)]
    fn find_matches<K: TreeKind>(&mut self, node: &Node<K>, wanted: Span<K::Position>) -> bool {
        while self.matches == 0 {
            let after_window = usize::from(self.window) + WINDOW;
            let entries = match self.beyond {
                0 => match self.parts.next() {
                    Some(part) => node.entries_of_part(part),
                    None => return false,
                },
                beyond => after_window..after_window + usize::from(beyond),
            };
            self.open_window(node, entries, wanted);
        }
        true
    }
}

/// The bits that are set, from the lowest up.
#[derive(Clone, Copy, Default)]
struct Bits(u32);

impl Iterator for Bits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lowest = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(lowest)
    }
}

/// The records that meet a range, whole and in key order. Ends after an error.
///
/// Several children of a node can match, and high keys are in no order, so this is a pruned
/// depth-first walk rather than one descent.
pub struct Overlapping<'a, K: TreeKind> {
    path: Path<'a, K, Pending>,
    wanted: Span<K::Position>,
}

impl<'a, K: TreeKind> Overlapping<'a, K> {
    #[inline]
    pub(super) fn new(tree: &'a Tree<K>, range: RangeInclusive<K::Position>) -> Self {
        let mut query = Self { path: Path::new(tree), wanted: Span::default() };
        query.aim(tree, range);
        query
    }

    /// Starts again with another range, in this tree or another of its kind.
    #[inline]
    pub fn aim(&mut self, tree: &'a Tree<K>, range: RangeInclusive<K::Position>) {
        let wanted = Span { first: *range.start(), last: *range.end() };
        // While only one child can match, there is nothing to come back to, and no path to keep.
        let mut node = &tree.root;
        while !node.is_leaf()
            && node.is_disjoint()
            && let candidates = node.candidates(wanted)
            && candidates.len() == 1
            && let Some(child) = node.kept_child(candidates.start)
        {
            node = child;
        }
        self.wanted = wanted;
        self.path.restart_below(tree, node);
        *self.path.top().1 = if range.is_empty() { Pending::default() } else { Pending::new(node, wanted) };
    }

    #[cold]
    fn finish(&mut self) {
        self.path.restart();
        *self.path.top().1 = Pending::default();
    }

    /// Passes the next records to `visit`, up to `limit` of them. For many, this is quicker than iterating.
    #[inline(always)]
    pub fn visit(&mut self, mut limit: usize, mut visit: impl FnMut(K::Record)) -> Result<()> {
        loop {
            let at_start = self.path.is_at_start();
            let (node, stored) = self.path.top();
            if node.is_leaf() {
                let mut pending = *stored;
                while limit > 0
                    && let Some(index) = pending.take_match()
                {
                    visit(node.record(index));
                    limit -= 1;
                }
                stored.matches = pending.matches;
                if at_start && !pending.has_more_windows() {
                    return Ok(());
                }
            }
            if limit == 0 || !self.find_matching_leaf()? {
                return Ok(());
            }
        }
    }

    /// Goes on until the deepest node is a leaf with matches in its window. False if there is none.
    #[inline(never)]
    fn find_matching_leaf(&mut self) -> Result<bool> {
        loop {
            let (node, pending) = self.path.top();
            if !pending.find_matches(node, self.wanted) {
                if self.path.ascend() {
                    continue;
                }
                return Ok(false);
            }
            let Some(index) = (!node.is_leaf()).then(|| pending.take_match()).flatten() else {
                return Ok(true);
            };
            self.path.descend(index).inspect_err(|_| self.finish())?;
            let (child, pending) = self.path.top();
            *pending = Pending::new(child, self.wanted);
        }
    }
}

impl<K: TreeKind> Iterator for Overlapping<'_, K> {
    type Item = Result<K::Record>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut found = None;
        self.visit(1, |record| found = Some(record)).map(|()| found).transpose()
    }
}

impl<K: TreeKind> FusedIterator for Overlapping<'_, K> {}
