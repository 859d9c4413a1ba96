//! Freeing the inodes on an AGI's unlinked lists: files that were deleted while open, or whose deletion was
//! under way.

use std::collections::BTreeSet;

use super::changed_inode::ChangedInode;
use super::finish::Finisher;
use super::inodes::FORKS;
use crate::addr::AgInode;
use crate::edit::file::core_mut;
use crate::edit::fork_map::ForkMap;
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::inode::{Dinode, FLAG2_BIGTIME, FLAG2_NREXT64, ForkFormat};
use crate::fs::{Ag, Inode};

const END_OF_LIST: u32 = u32::MAX;

impl Finisher<'_> {
    pub(super) fn free_unlinked(&mut self, ag: Ag<'_>) -> Result<()> {
        let (geometry, mut agi, mut freed) = (self.fs.geometry(), *ag.agi()?, BTreeSet::new());
        let in_header = |error: Error| error.at(Place::of(Structure::Agi).in_ag(ag.number()));
        for head in &mut agi.unlinked {
            while head.get() != END_OF_LIST {
                let number = AgInode(head.get());
                let ino = geometry.ino(ag.number(), number);
                if geometry.split_ino(ino) != Some((ag.number(), number)) || !freed.insert(number) {
                    return Err(in_header(Error::damaged(
                        "unlinked inode",
                        "one of the AG, listed once",
                        number,
                    )));
                }
                let inode = self.fs.linked_inode(ino)?;
                expect_eq("links of an unlinked inode", 0, inode.core().link_count())
                    .map_err(|error| error.at(inode.place(Structure::Inode)))?;
                *head = inode.core().next_unlinked;
                self.free_inode(&inode)?;
            }
        }
        if freed.is_empty() { Ok(()) } else { self.write_inode_trees(ag, agi, &freed) }
    }

    fn free_inode(&mut self, inode: &Inode<'_>) -> Result<()> {
        let ino = inode.ino();
        let mut changed = self.inodes.remove(&ino).unwrap_or_else(|| ChangedInode::new(inode));
        for (fork, map) in FORKS.into_iter().zip(changed.maps) {
            self.drop_fork(ino, fork, &map.map_or_else(|| ForkMap::read(inode, fork), Ok)?)?;
        }
        mark_free(core_mut(&mut changed.bytes));
        self.writer.usage_changed = true;
        self.writer.write_inode(ino, &mut changed.bytes)
    }
}

fn mark_free(core: &mut Dinode) {
    for fork in FORKS {
        core.set_fork(fork, ForkFormat::Extents, 0);
    }
    (core.mode, core.flags, core.forkoff) = (0.into(), 0.into(), 0);
    (core.size, core.nblocks) = (0.into(), 0.into());
    core.generation.set(core.generation.get().wrapping_add(1));
    core.next_unlinked.set(END_OF_LIST);
    if core.version >= 3 {
        core.flags2 &= FLAG2_BIGTIME | FLAG2_NREXT64;
    }
}
