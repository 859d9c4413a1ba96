//! An inode's data and attribute forks: the root of each one's extent map, a pass over all that it holds, and
//! reading directory, attribute and symlink blocks through it.

use super::inode::Inode;
use crate::addr::{AgBlock, AgNumber, BlockAddr, FileBlock};
use crate::btree::{Batch, BlockInfo, Entries, TreeOwner, Walk, visit_list};
use crate::device::read_at;
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::inode::{EXTENT_SIZE, Fork, ForkFormat};
use crate::format::realtime::GroupFile;
use crate::format::v5_header::BlockIdentity;
use crate::trees::RealtimeTree;
use crate::trees::extents::{Extent, Extents};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// Something that a fork holds on disk.
#[derive(Clone, Copy)]
pub(crate) enum ForkItem {
    Extent(Extent),
    /// A block of the fork's own tree.
    TreeBlock(BlockInfo),
}

/// Where a piece of an inode's metadata was read.
#[derive(Clone, Copy)]
pub(crate) struct Source {
    pub origin: BlockIdentity,
    pub place: Place,
}

impl<'fs> Inode<'fs> {
    #[inline]
    pub(super) fn tree_owner(&self, fork: Fork) -> TreeOwner {
        TreeOwner::Inode { ino: self.ino(), fork, realtime: fork == Fork::Data && self.is_realtime() }
    }

    pub(super) fn extent_root(&self, fork: Fork) -> Result<Entries<Extents>> {
        let (bytes, scope) = (self.fork_bytes(fork), self.fs.volume.scope(self.tree_owner(fork)));
        match self.format(fork) {
            ForkFormat::Extents => Entries::from_list(bytes, self.core().extent_count(fork) as usize, scope),
            ForkFormat::Btree => match Entries::from_fork_root(bytes, EXTENT_SIZE, scope)? {
                root if root.links.is_empty() => Err(Error::damaged("level of the root", "at least 1", 0)
                    .at(self.place(Structure::ExtentTree))),
                root => Ok(root),
            },
            ForkFormat::Device | ForkFormat::Local | ForkFormat::MetaBtree => Ok(Entries::none()),
        }
    }

    /// Tells the device that the blocks below the root of the fork's extent tree will be read soon.
    pub(crate) fn announce_extent_tree(&self, fork: Fork) {
        if self.format(fork) == ForkFormat::Btree
            && let Ok(root) = self.extent_root(fork)
        {
            let scope = self.fs.volume.scope(self.tree_owner(fork));
            Batch::announce(&*self.fs.volume.device, root.links.iter().map(|link| link.bytes(scope)));
        }
    }

    /// Streams all that `fork` holds, in order and without the cache. Goes on after a bad block.
    #[inline]
    pub(crate) fn visit_fork_items(&self, fork: Fork, mut visit: impl FnMut(Result<ForkItem>)) {
        let outcome = match self.format(fork) {
            ForkFormat::Device | ForkFormat::Local => Ok(()),
            ForkFormat::Extents => {
                let (count, scope) =
                    (self.core().extent_count(fork) as usize, self.fs.volume.scope(self.tree_owner(fork)));
                visit_list::<Extents>(self.fork_bytes(fork), count, scope, |extent| {
                    visit(Ok(ForkItem::Extent(extent)))
                })
            }
            ForkFormat::Btree => self.visit_extent_tree(fork, &mut visit),
            ForkFormat::MetaBtree => self.visit_metadata_tree(&mut visit),
        };
        if let Err(error) = outcome {
            visit(Err(error));
        }
    }

    fn visit_extent_tree(&self, fork: Fork, visit: &mut impl FnMut(Result<ForkItem>)) -> Result<()> {
        let mut walk = Walk::below(&self.fs.volume, self.tree_owner(fork), self.extent_root(fork)?);
        // `None` once a block has been lost, and the count cannot be expected to agree.
        let mut count = Some(0);
        while let Some(step) = walk.next_step() {
            match step {
                Ok(step) => {
                    count = count.map(|count| count + step.records.len() as u64);
                    step.block.into_iter().for_each(|block| visit(Ok(ForkItem::TreeBlock(block))));
                    step.records.iter().for_each(|&extent| visit(Ok(ForkItem::Extent(extent))));
                }
                Err(error) => {
                    count = None;
                    visit(Err(error));
                }
            }
        }
        let agrees = |count| expect_eq("number of extents", self.core().extent_count(fork), count);
        count.map_or(Ok(()), agrees).map_err(|error| error.at(self.place(Structure::ExtentTree)))
    }

    #[cold]
    fn visit_metadata_tree(&self, visit: &mut dyn FnMut(Result<ForkItem>)) -> Result<()> {
        match self.core().onlink.get() {
            kind if kind == GroupFile::Rmap as u16 => self.visit_blocks::<Rmap>(visit),
            kind if kind == GroupFile::Refcount as u16 => self.visit_blocks::<Refcount>(visit),
            other => {
                Err(Error::damaged("type of a metadata tree", "7 or 8", other)
                    .at(self.place(Structure::Inode)))
            }
        }
    }

    fn visit_blocks<K: RealtimeTree>(&self, visit: &mut dyn FnMut(Result<ForkItem>)) -> Result<()> {
        let (tree_owner, root) = self.realtime_root::<K>()?;
        let mut walk = Walk::below(&self.fs.volume, tree_owner, root);
        while let Some(step) = walk.next_step() {
            if let Some(block) = step.map(|step| step.block).transpose() {
                visit(block.map(ForkItem::TreeBlock));
            }
        }
        Ok(())
    }

    /// The mapped run that starts at `offset`, where a block of `structure` must be.
    pub(crate) fn metadata_run(
        &self,
        fork: Fork,
        offset: FileBlock,
        structure: Structure,
    ) -> Result<(AgNumber, AgBlock, u32)> {
        let extent =
            self.ask_extents(fork, |map| map.extent_at(offset))?.map(|extent| extent.tail_from(offset));
        match extent {
            Some(Extent { start: BlockAddr::Data(ag, block), len, unwritten: false, .. }) => {
                Ok((ag, block, len))
            }
            _ => {
                let error =
                    Error::damaged(format_args!("block {offset} of the fork"), "a written block", "none");
                Err(error.at(self.place(structure)))
            }
        }
    }

    /// Replaces `buffer` with `blocks` blocks of a fork, which may be scattered, and says where the first lies.
    pub(crate) fn read_metadata(
        &self,
        structure: Structure,
        fork: Fork,
        (offset, blocks): (FileBlock, u32),
        buffer: &mut Vec<u8>,
    ) -> Result<Source> {
        let geometry = self.geometry();
        buffer.resize((blocks as usize) << geometry.block_log, 0);
        let (ag, first, _) = self.metadata_run(fork, offset, structure)?;
        let place = self.place(structure).in_block(ag, first);
        self.fs
            .volume
            .claim(self.tree_owner(fork), (ag, first), buffer.len())
            .map_err(|error| error.at(place))?;
        let mut done = 0;
        while done < blocks {
            let (ag, block, len) = self.metadata_run(fork, offset + done.into(), structure)?;
            let len = len.min(blocks - done);
            let part =
                &mut buffer[(done as usize) << geometry.block_log..][..(len as usize) << geometry.block_log];
            let read = read_at(&*self.fs.volume.device, part, geometry.byte_of(ag, block));
            read.map_err(|error| error.at(self.place(structure).in_block(ag, block)))?;
            done += len;
        }
        let origin = BlockIdentity { daddr: geometry.daddr(ag, first), owner: self.ino().0 };
        Ok(Source { origin, place })
    }
}
