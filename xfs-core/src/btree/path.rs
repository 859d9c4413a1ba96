//! The nodes from a tree's root down to where a query stands. Cache misses are handled here.
//!
//! A query may stand on a node for any time, and the cache may evict it meanwhile. The path then
//! reads the block again, into a copy of its own. Nothing evicts that copy, so a query makes
//! progress however small the cache is and whatever other threads do.

use super::cache::{Address, Held, Mark, Slot, Words};
use super::kind::TreeKind;
use super::node::{Branch, Leaf, OwnedNode};
use super::tree::Tree;
use super::verify::{Link, MAX_HEIGHT};
use crate::error::{Error, Result};

/// Why a query enters a child.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Descent {
    /// The parent's keys say that the answer is there and not beyond, so they have to be right.
    ByKey,
    /// It is the next in turn.
    InOrder,
}

/// A stack of nodes, each with the query's state `S` in it. The root is always at the bottom.
pub(super) struct Path<'a, K: TreeKind, S> {
    pub tree: &'a Tree<K>,
    /// `None` stands for the copy at the same depth of `copies`.
    nodes: [Option<Held<'a>>; MAX_HEIGHT],
    /// Which child of its parent each node is.
    indices: [u16; MAX_HEIGHT],
    states: [S; MAX_HEIGHT],
    depth: usize,
    copies: Vec<OwnedNode>,
}

impl<'a, K: TreeKind, S: Copy> Path<'a, K, S> {
    #[inline]
    pub fn new(tree: &'a Tree<K>, state: S) -> Self {
        let mut nodes = [None; MAX_HEIGHT];
        nodes[0] = Some(Held::permanent(&tree.root));
        Self {
            tree,
            nodes,
            indices: [0; MAX_HEIGHT],
            states: [state; MAX_HEIGHT],
            depth: 0,
            copies: Vec::new(),
        }
    }

    /// Goes to the root of this tree or another.
    #[inline]
    pub fn restart(&mut self, tree: &'a Tree<K>) {
        (self.tree, self.nodes[0], self.depth) = (tree, Some(Held::permanent(&tree.root)), 0);
    }

    #[inline]
    pub fn is_at_leaf(&self) -> bool {
        self.depth + 1 == self.tree.levels as usize
    }

    /// The state in the deepest node.
    #[inline]
    pub fn state(&mut self) -> &mut S {
        &mut self.states[self.depth]
    }

