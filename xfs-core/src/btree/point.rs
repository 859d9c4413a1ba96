//! The point query: the records that cover one position, from one descent to one leaf.
//!
//! This is the question that programs ask millions of times. It keeps no path, and gives up as soon
//! as a node is not in the cache. The interval query (`overlap.rs`) then answers, and fills the cache.
//!
//! In an rmap tree, a block's owners can lie in many leaves, since a long mapping sorts by its start:
//!
//! ```text
//!   leaf 1   a=============================      b====
//!   leaf 2            c======   d==========
//!   leaf 3                              e=========   f===
//!                                         ^ owned by a, d and e
//! ```
//!
//! So the cached copy of a leaf *carries* the earlier records that reach its first block: here leaf 3
//! carries a and d. Any earlier record that covers a later block covers that first block too. The last
//! leaf that starts at or before a position therefore has the whole answer, and its slot is marked
//! self-contained. The carried records come from an interval query, so all its checks apply to them.

use super::cache::{Address, Held, Mark};
use super::kind::{Coordinate, TreeKind};
use super::node::{Branch, Leaf, Matches, Span};
use super::overlap::Overlapping;
use super::path::{Descent, Path};
use super::tree::Tree;
use crate::error::Result;

/// One position of a [`Tree`], from [`Tree::at`] or [`Tree::at_each`].
pub struct Point<'a, K: TreeKind> {
    tree: &'a Tree<K>,
    position: u64,
    leaf: Option<Held<'a>>,
}

impl<K: TreeKind> Clone for Point<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K: TreeKind> Copy for Point<'_, K> {}

impl<K: TreeKind> Tree<K> {
    /// The quickest way to the records that cover one position: on the rmap tree, the owners of a block.
    #[inline(always)]
    pub fn at(&self, position: K::Position) -> Point<'_, K> {
        let position = position.coordinate();
        Point { tree: self, position, leaf: self.cached_leaf(position) }
    }

    /// The leaf with all the records that cover `position`, if the cache seems to have it.
    ///
    /// Its address is the oldest on the way down. While the cache holds that, it holds them all.
    #[inline(always)]
    pub(super) fn cached_leaf(&self, position: u64) -> Option<Held<'_>> {
        let (mut node, mut oldest) = (Held::permanent(&self.root), Address::PERMANENT);
        for below in (1..self.levels).rev() {
            let child = Branch::<K>::new(node.words)?.child_at(position)?;
            node = self.cache().at(child.address())?;
            oldest = oldest.min(node.address);
            let distance = position.wrapping_sub(child.start());
            match below {
                1 => Leaf::<K>::prefetch(node.words, child.header(), distance),
                // The few branches of a lower tree stay in the processor's cache.
                _ if self.levels > 3 => Branch::<K>::prefetch(node.words, child.header(), distance),
                _ => {}
            }
        }
        let is_enough = !K::SHAPE.overlapping || node.address.has(Mark::SelfContained);
        is_enough.then_some(Held { address: oldest, ..node })
    }

    /// Tries to make the leaf for `position` self-contained. Whatever fails here is left to the query to report.
    pub(super) fn prepare_leaf(&self, position: u64) -> Option<()> {
        if !K::SHAPE.overlapping || !self.cache().has_room() {
            return None;
        }
        let mut path = Path::new(self, ());
        while !path.is_at_leaf() {
            let (index, address) = path
                .branch(|branch| branch.child_at(position).map(|child| (child.index, child.address())))
                .ok()?;
            // An earlier point of the same batch may have prepared it since this one looked.
            let is_prepared = address.has(Mark::SelfContained) && self.cache().holds(address);
            if is_prepared || address.has(Mark::NeedsWalk) {
                return None;
            }
            if path.descend(index, Descent::ByKey).is_err() {
                // A failing disk takes seconds over each attempt, and the query may not need that block.
                path.mark_child(index, address, Mark::NeedsWalk);
                return None;
            }
        }
        if path.node().address == Address::PERMANENT {
            return None;
        }
        let own = path.leaf(|leaf| leaf.records()).ok()?;
        let index = path.ascend()?;
        let address = path.branch(|branch| branch.address(index)).ok()?;
        let mark = match self.records_reaching(own.first()?) {
            Some(carried) if carried.is_empty() => Mark::SelfContained,
            Some(carried) => {
                let leaf = Leaf::<K>::build(&[&carried[..], &own].concat(), carried.len());
                path.put_child(index, &leaf, Mark::SelfContained);
                // This sticks only if the new leaf has not taken the slot.
                Mark::NeedsWalk
            }
            None => Mark::NeedsWalk,
        };
        path.mark_child(index, address, mark);
        Some(())
    }

    /// The records before `first` that cover its first position, unless that has too many or a block fails.
    fn records_reaching(&self, first: &K::Record) -> Option<Vec<K::Record>> {
        let (most, mut found) = (Leaf::<K>::MAX_CARRIED, Vec::new());
        let mut query = Overlapping::walking(self, Span::at(Span::of::<K>(first).first));
        query.visit(most + 1, |record| found.push(record)).ok()?;
        (found.len() <= most)
            .then(|| found.into_iter().filter(|record| K::key(record) < K::key(first)).collect())
    }
}

