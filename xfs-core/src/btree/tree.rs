//! A tree that keeps the blocks it has verified.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fearless_simd::Level;

use super::kind::{Home, TreeKind};
use super::node::{Branch, Node};
use super::verify::{Entries, Link};
use super::volume::Volume;
use crate::error::Result;

/// One B+tree of a filesystem: of an [`Ag`](crate::Ag), or of an [`Inode`](crate::Inode)'s fork.
///
/// Blocks are read when a query first needs them, verified, and kept while the filesystem's cache
/// has room. A query that finds its blocks kept takes no lock and allocates nothing.
pub struct Tree<K: TreeKind> {
    pub(super) root: Node<K>,
    pub(super) volume: Arc<Volume>,
    pub(super) home: Home,
    /// The vector instructions that this processor has.
    pub(super) vectors: Level,
    height: u32,
    /// This tree's share of the cache's budget.
    spent: AtomicUsize,
}

/// A node that was just read.
pub(super) enum Loaded<'a, K: TreeKind> {
    Kept(&'a Node<K>),
    /// The budget had no room for it.
    Passing(Node<K>),
}

impl<K: TreeKind> Tree<K> {
    /// A tree whose root is in an inode.
    pub(crate) fn with_root(volume: &Arc<Volume>, home: Home, root: Entries<K>) -> Self {
        Self {
            height: root.links.first().map_or(1, |link| u32::from(link.level) + 2),
            root: Node::new(root),
            volume: Arc::clone(volume),
            home,
            vectors: Level::new(),
            spent: AtomicUsize::new(0),
        }
    }

    /// A tree whose root is a block.
    pub(crate) fn open(volume: &Arc<Volume>, home: Home, root: &Link<K>) -> Result<Self> {
        Ok(Self::with_root(volume, home, read(volume, home, root)?))
    }

    /// The number of levels: 1 if the root holds the records.
    pub fn height(&self) -> u32 {
        self.height
    }

    pub(super) fn read_entries(&self, link: &Link<K>) -> Result<Entries<K>> {
        read(&self.volume, self.home, link)
    }

    /// Reads a node that is not to be kept.
    #[cold]
    pub(super) fn read_node(&self, link: &Link<K>) -> Result<Node<K>> {
        self.read_entries(link).map(Node::new)
    }

    /// Reads a child of a kept node, and keeps it too if the budget allows.
    #[cold]
    pub(super) fn load<'a>(&self, parent: &'a Branch<K>, index: usize) -> Result<Loaded<'a, K>> {
        let node = self.read_node(&parent.links[index])?;
        let bytes = node.footprint();
        if !self.volume.budget.try_spend(bytes, node.as_leaf().is_some()) {
            return Ok(Loaded::Passing(node));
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
        Ok(Loaded::Kept(kept))
    }
}

fn read<K: TreeKind>(volume: &Volume, home: Home, link: &Link<K>) -> Result<Entries<K>> {
    let scope = volume.scope(home);
    let claimed = volume.claim(home, (link.ag, link.block), volume.geometry.block_size as usize);
    let block = claimed.and_then(|()| volume.read(link.bytes(scope).start, volume.geometry.block_size));
    let mut entries = Entries::none();
    entries.load(&block.map_err(|error| error.at(link.place(scope)))?, link, scope)?;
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
            self.volume.scope(self.home).place(K::SHAPE.structure),
            self.height()
        )
    }
}
