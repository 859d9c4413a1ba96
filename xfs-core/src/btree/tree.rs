//! A tree: its root, and the way from a link to a verified node in the cache.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::cache::{Cache, Held, Mark, Slot};
use super::confirm::confirmed_node;
use super::kind::{TreeKind, TreeOwner};
use super::node::{Branch, Leaf, OwnedNode};
use super::verify::{Entries, Link};
use super::volume::Volume;
use crate::error::Result;

/// One B+tree of a filesystem: of an [`Ag`](crate::Ag), or of an [`Inode`](crate::Inode)'s fork.
///
/// Blocks are read when a query first needs them, verified, and put in the filesystem's cache, where
/// they take the place of the oldest. A query that finds its blocks there takes no lock and
/// allocates nothing.
///
/// A query that finds nothing does not rest on a wrong key: it fails if a block that it would
/// pass by contradicts its parent.
pub struct Tree<K: TreeKind> {
    pub(super) root: OwnedNode,
    pub(super) volume: Arc<Volume>,
    pub(super) tree_owner: TreeOwner,
    height: u32,
    /// Those from `root` down, which may stand for several of the top levels.
    pub(super) levels: u32,
    /// The words that it has put in the cache.
    inserted: AtomicUsize,
    kind: std::marker::PhantomData<K>,
}

impl<K: TreeKind> Tree<K> {
    /// A tree whose root is in an inode.
    pub(crate) fn with_root(volume: &Arc<Volume>, tree_owner: TreeOwner, root: Entries<K>) -> Self {
        let height = root.links.first().map_or(1, |link| u32::from(link.level) + 2);
        let root = confirmed_node(volume, tree_owner, None, &root);
        // A fork's tree goes with its inode, which the caller holds. The others stay with the filesystem.
        if !matches!(tree_owner, TreeOwner::Inode { .. }) {
            volume.budget.add_root(size_of::<Self>() + size_of_val(&*root));
        }
        let (volume, inserted) = (Arc::clone(volume), AtomicUsize::new(0));
        Self { root, volume, tree_owner, height, levels: height, inserted, kind: std::marker::PhantomData }
    }

    /// A tree whose root is a block.
    pub(crate) fn open(volume: &Arc<Volume>, tree_owner: TreeOwner, root: &Link<K>) -> Result<Self> {
        Ok(Self::with_root(volume, tree_owner, read(volume, tree_owner, root)?))
    }

    /// Merges a root of very few children with them, which spares every lookup a level.
    ///
    /// A large fork has such a root, since an inode has no room for more. If a child fails, the root stays.
    pub(crate) fn without_narrow_top(mut self) -> Self {
        const FEW: usize = 4;
        if self.levels < 3 || self.volume.geometry.block_size > 8192 {
            return self;
        }
        let top = self.root_entries().links;
        let below =
            || top.iter().map(|link| Some(self.read_entries(link).ok()?.links)).collect::<Option<Vec<_>>>();
        if let Some(below) = (top.len() <= FEW).then(below).flatten() {
            let root = Entries { records: Vec::new(), links: below.concat() };
            (self.root, self.levels) =
                (confirmed_node(&self.volume, self.tree_owner, None, &root), self.levels - 1);
        }
        self
    }

    /// The number of levels: 1 if the root holds the records.
    #[inline]
    pub fn height(&self) -> u32 {
        self.height
    }

    #[inline]
    pub(super) fn cache(&self) -> &Cache {
        &self.volume.cache
    }

    /// What the root was made from.
    pub(super) fn root_entries(&self) -> Entries<K> {
        let mut entries = Entries::none();
        match self.levels {
            1 => {
                entries.records =
                    Leaf::<K>::new(&self.root).and_then(|leaf| leaf.records()).expect("it is ours")
            }
            _ => entries.links = Branch::new(&self.root).and_then(|root| root.links()).expect("it is ours"),
        }
        entries
    }

    pub(super) fn read_entries(&self, link: &Link<K>) -> Result<Entries<K>> {
        read(&self.volume, self.tree_owner, link)
    }

    /// The node for `entries`, which were read through `link`.
    pub(super) fn node_of(&self, link: &Link<K>, entries: &Entries<K>) -> OwnedNode {
        let byte = link.bytes(self.volume.scope(self.tree_owner)).start;
        confirmed_node(&self.volume, self.tree_owner, Some(byte), entries)
    }

    /// See [`Cache::insert`].
    pub(super) fn insert(&self, node: Held<'_>, slot: Slot<'_>, mark: Mark) -> Option<Held<'_>> {
        let copy = self.cache().insert(node, slot, mark, &self.volume.budget)?;
        self.inserted.fetch_add(node.words.len(), Relaxed);
        Some(copy)
    }
}

fn read<K: TreeKind>(volume: &Volume, tree_owner: TreeOwner, link: &Link<K>) -> Result<Entries<K>> {
    let mut entries = Entries::none();
    entries.load(&volume.read_tree_block(tree_owner, link)?, link, volume.scope(tree_owner))?;
    Ok(entries)
}

impl<K: TreeKind> Drop for Tree<K> {
    fn drop(&mut self) {
        if let inserted @ 1.. = *self.inserted.get_mut() {
            self.cache().abandon(inserted);
        }
    }
}

impl<K: TreeKind> fmt::Debug for Tree<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.volume.scope(self.tree_owner).place(K::SHAPE.structure);
        write!(f, "Tree({place}, height {})", self.height())
    }
}
