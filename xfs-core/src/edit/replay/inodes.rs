//! Changing the inodes that intents name, and writing each once at the end.

use std::collections::btree_map::Entry;

use super::changed_inode::ChangedInode;
use super::finish::Finisher;
use crate::addr::Ino;
use crate::analysis::Mapping;
use crate::edit::fork_map::{ForkMap, Placement, extents_of};
use crate::edit::runs::Runs;
use crate::error::{Error, Result, Structure, expect_eq};
use crate::format::inode::{Fork, ForkFormat};

pub(super) const FORKS: [Fork; 2] = [Fork::Data, Fork::Attr];

impl Finisher<'_> {
    /// An inode as the steps so far have left it. It must have `generation`, if the intent gives one.
    pub(super) fn inode(&mut self, ino: Ino, generation: Option<u32>) -> Result<&mut ChangedInode> {
        let inode = self.fs.linked_inode(ino)?;
        let found = inode.core().generation.get();
        expect_eq("generation", generation.unwrap_or(found), found)
            .map_err(|error| error.at(inode.place(Structure::Inode)))?;
        Ok(match self.inodes.entry(ino) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(ChangedInode::new(&inode)),
        })
    }

    /// The map of a fork, to be changed.
    pub(super) fn map_of(&mut self, ino: Ino, fork: Fork) -> Result<&mut Runs<Placement>> {
        let fs = self.fs;
        let slot = &mut self.inode(ino, None)?.maps[fork as usize];
        if let Some(map) = slot {
            return Ok(&mut map.map);
        }
        let inode = fs.linked_inode(ino)?;
        let has_extents = matches!(inode.format(fork), ForkFormat::Extents | ForkFormat::Btree);
        if !has_extents || inode.fork_bytes(fork).is_empty() {
            return Err(Error::damaged("fork to map blocks in", "one of extents", "none")
                .at(inode.place(Structure::Inode)));
        }
        Ok(&mut slot.insert(ForkMap::read(&inode, fork)?).map)
    }

    /// Frees a fork's tree, and has its reverse mappings dropped.
    pub(super) fn drop_tree(&mut self, ino: Ino, fork: Fork, map: &ForkMap) -> Result<()> {
        self.rewritten.insert((ino, fork));
        map.tree_blocks.iter().try_for_each(|&block| self.release(block..block + 1))
    }

    /// The same, and lets go of all that it maps.
    pub(super) fn drop_fork(&mut self, ino: Ino, fork: Fork, map: &ForkMap) -> Result<()> {
        self.drop_tree(ino, fork, map)?;
        let geometry = self.fs.geometry();
        extents_of(&map.map, geometry)
            .iter()
            .try_for_each(|extent| self.release(Mapping::of_extent(ino, fork, extent).span(geometry)))
    }

    pub(super) fn write_inodes(&mut self) -> Result<()> {
        let inodes = std::mem::take(&mut self.inodes);
        // All the old trees go first, so that the new ones find room in a full filesystem.
        for (&ino, inode) in &inodes {
            for (fork, map) in FORKS.into_iter().zip(&inode.maps) {
                map.iter().try_for_each(|map| self.drop_tree(ino, fork, map))?;
            }
        }
        for (ino, mut inode) in inodes {
            for (fork, map) in FORKS.into_iter().zip(&inode.maps) {
                let Some(map) = map else { continue };
                let extents = extents_of(&map.map, self.fs.geometry());
                self.writer.write_fork((ino, &mut inode.bytes), fork, &extents, map.blocks_before)?;
            }
            if !inode.attr_changes.is_empty() {
                self.change_attributes(ino, &mut inode)?;
            }
            self.writer.write_inode(ino, &mut inode.bytes)?;
        }
        Ok(())
    }
}
