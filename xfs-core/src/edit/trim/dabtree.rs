//! The hash index of a directory or an attribute fork (the dabtree), from its leaves up.
//!
//! A node names each child by the child's greatest hash. That may have been a deleted name's, so it
//! is taken anew from the child as it is written.

use std::mem::offset_of;
use std::ops::Range;

use super::copier::{Copier, only};
use crate::addr::FileBlock;
use crate::error::{Error, Result, Structure, expect_eq};
use crate::format::bytes::{Be16, Be32, put};
use crate::format::dabtree::{BlockInfo, DaBlock, HashEntry, Role};
use crate::format::inode::Fork;
use crate::fs::Inode;

/// The count of entries, and a node's level or a directory leaf's count of stale entries.
const COUNTS: usize = size_of::<[Be16; 2]>();

/// What stays of a block, and its greatest hash unless it is empty.
pub(super) type Trimmed = (Vec<u8>, Option<Be32>);

/// The header and the hash entries of a node or of a directory's leaf.
pub(super) fn header_and_entries(block: &DaBlock<'_>) -> [Range<usize>; 2] {
    let entries_at = block.entries_at(COUNTS);
    [0..block.header_at + COUNTS, entries_at..entries_at + block.count * size_of::<HashEntry>()]
}

pub(super) struct DaBtreeCopy<'a, L> {
    pub copier: &'a Copier<'a>,
    pub inode: &'a Inode<'a>,
    pub fork: Fork,
    /// How many more blocks the tree can have. It bounds the walk.
    pub blocks_left: u64,
    pub trim_leaf: L,
}

impl<L: FnMut(&DaBlock<'_>) -> Result<Trimmed>> DaBtreeCopy<'_, L> {
    /// Copies the block at `offset`, which must be at `level`, and all below it. Returns its greatest hash.
    pub fn copy(&mut self, offset: FileBlock, level: Option<u16>) -> Result<Option<Be32>> {
        let (inode, geometry) = (self.inode, self.inode.geometry());
        let (structure, blocks, roles): (_, _, &[Role]) = match self.fork {
            Fork::Data => {
                (Structure::Directory, geometry.dir_blocks, &[Role::Node, Role::DirLeaf, Role::SoleDirLeaf])
            }
            Fork::Attr => (Structure::Attribute, 1, &[Role::Node, Role::AttrLeaf]),
        };
        let mut bytes = Vec::new();
        let source = inode.read_metadata(structure, self.fork, (offset, blocks), &mut bytes)?;
        let mut trim = || {
            let too_many = || Error::damaged("blocks of the hash index", "those that are mapped", "more");
            self.blocks_left = self.blocks_left.checked_sub(1).ok_or_else(too_many)?;
            let block = DaBlock::decode(&bytes, roles, source.origin, geometry)?;
            expect_eq("level", level.unwrap_or(block.level()), block.level())?;
            if block.role == Role::Node { self.trim_node(&block) } else { (self.trim_leaf)(&block) }
        };
        let (kept, greatest) = trim().map_err(|error| error.at(source.place))?;
        self.copier.write_metadata((inode, self.fork, offset), kept, offset_of!(BlockInfo, crc))?;
        Ok(greatest)
    }

    fn trim_node(&mut self, node: &DaBlock<'_>) -> Result<Trimmed> {
        let (entries, ranges) = (node.entries()?, header_and_entries(node));
        let (mut kept, mut greatest) = (only(node.bytes, ranges.clone()), None);
        for (entry, at) in entries.iter().zip(ranges[1].clone().step_by(size_of::<HashEntry>())) {
            let below = self.copy(FileBlock(entry.target.get().into()), Some(node.level() - 1))?;
            let hash = below.unwrap_or(entry.hash);
            put(&mut kept, at, &hash);
            greatest = Some(hash);
        }
        Ok((kept, greatest))
    }
}
