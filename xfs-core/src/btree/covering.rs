//! Many point queries in step, so that they wait for memory together rather than one after another.
//!
//! A group of points goes down a level at a time. At each level the loads of different points are
//! independent, and the processor overlaps them. Only blocks that are kept are entered this way;
//! what lies below any other is left to the ordinary query.

use fearless_simd::{Simd, dispatch};

use super::kind::{Coordinate, TreeKind};
use super::node::{Branch, Node, Span};
use super::overlap::Overlapping;
use super::tree::Tree;
use crate::error::{Error, Result};

/// More than a processor has misses in flight, and few enough that what they fetch stays in its first cache.
const GROUP: usize = 32;
/// A block can have any number of owners, so the memory for a level needs a bound.
const MAX_LEADS: usize = 32 * GROUP;

impl<K: TreeKind> Tree<K> {
    /// Passes `visit` the records that cover each of many points in turn, in key order; none if a point has none.
    ///
    /// The points may lie in different trees of one kind. It stops at the first error, whether that
    /// comes from `visit` or from the next point's blocks. This is faster than a query for each
    /// point, most of all in a tree that is larger than the processor's cache.
    #[inline]
    pub fn covering<'a, E: From<Error>>(
        points: impl IntoIterator<Item = (&'a Self, K::Position)>,
        mut visit: impl FnMut(&[K::Record]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut points = points.into_iter().fuse();
        let mut group = Group { leads: Vec::with_capacity(GROUP), spare: Vec::new(), records: Vec::new() };
        loop {
            group.leads.clear();
            let mut height = 0;
            for (point, (tree, position)) in (0..GROUP).zip(&mut points) {
                group.leads.push(Lead { point, position: position.coordinate(), tree, node: &tree.root });
                height = height.max(tree.height());
            }
            let Some(first) = group.leads.first() else { return Ok(()) };
            dispatch!(first.tree.vectors, simd => group.answer(simd, height, &mut visit))?;
        }
    }
}

/// A node that may have records for a point.
struct Lead<'a, K: TreeKind> {
    point: usize,
    position: u64,
    tree: &'a Tree<K>,
    node: &'a Node<K>,
}

impl<'a, K: TreeKind> Lead<'a, K> {
    /// Adds a lead for each matching child, unless one is not kept or there is no room.
    #[inline(always)]
    fn add_children<S: Simd>(&self, simd: S, branch: &'a Branch<K>, leads: &mut Vec<Self>) -> Option<()> {
        let mut from = 0;
        while leads.len() < MAX_LEADS {
            let matches = branch.matches(simd, from, Span::at(self.position));
            for index in matches {
                leads.push(Self { node: branch.kept_child(index)?, ..*self });
            }
            from = matches.resume.into();
            if from == 0 {
                return Some(());
            }
        }
        None
    }

    /// Appends the point's records below this node.
    #[inline(always)]
    fn collect<S: Simd>(&self, simd: S, records: &mut Vec<K::Record>) -> Result<()> {
        let Node::Leaf(leaf) = self.node else { return self.collect_from_subtree(records) };
        let mut from = 0;
        loop {
            let matches = leaf.matches(simd, from, Span::at(self.position));
            for index in matches {
                records.push(leaf.record(index));
            }
            from = matches.resume.into();
            if from == 0 {
                return Ok(());
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn collect_from_subtree(&self, records: &mut Vec<K::Record>) -> Result<()> {
        let mut query = Overlapping::below(self.tree, self.node, Span::at(self.position));
        query.visit(usize::MAX, |record| records.push(record))
    }
}

struct Group<'a, K: TreeKind> {
    /// In the order of the answer, and at least one for each point.
    leads: Vec<Lead<'a, K>>,
    spare: Vec<Lead<'a, K>>,
    /// Of one point.
    records: Vec<K::Record>,
}

impl<K: TreeKind> Group<'_, K> {
    #[inline(always)]
    fn answer<S: Simd, E: From<Error>>(
        &mut self,
        simd: S,
        height: u32,
        visit: &mut impl FnMut(&[K::Record]) -> Result<(), E>,
    ) -> Result<(), E> {
        for _ in 1..height {
            if K::SHAPE.overlapping { self.fan_out(simd) } else { self.step_down() }
        }
        for lead in &self.leads {
            if let Node::Leaf(leaf) = lead.node {
                leaf.prefetch(simd, Span::at(lead.position));
            }
        }
        for (index, lead) in self.leads.iter().enumerate() {
            if !K::SHAPE.overlapping
                && let Node::Leaf(leaf) = lead.node
            {
                visit(leaf.sole_record(lead.position).as_slice())?;
                continue;
            }
            lead.collect(simd, &mut self.records)?;
            if self.leads.get(index + 1).is_none_or(|next| next.point != lead.point) {
                visit(&self.records)?;
                self.records.clear();
            }
        }
        Ok(())
    }

    /// Moves the leads down a level, in a tree where only one child can match.
    #[inline(always)]
    fn step_down(&mut self) {
        for lead in &mut self.leads {
            if let Node::Branch(branch) = lead.node
                && let Some(child) = branch.sole_child(Span::at(lead.position))
            {
                lead.node = child;
            }
        }
    }

    /// The same where several can. A lead stays where it is if none does, to stand for its point.
    #[inline(always)]
    fn fan_out<S: Simd>(&mut self, simd: S) {
        self.spare.clear();
        for lead in &self.leads {
            let before = self.spare.len();
            let whole = match lead.node {
                Node::Branch(branch) => lead.add_children(simd, branch, &mut self.spare).is_some(),
                Node::Leaf(_) => false,
            };
            if !whole || self.spare.len() == before {
                self.spare.truncate(before);
                self.spare.push(Lead { ..*lead });
            }
        }
        std::mem::swap(&mut self.leads, &mut self.spare);
    }
}
