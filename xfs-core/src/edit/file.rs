//! One regular file in a draft: a copy of its inode, and its data fork as an editable map.

use std::ops::Range;

use zerocopy::FromBytes;

use super::fork_map::{ForkMap, Placement, extents_of};
use super::runs::Runs;
use crate::addr::Ino;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::{Dinode, FLAG2_REFLINK, Fork};
use crate::fs::Inode;
use crate::trees::extents::Extent;

pub(super) struct File {
    pub ino: Ino,
    /// The inode. Its size and flags are kept up to date; the rest waits for the commit.
    pub inode: Vec<u8>,
    /// The data fork.
    pub map: Runs<Placement>,
    /// The blocks of the data fork's tree in the input.
    pub tree_blocks: Vec<u64>,
    /// All that the data fork held in the input.
    pub blocks_before: u64,
    pub changes: Changes,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Changes {
    pub map: bool,
    /// The contents, so that the mtime and ctime are to be set.
    pub contents: bool,
    pub flags: bool,
}

impl File {
    pub fn read(inode: &Inode<'_>) -> Result<Self> {
        let ForkMap { map, tree_blocks, blocks_before } = ForkMap::read(inode, Fork::Data)?;
        let (ino, inode) = (inode.ino(), inode.bytes().to_vec());
        Ok(Self { ino, inode, map, tree_blocks, blocks_before, changes: Changes::default() })
    }

    pub fn core(&self) -> &Dinode {
        Dinode::ref_from_prefix(&self.inode).expect("the smallest inode is larger than its core").0
    }

    pub fn size(&self) -> u64 {
        self.core().size.get()
    }

    /// Notes a change of the contents, after which the file is at least `size` bytes long.
    pub fn modify(&mut self, size: u64) {
        let size = size.max(self.size());
        core_mut(&mut self.inode).size.set(size);
        self.changes.contents = true;
    }

    /// Sets `XFS_DIFLAG2_REFLINK`, which makes the kernel look for sharing before it writes to the file.
    pub fn mark_shared(&mut self) {
        self.changes.flags |= !self.core().has_flag2(FLAG2_REFLINK);
        core_mut(&mut self.inode).flags2 |= FLAG2_REFLINK;
    }

    pub fn set_map(&mut self, offsets: Range<u64>, placement: Option<Placement>) {
        self.map.set(offsets, placement);
        self.changes.map = true;
    }

    /// Where a new block for `offset` would best lie: after the block before it, or else near the inode.
    pub fn neighbourhood(&self, offset: u64, geometry: &Geometry) -> u64 {
        match offset.checked_sub(1).and_then(|before| self.map.run_at(before)) {
            Some((offsets, placement)) => placement.blocks(&(offsets.start..offset)).end,
            None => block_of_inode(self.ino, geometry),
        }
    }

    pub fn extents(&self, geometry: &Geometry) -> Vec<Extent> {
        extents_of(&self.map, geometry)
    }
}

pub(super) fn core_mut(inode: &mut [u8]) -> &mut Dinode {
    Dinode::mut_from_prefix(inode).expect("the smallest inode is larger than its core").0
}

/// The block that holds an inode which has been read.
pub(super) fn block_of_inode(ino: Ino, geometry: &Geometry) -> u64 {
    byte_of_inode(ino, geometry) >> geometry.block_log
}

pub(super) fn byte_of_inode(ino: Ino, geometry: &Geometry) -> u64 {
    let (ag, inode) = geometry.split_ino(ino).expect("the inode has been read");
    geometry.byte_of_inode(ag, inode)
}