impl<'a, K: TreeKind> Point<'a, K> {
    /// Passes `visit` the records that cover it, whole and in key order.
    ///
    /// Once the blocks on its way are cached, this takes no lock and allocates nothing.
    #[inline(always)]
    pub fn visit(self, mut visit: impl FnMut(K::Record)) -> Result<()> {
        if let Some(held) = self.leaf
            && let Some(leaf) = Leaf::<K>::with_carried(held.words).filter(Leaf::is_disjoint)
            && let Some(record) = leaf.sole_record(self.position)
            && self.tree.cache().holds(held.address)
        {
            record.into_iter().for_each(&mut visit);
            return Ok(());
        }
        visit_many(self.tree, self.position, self.leaf, visit)
    }
}

/// Apart from the query in a disjoint leaf, so that its loop does not cost that one registers.
#[inline(never)]
fn visit_many<K: TreeKind>(
    tree: &Tree<K>,
    position: u64,
    leaf: Option<Held<'_>>,
    mut visit: impl FnMut(K::Record),
) -> Result<()> {
    let mut left = usize::MAX;
    if leaf.and_then(|leaf| LeafSearch::new(leaf).visit(tree, position, &mut left, &mut visit)).is_some() {
        return Ok(());
    }
    visit_by_walk(tree, position, usize::MAX - left, visit)
}

/// Answers after a cache miss, which may have come when `given` records were out already.
#[cold]
#[inline(never)]
fn visit_by_walk<K: TreeKind>(
    tree: &Tree<K>,
    position: u64,
    given: usize,
    visit: impl FnMut(K::Record),
) -> Result<()> {
    tree.prepare_leaf(position);
    let mut query = Overlapping::walking(tree, Span::at(position));
    query.visit(given, drop)?;
    query.visit(usize::MAX, visit)
}

/// How far a point query has come in a self-contained leaf.
pub(super) struct LeafSearch<'a> {
    leaf: Held<'a>,
    matches: Matches,
}

impl<'a> LeafSearch<'a> {
    #[inline(always)]
    pub fn new(leaf: Held<'a>) -> Self {
        Self { leaf, matches: Matches::UNKNOWN }
    }

    /// Passes on more records, and counts them off `limit`. `None` if the leaf has been evicted.
    #[inline(always)]
    pub fn visit<K: TreeKind>(
        &mut self,
        tree: &Tree<K>,
        position: u64,
        limit: &mut usize,
        visit: &mut impl FnMut(K::Record),
    ) -> Option<()> {
        if self.matches.is_used_up() {
            return Some(());
        }
        let (cache, Held { words, address }) = (tree.cache(), self.leaf);
        let is_intact = || cache.holds(address);
        Leaf::<K>::with_carried(words)?.visit(
            (&mut self.matches, limit),
            Span::at(position),
            is_intact,
            visit,
        )
    }
}
