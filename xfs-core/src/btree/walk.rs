//! Every block of a tree, in order, without the cache.

use super::batch::Batch;
use super::kind::{Scope, TreeKind, TreeOwner};
use super::verify::{BlockInfo, Entries, Link};
use super::volume::Volume;
use crate::addr::{AgBlock, AgNumber};
use crate::error::Result;

/// Leaves are decoded as soon as they are read, which is quickest while they are in the CPU's nearest caches.
const LEAF_BYTES: usize = 64 * 1024;

/// One block of a walk.
pub(crate) struct Step<'a, K: TreeKind> {
    /// `None` for records that are in the inode.
    pub block: Option<BlockInfo>,
    /// Empty above the leaves.
    pub records: &'a [K::Record],
}

/// A depth-first walk: a parent before its children, each level from left to right.
///
/// A block that fails is reported and skipped with all below it, and the walk goes on.
pub(crate) struct Walk<'a, K: TreeKind> {
    volume: &'a Volume,
    scope: Scope<'a>,
    /// Blocks to visit, the next one last.
    stack: Vec<Link<K>>,
    entries: Entries<K>,
    /// Whether `entries` holds records from the inode that have not been handed out.
    at_inline_root: bool,
    /// The blocks at the top of the stack, read ahead.
    batch: Batch,
    batch_used: usize,
}

impl<'a, K: TreeKind> Walk<'a, K> {
    /// Starts from a root in an inode, or from one that has been read already.
    pub fn below(volume: &'a Volume, tree_owner: TreeOwner, root: Entries<K>) -> Self {
        let mut walk = Self {
            volume,
            scope: volume.scope(tree_owner),
            stack: Vec::new(),
            at_inline_root: !root.records.is_empty(),
            entries: root,
            batch: Batch::default(),
            batch_used: 0,
        };
        walk.push_children();
        walk
    }

    /// Starts by reading the block that `root` points at.
    pub fn from_block(volume: &'a Volume, tree_owner: TreeOwner, root: Link<K>) -> Self {
        let mut walk = Self::idle(volume, tree_owner);
        walk.stack.push(root);
        walk
    }

    pub(super) fn idle(volume: &'a Volume, tree_owner: TreeOwner) -> Self {
        Self::below(volume, tree_owner, Entries::none())
    }

    /// Forgets what was left to visit, and replaces `records` with those below `link`, up to the first block that fails.
    pub(super) fn collect_below(&mut self, link: Link<K>, records: &mut Vec<K::Record>) -> Result<()> {
        self.stack.clear();
        self.stack.push(link);
        self.batch_used = self.batch.len();
        records.clear();
        self.swap_records(records);
        let outcome = std::iter::from_fn(|| self.append_next_block()).try_for_each(|block| block.map(drop));
        self.swap_records(records);
        outcome
    }

    pub fn next_step(&mut self) -> Option<Result<Step<'_, K>>> {
        if std::mem::take(&mut self.at_inline_root) {
            return Some(Ok(Step { block: None, records: &self.entries.records }));
        }
        self.entries.records.clear();
        let block = self.append_next_block()?;
        Some(block.map(|block| Step { block: Some(block), records: &self.entries.records }))
    }

    fn append_next_block(&mut self) -> Option<Result<BlockInfo>> {
        if self.batch_used == self.batch.len() {
            self.read_ahead();
        }
        let link = self.stack.pop()?;
        let claim =
            |bytes: &[u8]| self.volume.claim(self.scope.tree_owner, (link.ag, link.block), bytes.len());
        let bytes = self
            .batch
            .get(self.batch_used)
            .and_then(|bytes| claim(bytes).map(|()| bytes))
            .map_err(|error| error.at(link.place(self.scope)));
        self.batch_used += 1;
        let block = bytes.and_then(|bytes| self.entries.load(bytes, &link, self.scope));
        Some(block.inspect(|_| self.push_children()))
    }

    /// Visits every block that a sound node points at, and reads no leaf. Goes on after the error that it returns.
    pub fn visit_addresses(mut self, mut visit: impl FnMut(AgNumber, AgBlock)) -> Result<()> {
        let mut outcome = Ok(());
        while let Some(link) = self.stack.pop() {
            visit(link.ag, link.block);
            if link.level > 0 {
                let block = self.volume.read(link.bytes(self.scope).start, self.scope.geometry.block_size);
                match block.and_then(|block| self.entries.load(&block, &link, self.scope)) {
                    Ok(_) => {
                        if link.level > 1 {
                            let nodes = self.entries.links.iter().map(|link| link.bytes(self.scope));
                            Batch::announce(&*self.volume.device, nodes);
                        }
                        self.stack.append(&mut self.entries.links);
                    }
                    Err(error) => outcome = Err(error.at(link.place(self.scope))),
                }
            }
        }
        outcome
    }

    /// Takes the records of the last step, in exchange for a buffer to use next.
    pub(super) fn swap_records(&mut self, records: &mut Vec<K::Record>) {
        std::mem::swap(&mut self.entries.records, records);
    }

    fn push_children(&mut self) {
        if self.entries.links.len() > 1 {
            Batch::announce(
                &*self.volume.device,
                self.entries.links.iter().map(|link| link.bytes(self.scope)),
            );
        }
        self.stack.extend(self.entries.links.drain(..).rev());
    }

    /// Reads a run of leaves, or one node: its children come before the rest of the stack.
    fn read_ahead(&mut self) {
        let most = LEAF_BYTES >> self.scope.geometry.block_log;
        let leaves = self.stack.iter().rev().take(most).take_while(|link| link.level == 0).count();
        let next = self.stack.iter().rev().take(leaves.max(1));
        self.batch.read(&*self.volume.device, next.map(|link| link.bytes(self.scope)));
        self.batch_used = 0;
    }
}