    /// The deepest node, which may have been evicted.
    #[inline]
    pub fn node(&self) -> Held<'_> {
        self.node_at(self.depth)
    }

    #[inline]
    fn node_at(&self, depth: usize) -> Held<'_> {
        self.nodes[depth].unwrap_or_else(|| Held::permanent(&self.copies[depth]))
    }

    /// What `look` sees in the deepest node, which is a branch.
    #[inline]
    pub fn branch<T>(&mut self, look: impl Fn(Branch<'_, K>) -> Option<T>) -> Result<T> {
        self.look(self.depth, |words| look(Branch::new(words)?))
    }

    /// What `look` sees in the deepest node, which is a leaf.
    #[inline]
    pub fn leaf<T>(&mut self, look: impl Fn(Leaf<'_, K>) -> Option<T>) -> Result<T> {
        self.look(self.depth, |words| look(Leaf::new(words)?))
    }

    #[inline]
    fn look<T>(&mut self, depth: usize, look: impl Fn(&Words) -> Option<T>) -> Result<T> {
        loop {
            let node = self.node_at(depth);
            let seen = look(node.words);
            if self.tree.cache().holds(node.address) {
                return seen.ok_or_else(|| self.changed());
            }
            self.read_again(depth)?;
        }
    }

    /// Reads the deepest node again, after the caller has found it evicted.
    #[cold]
    pub fn recover(&mut self) -> Result<()> {
        match self.tree.cache().holds(self.node().address) {
            true => Err(self.changed()),
            false => self.read_again(self.depth),
        }
    }

    /// An intact node lacks an entry only if it was read again, and the device had changed.
    #[cold]
    fn changed(&self) -> Error {
        let place = self.tree.volume.scope(self.tree.tree_owner).place(K::SHAPE.structure);
        Error::damaged("a block that was read twice", "the same entries", "others").at(place)
    }

    fn link(&mut self, depth: usize, index: usize) -> Result<Link<K>> {
        self.look(depth, |words| Branch::new(words)?.link(index))
    }

    #[cold]
    fn read_again(&mut self, depth: usize) -> Result<()> {
        let link = self.link(depth - 1, self.indices[depth].into())?;
        let node = self.tree.node_of(&link, &self.tree.read_entries(&link)?);
        self.stand_on_copy(depth, node);
        Ok(())
    }

    fn stand_on_copy(&mut self, depth: usize, node: OwnedNode) {
        if self.copies.len() <= depth {
            self.copies.resize_with(depth + 1, OwnedNode::default);
        }
        (self.nodes[depth], self.copies[depth]) = (None, node);
    }

    /// Steps down to a child of the deepest node, which is a branch. Its state is left to the caller.
    #[inline]
    pub fn descend(&mut self, index: usize, descent: Descent) -> Result<()> {
        let (address, cache) = (self.branch(|branch| branch.address(index))?, self.tree.cache());
        match cache.at(address).filter(|_| cache.holds(address)) {
            Some(child) => self.nodes[self.depth + 1] = Some(child),
            None => self.read_child(index, descent)?,
        }
        self.depth += 1;
        self.indices[self.depth] = index as u16;
        Ok(())
    }

    /// Steps up, unless at the root. Returns which child it has left.
    #[inline]
    pub fn ascend(&mut self) -> Option<usize> {
        let index = self.indices[self.depth].into();
        self.depth = self.depth.checked_sub(1)?;
        Some(index)
    }

    #[cold]
    fn read_child(&mut self, index: usize, descent: Descent) -> Result<()> {
        let (tree, link) = (self.tree, self.link(self.depth, index)?);
        let entries = tree.read_entries(&link)?;
        let node = tree.node_of(&link, &entries);
        let doubted = self.branch(|branch| Tree::next_link_in_doubt(&branch, index, &entries))?;
        // The cache holds only what a search by key may believe.
        let cached = match doubted.map_or(Ok(()), |next| tree.confirm_low_key(next)) {
            Ok(()) => self.put_child(index, &node, Mark::None),
            Err(error) if descent == Descent::ByKey => return Err(error),
            Err(_) => None,
        };
        match cached {
            Some(_) => self.nodes[self.depth + 1] = cached,
            None => self.stand_on_copy(self.depth + 1, node),
        }
        Ok(())
    }

    /// `None` in a copy: no other query could find what hung from it.
    fn slot(&self, depth: usize, index: usize) -> Option<Slot<'a>> {
        let parent = self.nodes[depth]?;
        Some(Slot { words: Branch::<K>::new(parent.words)?.slot(index)?, parent: parent.address })
    }

    /// Caches `node` as a child of the deepest node.
    pub fn put_child(&mut self, index: usize, node: &Words, mark: Mark) -> Option<Held<'a>> {
        // Children are lost with their parent, so the branches that work goes through are moved to the head.
        for depth in 1..=self.depth {
            self.nodes[depth] = self.renewed(depth).or(self.nodes[depth]);
        }
        self.tree.insert(Held::permanent(node), self.slot(self.depth, index)?, mark)
    }

    fn renewed(&self, depth: usize) -> Option<Held<'a>> {
        let old = self.nodes[depth].filter(|node| self.tree.cache().is_expiring(node.address))?;
        let words = Branch::<K>::new(old.words)?.own_words()?;
        self.tree.insert(Held { words, ..old }, self.slot(depth - 1, self.indices[depth].into())?, Mark::None)
    }

    /// Marks a child of the deepest node, if its address is still `seen`.
    pub fn mark_child(&self, index: usize, seen: Address, mark: Mark) {
        if let Some(slot) = self.slot(self.depth, index) {
            self.tree.cache().mark(slot, seen, mark);
        }
    }
}
