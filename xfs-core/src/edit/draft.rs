//! The draft: all that an edit has changed so far, in memory. Operations map and unmap through it.
//!
//! **Invariant.** Each block's reference count in `space` equals the number of mappings of it, in `files` and
//! in the files that the edit has not touched. A block with none is free.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::file::File;
use super::fork_map::Placement;
use super::refusals::expect_plain_file;
use super::reserves;
use super::runs::count;
use super::space::Space;
use crate::addr::Ino;
use crate::error::Result;
use crate::fs::Filesystem;

pub(super) struct Draft<'fs> {
    pub fs: &'fs Filesystem,
    pub space: Space<'fs>,
    pub files: BTreeMap<Ino, File>,
}

impl<'fs> Draft<'fs> {
    pub fn new(fs: &'fs Filesystem) -> Result<Self> {
        Ok(Self { fs, space: Space::new(fs, reserves::available(fs)?), files: BTreeMap::new() })
    }

    /// A file as the edit has left it so far. Refuses an inode that cannot be edited.
    pub fn file(&mut self, ino: Ino) -> Result<&mut File> {
        Ok(match self.files.entry(ino) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let inode = self.fs.inode(ino)?;
                expect_plain_file(&inode)?;
                entry.insert(File::read(&inode)?)
            }
        })
    }

    /// Makes a hole of `offsets`.
    pub fn unmap(&mut self, ino: Ino, offsets: Range<u64>) -> Result<()> {
        self.unmap_where(ino, offsets, |_| true)
    }

    /// Makes a hole of the `offsets` that hold data, and keeps those that are only preallocated.
    pub fn unmap_written(&mut self, ino: Ino, offsets: Range<u64>) -> Result<()> {
        self.unmap_where(ino, offsets, |placement| !placement.unwritten)
    }

    fn unmap_where(&mut self, ino: Ino, offsets: Range<u64>, goes: fn(Placement) -> bool) -> Result<()> {
        let file = self.file(ino)?;
        let going: Vec<_> = file.map.within(offsets).filter(|&(_, placement)| goes(placement)).collect();
        going.iter().for_each(|(offsets, _)| file.set_map(offsets.clone(), None));
        going.iter().try_for_each(|(offsets, placement)| self.space.release(placement.blocks(offsets)))
    }

    /// Maps `blocks` at `offset` in place of what was there. They have been counted already.
    pub fn map(&mut self, ino: Ino, offset: u64, blocks: Range<u64>) -> Result<()> {
        let offsets = offset..offset + count(&blocks);
        self.unmap(ino, offsets.clone())?;
        self.file(ino)?.set_map(offsets, Some(Placement::written(offset, blocks.start)));
        Ok(())
    }

    /// Maps `blocks`, which are in use, at `offset` too. The caller marks their other owner as shared.
    pub fn share(&mut self, ino: Ino, offset: u64, blocks: Range<u64>) -> Result<()> {
        self.space.group_at(blocks.start)?.share(blocks.clone());
        self.file(ino)?.mark_shared();
        self.map(ino, offset, blocks)
    }
}
