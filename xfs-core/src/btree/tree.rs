//! A tree that keeps the blocks it has verified.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fearless_simd::Level;

use super::confirm::confirmed_node;
use super::kind::{TreeKind, TreeOwner};
use super::node::{Branch, Node};
use super::verify::{Entries, Link};
use super::volume::Volume;
use crate::error::Result;

/// One B+tree of a filesystem: of an [`Ag`](crate::Ag), or of an [`Inode`](crate::Inode)'s fork.
///
/// Blocks are read when a query first needs them, verified, and kept while the filesystem's cache
/// has room. A query that finds its blocks kept takes no lock and allocates nothing.
///
/// A query that finds nothing does not rest on a wrong key: it fails if a block that it would
/// pass by contradicts its parent.
pub struct Tree<K: TreeKind> {
    pub(super) root: Node<K>,
    pub(super) volume: Arc<Volume>,
    pub(super) tree_owner: TreeOwner,
    /// The vector instructions that this processor has.
    pub(super) vectors: Level,
    height: u32,
    /// This tree's share of the cache's budget.
    spent: AtomicUsize,
}

/// A node that was just read.
pub(super) enum Loaded<'a, K: TreeKind> {
    Kept(&'a Node<K>),
    /// It lives only as long as the query stands on it.
    Passing(Node<K>),
}

impl<K: TreeKind> Tree<K> {
    /// A tree whose root is in an inode.
    pub(crate) fn with_root(volume: &Arc<Volume>, tree_owner: TreeOwner, root: Entries<K>) -> Self {
        Self {
            height: root.links.first().map_or(1, |link| u32::from(link.level) + 2),
            root: confirmed_node(volume, tree_owner, None, root),
            volume: Arc::clone(volume),
            tree_owner,
            vectors: Level::new(),
            spent: AtomicUsize::new(0),
        }
    }

    /// A tree whose root is a block.
    pub(crate) fn open(volume: &Arc<Volume>, tree_owner: TreeOwner, root: &Link<K>) -> Result<Self> {
        Ok(Self::with_root(volume, tree_owner, read(volume, tree_owner, root)?))
    }

    /// The number of levels: 1 if the root holds the records.
    pub fn height(&self) -> u32 {
        self.height
    }

    pub(super) fn read_entries(&self, link: &Link<K>) -> Result<Entries<K>> {
        read(&self.volume, self.tree_owner, link)
    }

    pub(super) fn read_node(&self, link: &Link<K>) -> Result<Node<K>> {
        let byte = link.bytes(self.volume.scope(self.tree_owner)).start;
        self.read_entries(link)
            .map(|entries| confirmed_node(&self.volume, self.tree_owner, Some(byte), entries))
    }

    /// Keeps `node` as a child of a kept node, if the budget allows.
    pub(super) fn keep<'a>(&self, parent: &'a Branch<K>, index: usize, node: Node<K>) -> Loaded<'a, K> {
        let bytes = node.footprint();
        if !self.volume.budget.try_spend(bytes, node.as_leaf().is_some()) {
            return Loaded::Passing(node);
        }
        let mut ours = false;
        let kept = parent.children[index].0.get_or_init(|| {
            ours = true;
            node
        });
        if ours {
            self.spent.fetch_add(bytes, Relaxed);
        } else {
            self.volume.budget.refund(bytes);
        }
        Loaded::Kept(kept)
    }
}

fn read<K: TreeKind>(volume: &Volume, tree_owner: TreeOwner, link: &Link<K>) -> Result<Entries<K>> {
    let mut entries = Entries::none();
    entries.load(&volume.read_tree_block(tree_owner, link)?, link, volume.scope(tree_owner))?;
    Ok(entries)
}

impl<K: TreeKind> Drop for Tree<K> {
    fn drop(&mut self) {
        self.volume.budget.refund(*self.spent.get_mut());
    }
}

impl<K: TreeKind> fmt::Debug for Tree<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Tree({}, height {})",
            self.volume.scope(self.tree_owner).place(K::SHAPE.structure),
            self.height()
        )
    }
}
