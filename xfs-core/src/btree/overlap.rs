//! The interval query: every record that meets a range.

use std::iter::FusedIterator;
use std::ops::RangeInclusive;

use fearless_simd::{Simd, dispatch};

use super::kind::TreeKind;
use super::node::{Branch, Matches, Node, Span};
use super::path::{Descent, Path};
use super::tree::Tree;
use crate::error::Result;

/// The records that meet a range, whole and in key order. Ends after an error.
///
/// Several children of a node can match, and high keys are in no order, so this is a pruned
/// depth-first walk rather than one descent.
pub struct Overlapping<'a, K: TreeKind> {
    /// The state is the matches of each node that are still to be visited.
    path: Path<'a, K, Matches>,
    wanted: Span,
}

impl<'a, K: TreeKind> Overlapping<'a, K> {
    #[inline]
    pub(super) fn new(tree: &'a Tree<K>, range: RangeInclusive<K::Position>) -> Self {
        let mut query = Self { path: Path::new(tree), wanted: Span::default() };
        query.aim(tree, range);
        query
    }

    /// The part of the answer that lies below a kept node.
    pub(super) fn below(tree: &'a Tree<K>, node: &'a Node<K>, wanted: Span) -> Self {
        let mut query = Self { path: Path::new(tree), wanted };
        query.start_below(tree, node, wanted);
        query
    }

    /// Starts again with another range, in this tree or another of its kind.
    #[inline(always)]
    pub fn aim(&mut self, tree: &'a Tree<K>, range: RangeInclusive<K::Position>) {
        if range.is_empty() {
            self.finish();
        } else {
            self.start_below(tree, &tree.root, Span::between(*range.start(), *range.end()));
        }
    }

    #[inline(always)]
    fn start_below(&mut self, tree: &'a Tree<K>, mut node: &'a Node<K>, wanted: Span) {
        // While only one child can match, there is nothing to come back to, and no path to keep.
        while let Some(child) = node.as_branch().and_then(|branch| branch.sole_child(wanted)) {
            node = child;
        }
        self.wanted = wanted;
        self.path.restart_below(tree, node);
        match node {
            Node::Leaf(leaf) if leaf.is_disjoint() => *self.path.top().1 = leaf.disjoint_matches(0, wanted),
            _ => self.search_with_vectors(),
        }
    }

    #[inline(never)]
    fn search_with_vectors(&mut self) {
        dispatch!(self.path.vectors(), simd => self.search(simd, 0));
    }

    /// Looks for matches in the deepest node.
    #[inline(always)]
    fn search<S: Simd>(&mut self, simd: S, from: usize) {
        let (node, matches) = self.path.top();
        *matches = node.matches(simd, from, self.wanted);
        if let Node::Branch(branch) = node {
            prefetch_leaves(simd, branch, *matches, self.wanted);
        }
    }

    #[cold]
    fn finish(&mut self) {
        self.path.restart();
        *self.path.top().1 = Matches::default();
    }

    /// Passes the next records to `visit`, up to `limit` of them. For many, this is quicker than iterating.
    #[inline(always)]
    pub fn visit(&mut self, mut limit: usize, mut visit: impl FnMut(K::Record)) -> Result<()> {
        loop {
            let at_start = self.path.is_at_start();
            let (node, stored) = self.path.top();
            if let Node::Leaf(leaf) = node {
                let mut matches = *stored;
                while limit > 0
                    && let Some(index) = matches.next()
                {
                    visit(leaf.record(index));
                    limit -= 1;
                }
                stored.bits = matches.bits;
                if at_start && matches.resume == 0 {
                    return Ok(());
                }
            }
            if limit == 0 || !self.find_matching_leaf()? {
                return Ok(());
            }
        }
    }

    /// Goes on until the deepest node is a leaf with matches. False if there is none.
    #[inline(never)]
    fn find_matching_leaf(&mut self) -> Result<bool> {
        dispatch!(self.path.vectors(), simd => self.walk_on(simd))
    }

    #[inline(always)]
    fn walk_on<S: Simd>(&mut self, simd: S) -> Result<bool> {
        loop {
            let (node, matches) = self.path.top();
            if matches.bits != 0 && node.as_leaf().is_some() {
                return Ok(true);
            }
            let from = match (matches.next(), matches.resume) {
                (Some(child), _) => {
                    self.path.descend(child, Descent::ByKey).inspect_err(|_| self.finish()).map(|()| 0)?
                }
                (None, resume @ 1..) => resume.into(),
                (None, 0) if self.path.ascend() => continue,
                (None, 0) => return Ok(false),
            };
            self.search(simd, from);
        }
    }
}

/// Asks the CPU for what the matching leaves will be searched for, so that their cache misses overlap.
#[inline(always)]
fn prefetch_leaves<S: Simd, K: TreeKind>(simd: S, branch: &Branch<K>, matches: Matches, wanted: Span) {
    if !K::SHAPE.overlapping {
        return;
    }
    for index in matches {
        branch.prefetch_child(index);
    }
    for index in matches {
        if let Some(Node::Leaf(leaf)) = branch.kept_child(index) {
            leaf.prefetch(simd, wanted);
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
