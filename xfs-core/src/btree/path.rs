//! The nodes from a tree's root down to where a query stands.

use fearless_simd::Level;

use super::kind::TreeKind;
use super::node::Node;
use super::tree::{Loaded, Tree};
use super::verify::MAX_HEIGHT;
use crate::error::Result;

/// Why a query enters a child.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Descent {
    /// The parent's keys say that the answer is there and not beyond, so they have to be right.
    ByKey,
    /// It is the next in turn.
    InOrder,
}

/// A stack of nodes, each with the query's state `S` in it. It is never empty.
pub(super) struct Path<'a, K: TreeKind, S> {
    tree: &'a Tree<K>,
    /// `None` stands for a node in `passing`.
    nodes: [Option<&'a Node<K>>; MAX_HEIGHT],
    states: [S; MAX_HEIGHT],
    top: usize,
    /// Nodes that are not kept. They are always the deepest ones.
    passing: Vec<Node<K>>,
}

impl<'a, K: TreeKind, S: Copy + Default> Path<'a, K, S> {
    #[inline]
    pub fn new(tree: &'a Tree<K>) -> Self {
        let nodes = [Some(&tree.root); MAX_HEIGHT];
        Self { tree, nodes, states: [S::default(); MAX_HEIGHT], top: 0, passing: Vec::new() }
    }

    /// Goes back to the root.
    #[inline]
    pub fn restart(&mut self) {
        self.restart_below(self.tree, &self.tree.root);
    }

    /// Starts at a kept node of `tree`, and will never rise above it.
    #[inline]
    pub fn restart_below(&mut self, tree: &'a Tree<K>, node: &'a Node<K>) {
        (self.tree, self.nodes[0], self.top) = (tree, Some(node), 0);
        if !self.passing.is_empty() {
            self.passing.clear();
        }
    }

    #[inline(always)]
    pub fn vectors(&self) -> Level {
        self.tree.vectors
    }

    #[inline(always)]
    pub fn is_at_start(&self) -> bool {
        self.top == 0
    }

    /// The deepest node, and the state in it.
    #[inline(always)]
    pub fn top(&mut self) -> (&Node<K>, &mut S) {
        let node = self.nodes[self.top].unwrap_or_else(|| &self.passing[self.passing.len() - 1]);
        (node, &mut self.states[self.top])
    }

    /// Steps down to a child of the deepest node, which is not a leaf. Its state is left to the caller.
    #[inline(always)]
    pub fn descend(&mut self, index: usize, descent: Descent) -> Result<()> {
        let kept = self.nodes[self.top].and_then(|node| node.as_branch()?.kept_child(index));
        self.nodes[self.top + 1] = match kept {
            Some(child) => Some(child),
            None => self.read_child(index, descent)?,
        };
        self.top += 1;
        Ok(())
    }

    #[cold]
    fn read_child(&mut self, index: usize, descent: Descent) -> Result<Option<&'a Node<K>>> {
        let tree = self.tree;
        let parent = self.top().0.as_branch().expect("a leaf has no children");
        let child = tree.read_node(&parent.links[index])?;
        let loaded = match (tree.confirm_next_key(parent, index, &child), self.nodes[self.top]) {
            (Ok(()), Some(Node::Branch(parent))) => tree.keep(parent, index, child),
            (Err(error), _) if descent == Descent::ByKey => return Err(error),
            _ => Loaded::Passing(child),
        };
        Ok(match loaded {
            Loaded::Kept(child) => Some(child),
            Loaded::Passing(child) => {
                self.passing.push(child);
                None
            }
        })
    }

    /// Steps up, unless at the start.
    #[inline(always)]
    pub fn ascend(&mut self) -> bool {
        if self.is_at_start() {
            return false;
        }
        if self.nodes[self.top].is_none() {
            self.passing.pop();
        }
        self.top -= 1;
        true
    }
}
