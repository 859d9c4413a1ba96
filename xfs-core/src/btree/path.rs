//! The nodes from a tree's root down to where a query stands.

use super::kind::TreeKind;
use super::node::Node;
use super::tree::{Loaded, Tree};
use super::verify::MAX_HEIGHT;
use crate::error::Result;

/// A stack of nodes, each with the query's state `S` in it. It always holds the root.
pub(super) struct Path<'a, K: TreeKind, S> {
    tree: &'a Tree<K>,
    /// `None` stands for a node in `passing`.
    nodes: [Option<&'a Node<K>>; MAX_HEIGHT],
    states: [S; MAX_HEIGHT],
    top: usize,
    /// Nodes that the cache has no room for. They are always the deepest ones.
    passing: Vec<Node<K>>,
}

impl<'a, K: TreeKind, S: Copy + Default> Path<'a, K, S> {
    #[inline]
    pub fn new(tree: &'a Tree<K>) -> Self {
        let nodes = [Some(&tree.root); MAX_HEIGHT];
        Self { tree, nodes, states: [S::default(); MAX_HEIGHT], top: 0, passing: Vec::new() }
    }

    #[inline]
    pub fn tree(&self) -> &'a Tree<K> {
        self.tree
    }

    /// Goes back to the root, of this tree or of another.
    #[inline]
    pub fn restart(&mut self, tree: &'a Tree<K>) {
        (self.tree, self.nodes[0], self.top) = (tree, Some(&tree.root), 0);
        self.passing.clear();
    }

    /// The deepest node, and the state in it.
    #[inline(always)]
    pub fn top(&mut self) -> (&Node<K>, &mut S) {
        let node = self.nodes[self.top].or(self.passing.last()).unwrap_or(&self.tree.root);
        (node, &mut self.states[self.top])
    }

    /// Steps down to a child of the deepest node, which is not a leaf. Its state is left to the caller.
    #[inline(always)]
    pub fn descend(&mut self, index: usize) -> Result<()> {
        let kept = self.nodes[self.top].and_then(|node| node.branch.as_ref()?.children[index].get());
        self.nodes[self.top + 1] = match kept {
            Some(child) => Some(child),
            None => self.read_child(index)?,
        };
        self.top += 1;
        Ok(())
    }

    #[cold]
    fn read_child(&mut self, index: usize) -> Result<Option<&'a Node<K>>> {
        let tree = self.tree;
        let loaded = match self.nodes[self.top].and_then(|node| node.branch.as_deref()) {
            Some(parent) => tree.load(parent, index)?,
            None => {
                let parent = self.top().0.branch.as_ref().expect("a leaf has no children");
                Loaded::Passing(tree.read_node(&parent.links[index])?)
            }
        };
        Ok(match loaded {
            Loaded::Kept(child) => Some(child),
            Loaded::Passing(child) => {
                self.passing.push(child);
                None
            }
        })
    }

    /// Steps up, unless at the root.
    #[inline(always)]
    pub fn ascend(&mut self) -> bool {
        if self.top == 0 {
            return false;
        }
        if self.nodes[self.top].is_none() {
            self.passing.pop();
        }
        self.top -= 1;
        true
    }
}
