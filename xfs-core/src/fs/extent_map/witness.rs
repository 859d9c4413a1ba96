//! Cross-checking a fork's extents against the rmap tree or, without one, against free space. It finds an
//! extent that is well formed but points at the wrong blocks.

use std::ops::Range;

use crate::addr::{AgBlock, BlockAddr, FileBlock};
use crate::btree::Seek;
use crate::error::{Error, ErrorKind, Result, Structure};
use crate::format::inode::Fork;
use crate::fs::inode::Inode;
use crate::trees::extents::Extent;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::rmap::{RmapKey, RmapRecord};

/// A block can have any number of owners. An extent is not sought among more.
const MAX_OWNERS: usize = 1024;

impl Inode<'_> {
    /// Fails if other metadata contradicts an extent that holds any of `bytes` of a fork.
    ///
    /// Reading takes an extent at the inode's word, as the kernel does. This asks the rmap tree whether
    /// the blocks are the file's, at that offset and in that state, or without one whether they are
    /// free. Either side may be the wrong one. A tree that cannot be read contradicts nothing.
    pub fn confirm_extents(&self, fork: Fork, bytes: Range<u64>) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let block = |byte: u64| FileBlock(byte >> self.geometry().block_log);
        let contradicted = self.ask_extents(fork, |map| {
            let mut extents = map.overlapping(block(bytes.start)..=block(bytes.end - 1));
            extents
                .find(|extent| extent.as_ref().map_or(true, |extent| self.is_contradicted(fork, extent)))
                .transpose()
        })?;
        // Until the log is replayed, the trees and the inode may rightly disagree.
        let Some(Extent { offset, start, len, .. }) = contradicted.filter(|_| !self.fs.awaits_replay())
        else {
            return Ok(());
        };
        let objection =
            if self.fs.uses_rmap() { "the rmap tree says otherwise" } else { "some of that is free space" };
        let message =
            format_args!("blocks {offset}+{len} of the fork are mapped to {start}, but {objection}");
        Err(Error::new(ErrorKind::Damaged, message).at(self.place(Structure::ExtentTree)))
    }

    fn is_contradicted(&self, fork: Fork, extent: &Extent) -> bool {
        if self.fs.uses_rmap() {
            return self.is_in_rmap(fork, extent) == Some(false);
        }
        let BlockAddr::Data(ag, start) = extent.start else { return false };
        let free = self.fs.ag(ag).and_then(|ag| ag.bno());
        free.is_ok_and(|tree| {
            matches!(tree.overlapping(start..=start + (extent.len - 1)).next(), Some(Ok(_)))
        })
    }

    /// Whether the rmap tree has all of `extent` as this fork's. `None` if it cannot tell.
    pub(super) fn is_in_rmap(&self, fork: Fork, extent: &Extent) -> Option<bool> {
        let (group, start) = self.geometry().group_of(extent.start)?;
        let (tree, end) = (self.fs.group(group).ok()?.rmap().ok()?, start + extent.len);
        let flags = MappingFlags { attr: fork == Fork::Attr, bmbt: false, unwritten: extent.unwritten };
        let blocks_in = |record: RmapRecord| {
            let shared: Range<AgBlock> = record.start.max(start)..end.min(record.start + record.len);
            let agrees = record.owner() == Owner::Inode(self.ino())
                && record.flags() == flags
                && record.offset() + (shared.start - record.start).into()
                    == extent.offset + (shared.start - start).into();
            if agrees { shared.end - shared.start } else { 0 }
        };
        // Most records start where their extent does, and are found without passing the other owners.
        let key = RmapKey::new(start, Owner::Inode(self.ino()), extent.offset, flags);
        if tree.lookup(key, Seek::Equal).ok()?.map(blocks_in) == Some(extent.len) {
            return Some(true);
        }
        let (mut owners, mut covered) = (tree.overlapping(start..=start + (extent.len - 1)), 0_u64);
        owners.visit(MAX_OWNERS, |record| covered += u64::from(blocks_in(record))).ok()?;
        let is_covered = covered >= extent.len.into();
        (is_covered || owners.next().is_none()).then_some(is_covered)
    }
}
