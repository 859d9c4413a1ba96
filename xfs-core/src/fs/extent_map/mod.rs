//! A fork's extent map (bmbt or extent list), as readers of files and directories use it.
//!
//! Two kinds of damage pass a block's verifier, and are dealt with here:
//!
//! - A wrong key in a bmbt node. The kernel loads all leaves without looking at keys, so the file works
//!   there. A query that fails on one is repeated on a copy of the tree with keys taken from its leaves.
//! - A lost extent, which looks like a hole. The first hole that a reader meets is checked against
//!   `di_nblocks`.

mod witness;

use std::sync::OnceLock;

use super::confirmed::Fact;
use super::filesystem::get_or_try_init;
use super::inode::Inode;
use crate::btree::{Entries, Keys, Tree, Walk, rekey};
use crate::error::{Error, ErrorKind, Result, Structure};
use crate::format::inode::{EXTENT_SIZE, Fork, ForkFormat};
use crate::trees::extents::Extents;

/// With fewer extents than this, counting them again is cheaper than an entry in the filesystem's cache.
const EXTENTS_WORTH_REMEMBERING: u64 = 256;

/// What an inode keeps of a fork that has been asked about.
pub(super) struct ExtentMap {
    tree: Tree<Extents>,
    /// The same leaves under new keys, tried once a block below the root has contradicted its parent.
    rekeyed: OnceLock<Option<Box<Tree<Extents>>>>,
    /// Set once the inode's count of blocks has been found not to exceed what its forks hold.
    is_whole: OnceLock<()>,
}

impl Inode<'_> {
    /// The extent map of a fork. It is empty if the fork is absent, or holds its contents itself.
    #[inline]
    pub fn extents(&self, fork: Fork) -> Result<&Tree<Extents>> {
        self.extent_map(fork).map(|map| &map.tree)
    }

    #[inline]
    fn extent_map(&self, fork: Fork) -> Result<&ExtentMap> {
        get_or_try_init(&self.extent_maps()[fork as usize], || self.open_extent_map(fork)).map(|map| &**map)
    }

    fn open_extent_map(&self, fork: Fork) -> Result<Box<ExtentMap>> {
        let stored = self.extent_root(fork).and_then(|root| {
            let tree = Tree::with_root(&self.fs.volume, self.tree_owner(fork), root);
            tree.confirm_root_keys().map(|()| tree.without_narrow_top())
        });
        let tree = stored.or_else(|error| self.rekeyed_tree(fork).ok_or(error))?;
        Ok(Box::new(ExtentMap { tree, rekeyed: OnceLock::new(), is_whole: OnceLock::new() }))
    }

    /// Runs a query on the extent map. If it fails on a damaged bmbt block, runs it again on the rekeyed
    /// tree.
    #[inline]
    pub(crate) fn ask_extents<T>(
        &self,
        fork: Fork,
        mut question: impl FnMut(&Tree<Extents>) -> Result<T>,
    ) -> Result<T> {
        let map = self.extent_map(fork)?;
        if let Some(Some(tree)) = map.rekeyed.get() {
            return question(tree);
        }
        question(&map.tree).or_else(|error| {
            let in_tree_block = error.kind() == ErrorKind::Damaged
                && error
                    .place()
                    .is_some_and(|at| at.structure == Structure::ExtentTree && at.block.is_some());
            let rekeyed = || map.rekeyed.get_or_init(|| self.rekeyed_tree(fork).map(Box::new)).as_deref();
            in_tree_block.then(rekeyed).flatten().map_or(Err(error), question)
        })
    }

    /// The bmbt with its keys rebuilt from its leaves, if that gives a sound tree.
    #[cold]
    fn rekeyed_tree(&self, fork: Fork) -> Option<Tree<Extents>> {
        if self.format(fork) != ForkFormat::Btree {
            return None;
        }
        let (volume, tree_owner) = (&self.fs.volume, self.tree_owner(fork));
        let root = Entries::from_fork_root_with(
            Keys::Unchecked,
            self.fork_bytes(fork),
            EXTENT_SIZE,
            volume.scope(tree_owner),
        );
        let count = self.core().extent_count(fork);
        let root = rekey(volume, tree_owner, root.ok()?, count, |extent| {
            self.is_in_rmap(fork, extent) == Some(true)
        })?;
        Some(Tree::with_root(volume, tree_owner, root))
    }

    /// Fails if what looks like a hole in a fork may be an extent that was lost.
    ///
    /// A count or a length that is too small leaves a map that looks sound, but the inode then counts
    /// more blocks than its forks hold. Reading a file or a directory asks this at the first hole; ask
    /// it yourself before you rely on a hole in [`extents`](Self::extents). The first call reads all
    /// of the inode's extent trees.
    #[inline]
    pub fn confirm_holes(&self, fork: Fork) -> Result<()> {
        get_or_try_init(&self.extent_map(fork)?.is_whole, || self.expect_all_blocks()).copied()
    }

    fn expect_all_blocks(&self) -> Result<()> {
        let is_large = self.core().extent_count(Fork::Data) >= EXTENTS_WORTH_REMEMBERING;
        if is_large && self.fs.confirmed.has(&(self.ino(), Fact::AllBlocksMapped)) {
            return Ok(());
        }
        // An unreadable bmbt block explains the missing blocks, and any read that needs it fails by itself.
        let (Ok(data), Ok(attrs)) = (self.blocks_held(Fork::Data), self.blocks_held(Fork::Attr)) else {
            return Ok(());
        };
        let (held, counted) = (data + attrs, self.core().nblocks.get());
        if held < counted {
            let error = Error::damaged("blocks in the forks", format_args!("the inode's {counted}"), held);
            return Err(error.at(self.place(Structure::ExtentTree)));
        }
        if is_large {
            self.fs.confirmed.add((self.ino(), Fact::AllBlocksMapped));
        }
        Ok(())
    }

    fn blocks_held(&self, fork: Fork) -> Result<u64> {
        let (mut walk, mut blocks) =
            (Walk::below(&self.fs.volume, self.tree_owner(fork), self.extent_root(fork)?), 0);
        while let Some(step) = walk.next_step().transpose()? {
            let mapped: u64 = step.records.iter().map(|extent| u64::from(extent.len)).sum();
            blocks += mapped + u64::from(step.block.is_some());
        }
        Ok(blocks)
    }
}
