//! Descending the dabtree of a directory or of an attribute fork. `format/dabtree.rs` has its blocks.

use super::fork::Source;
use super::inode::Inode;
use super::visited::Visited;
use crate::addr::FileBlock;
use crate::error::{Place, Result, Structure, expect_eq};
use crate::format::dabtree::{DaBlock, Role};
use crate::format::dir::SECTION_BYTES;
use crate::format::inode::Fork;

/// A block that is still to be read, and what its parent promises.
#[derive(Clone, Copy)]
pub(crate) struct Child {
    pub offset: FileBlock,
    level: Option<u16>,
    pub greatest_hash: Option<u32>,
}

/// Visits a dabtree's leaves in order: all of them, or those that can hold one hash.
pub(crate) struct DaBtree<'a> {
    inode: &'a Inode<'a>,
    fork: Fork,
    hash: Option<u32>,
    /// The next block is last.
    stack: Vec<Child>,
    /// Equal hashes are legal, so hash order alone would not stop many entries from pointing at one block.
    visited: Visited,
    buffer: Vec<u8>,
}

impl<'a> DaBtree<'a> {
    /// `fork` is the data fork for a directory's dabtree, and the attribute fork for that of attributes.
    pub fn new(inode: &'a Inode<'a>, fork: Fork, hash: Option<u32>) -> Self {
        let offset =
            FileBlock(if fork == Fork::Data { SECTION_BYTES >> inode.geometry().block_log } else { 0 });
        Self {
            inode,
            fork,
            hash,
            stack: vec![Child { offset, level: None, greatest_hash: None }],
            visited: Visited::default(),
            buffer: Vec::new(),
        }
    }

    /// Calls `read` on the next leaf. A block that fails is skipped, with all below it.
    pub fn next_leaf<T>(&mut self, mut read: impl FnMut(&DaBlock<'_>) -> Result<T>) -> Option<Result<T>> {
        loop {
            let if_leaf = |block: &DaBlock<'_>, _, _| (block.level() == 0).then(|| read(block)).transpose();
            if let Some(outcome) = self.next_block(if_leaf)?.transpose() {
                return Some(outcome);
            }
        }
    }

    /// The same for nodes too, each before its children.
    pub fn next_block<T>(
        &mut self,
        read: impl FnOnce(&DaBlock<'_>, Child, Place) -> Result<T>,
    ) -> Option<Result<T>> {
        let child = self.stack.pop()?;
        Some(self.visit(child, read))
    }

    /// Notes a block that was reached by a sibling pointer. It is damage if it has been visited before.
    pub fn enter(&mut self, offset: FileBlock) -> Result<()> {
        self.visited.enter(self.inode, self.fork, offset)
    }

    fn visit<T>(
        &mut self,
        child: Child,
        read: impl FnOnce(&DaBlock<'_>, Child, Place) -> Result<T>,
    ) -> Result<T> {
        let geometry = self.inode.geometry();
        let (structure, blocks, roles): (_, _, &[Role]) = match self.fork {
            Fork::Data => {
                (Structure::Directory, geometry.dir_blocks, &[Role::Node, Role::SoleDirLeaf, Role::DirLeaf])
            }
            Fork::Attr => (Structure::Attribute, 1, &[Role::Node, Role::AttrLeaf]),
        };
        self.enter(child.offset)?;
        let Source { origin, place } =
            self.inode.read_metadata(structure, self.fork, (child.offset, blocks), &mut self.buffer)?;
        let decode = || {
            let block = DaBlock::decode(&self.buffer, roles, origin, geometry)?;
            expect_eq("level", child.level.unwrap_or(block.level()), block.level())?;
            let Some(level) = block.level().checked_sub(1) else { return read(&block, child, place) };

            let mut entries = block.entries()?;
            if let Some(hash) = self.hash {
                // An entry gives the greatest hash below it, and a run of one hash can go on in the next child.
                let first = entries.partition_point(|entry| entry.hash.get() < hash);
                let last = entries.partition_point(|entry| entry.hash.get() <= hash);
                entries = &entries[first..entries.len().min(last + 1)];
            }
            self.stack.extend(entries.iter().rev().map(|entry| Child {
                offset: FileBlock(entry.target.get().into()),
                level: Some(level),
                greatest_hash: Some(entry.hash.get()),
            }));
            read(&block, child, place)
        };
        decode().map_err(|error| error.at(place))
    }
}
