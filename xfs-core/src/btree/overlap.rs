//! The interval query: every record that meets a range.
//!
//! Records sort by where they start. In an rmap tree they may end anywhere, so each link also has a
//! high key, the furthest that anything below it reaches (`XFS_BTGEO_OVERLAPPING` in the kernel).
//! High keys are in no order, so a query is a pruned depth-first walk rather than one descent:
//!
//! ```text
//!   wanted                     [=====]
//!   child 0   [===========================]         entered
//!   child 1       [======]                          passed by: it ends too early
//!   child 2                [=======]                entered
//!   child 3                             [======]    it starts too late, as all after it do
//! ```
//!
//! The invariant: each node on the path holds the matches in it that are still to be visited, and
//! all that lies to their left has been given. A single position takes the shortcut of `point.rs`.

use std::iter::FusedIterator;
use std::ops::RangeInclusive;

use super::cache::Held;
use super::kind::TreeKind;
use super::node::{Leaf, Matches, Span};
use super::path::{Descent, Path};
use super::point::LeafSearch;
use super::tree::Tree;
use crate::error::Result;

/// The records that meet a range, whole and in key order. Ends after an error.
pub struct Overlapping<'a, K: TreeKind> {
    path: Path<'a, K, Matches>,
    wanted: Span,
    method: Method<'a>,
}

enum Method<'a> {
    Walk,
    /// A single position, in the leaf that seems to have all its records.
    Leaf {
        search: LeafSearch<'a>,
        given: usize,
    },
    /// A single position that has no such leaf yet.
    Miss,
}

impl<'a, K: TreeKind> Overlapping<'a, K> {
    #[inline]
    pub(super) fn new(tree: &'a Tree<K>, range: RangeInclusive<K::Position>) -> Self {
        let mut query = Self::walking(tree, Span::default());
        query.aim(tree, range);
        query
    }

    /// A query that takes no shortcut.
    #[inline]
    pub(super) fn walking(tree: &'a Tree<K>, wanted: Span) -> Self {
        Self { path: Path::new(tree, Matches::UNKNOWN), wanted, method: Method::Walk }
    }

    /// Starts again with another range, in this tree or another of its kind.
    #[inline]
    pub fn aim(&mut self, tree: &'a Tree<K>, range: RangeInclusive<K::Position>) {
        self.wanted = Span::between(*range.start(), *range.end());
        self.path.restart(tree);
        *self.path.state() = if range.is_empty() { Matches::NONE } else { Matches::UNKNOWN };
        self.method = match !range.is_empty() && range.start() == range.end() {
            true => tree
                .cached_leaf(self.wanted.first)
                .map_or(Method::Miss, |leaf| Method::Leaf { search: LeafSearch::new(leaf), given: 0 }),
            false => Method::Walk,
        };
    }

    /// Passes the next records to `visit`, up to `limit` of them. For many, this is quicker than iterating.
    #[inline]
    pub fn visit(&mut self, limit: usize, mut visit: impl FnMut(K::Record)) -> Result<()> {
        let mut left = limit;
        match &mut self.method {
            Method::Walk => {}
            Method::Miss => self.turn_to_walking(0)?,
            Method::Leaf { search, given } => {
                let outcome = search.visit(self.path.tree, self.wanted.first, &mut left, &mut visit);
                *given += limit - left;
                match (outcome, *given) {
                    (Some(()), _) => return Ok(()),
                    (None, given) => self.turn_to_walking(given)?,
                }
            }
        }
        self.walk(left, &mut visit)
    }

    /// Starts the walk after the `given` records that the shortcut has passed on.
    #[cold]
    fn turn_to_walking(&mut self, given: usize) -> Result<()> {
        self.method = Method::Walk;
        self.path.tree.prepare_leaf(self.wanted.first);
        self.walk(given, &mut drop)
    }

    #[inline(never)]
    fn walk(&mut self, mut limit: usize, visit: &mut impl FnMut(K::Record)) -> Result<()> {
        while limit > 0 && self.find_matching_leaf().inspect_err(|_| self.finish())? {
            let (mut matches, cache) = (*self.path.state(), self.path.tree.cache());
            let Held { words, address } = self.path.node();
            let outcome = Leaf::<K>::new(words).and_then(|leaf| {
                leaf.visit((&mut matches, &mut limit), self.wanted, || cache.holds(address), visit)
            });
            *self.path.state() = matches;
            if outcome.is_none() {
                self.path.recover().inspect_err(|_| self.finish())?;
            }
        }
        Ok(())
    }

    /// Goes on until the deepest node is a leaf that may have more. False if there is none.
    fn find_matching_leaf(&mut self) -> Result<bool> {
        let (path, wanted) = (&mut self.path, self.wanted);
        loop {
            let matches = *path.state();
            *path.state() = match (matches.first(), matches.resume()) {
                _ if path.is_at_leaf() && !matches.is_used_up() => return Ok(true),
                (Some(child), _) => {
                    path.state().drop_first();
                    path.descend(child, Descent::ByKey)?;
                    Matches::UNKNOWN
                }
                (None, Some(from)) => path.branch(|branch| branch.matches(from, wanted))?,
                (None, None) if path.ascend().is_some() => continue,
                (None, None) => return Ok(false),
            };
        }
    }

    #[cold]
    fn finish(&mut self) {
        self.path.restart(self.path.tree);
        *self.path.state() = Matches::NONE;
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
