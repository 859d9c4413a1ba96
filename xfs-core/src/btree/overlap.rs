//! The interval query: every record that meets a range.

use std::iter::FusedIterator;
use std::ops::RangeInclusive;

use super::kind::TreeKind;
use super::node::{Node, Span};
use super::path::Path;
use super::tree::Tree;
use crate::error::Result;

/// The entries of one node that are still to be visited.
#[derive(Clone, Copy, Default)]
struct Pending {
    /// Matches among the entries from `window` on, a bit each.
    matches: u64,
    window: u16,
    /// Entries of the current group that lie beyond the window.
    beyond: u16,
    /// Groups that have not been looked at, a bit each.
    groups: u32,
}

impl Pending {
    #[inline(always)]
    fn next<K: TreeKind>(&mut self, node: &Node<K>, wanted: Span<K::Position>) -> Option<usize> {
        const WINDOW: usize = u64::BITS as usize;
        while self.matches == 0 {
            let entries = if self.beyond > 0 {
                let start = usize::from(self.window) + WINDOW;
                start..start + usize::from(self.beyond)
            } else if self.groups != 0 {
                let group = self.groups.trailing_zeros() as usize;
                self.groups &= self.groups - 1;
                node.group(group)
            } else {
                return None;
            };
            let window = entries.start..entries.end.min(entries.start + WINDOW);
            (self.window, self.beyond) = (window.start as u16, (entries.end - window.end) as u16);
            self.matches = node.entries_meeting(window, node.candidates(wanted));
        }
        let index = usize::from(self.window) + self.matches.trailing_zeros() as usize;
        self.matches &= self.matches - 1;
        Some(index)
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
        self.wanted = Span { first: *range.start(), last: *range.end() };
        self.path.restart(tree);
        self.begin_node();
        if range.is_empty() {
            self.finish();
        }
    }

    #[inline(always)]
    fn begin_node(&mut self) {
        let (node, pending) = self.path.top();
        *pending =
            Pending { groups: node.groups_meeting(node.candidates(self.wanted)), ..Pending::default() };
    }

    #[cold]
    fn finish(&mut self) {
        self.path.restart(self.path.tree());
        *self.path.top().1 = Pending::default();
    }
}

impl<K: TreeKind> Iterator for Overlapping<'_, K> {
    type Item = Result<K::Record>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (node, pending) = self.path.top();
            let Some(index) = pending.next(node, self.wanted) else {
                if self.path.ascend() {
                    continue;
                }
                return None;
            };
            if let Some(&record) = node.records.get(index) {
                return Some(Ok(record));
            }
            if let Err(error) = self.path.descend(index) {
                self.finish();
                return Some(Err(error));
            }
            self.begin_node();
        }
    }
}

impl<K: TreeKind> FusedIterator for Overlapping<'_, K> {}
