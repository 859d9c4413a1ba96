//! A run of blocks and one of its owners: an rmap record with its full address.
//!
//! Rmap records and the extents of inodes are both converted to this, so that later steps take either.

use std::ops::Range;

use crate::addr::{AgBlock, AgNumber, BlockAddr, FileBlock, Ino};
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Inode};
use crate::trees::extents::Extent;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::rmap::RmapRecord;

/// A run of blocks, and one of their owners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Mapping {
    /// The first block.
    pub start: BlockAddr,
    /// The number of blocks.
    pub len: u64,
    /// Who holds them.
    pub owner: Owner,
    /// Where the first block lies in the owner's fork; 0 for an extent tree and for an owner that is no inode.
    pub offset: FileBlock,
    /// How an inode holds them.
    pub flags: MappingFlags,
}

impl Mapping {
    /// Blocks that no inode owns.
    #[inline]
    pub(crate) fn special(start: BlockAddr, len: u64, owner: Owner) -> Self {
        Self { start, len, owner, offset: FileBlock(0), flags: MappingFlags::default() }
    }

    #[inline]
    pub(crate) fn of_record(ag: AgNumber, record: &RmapRecord) -> Self {
        Self::of_record_at(BlockAddr::Data(ag, record.start), record)
    }

    /// `start` is the address of the record's first block.
    #[inline]
    pub(crate) fn of_record_at(start: BlockAddr, record: &RmapRecord) -> Self {
        Self {
            start,
            len: record.len.into(),
            owner: record.owner(),
            offset: record.offset(),
            flags: record.flags(),
        }
    }

    #[inline]
    pub(crate) fn of_extent(ino: Ino, fork: Fork, extent: &Extent) -> Self {
        let flags = MappingFlags { attr: fork == Fork::Attr, bmbt: false, unwritten: extent.unwritten };
        Self {
            start: extent.start,
            len: extent.len.into(),
            owner: Owner::Inode(ino),
            offset: extent.offset,
            flags,
        }
    }

    #[inline]
    pub(crate) fn of_fork_item(ino: Ino, fork: Fork, item: &ForkItem) -> Self {
        match item {
            ForkItem::Extent(extent) => Self::of_extent(ino, fork, extent),
            ForkItem::TreeBlock(block) => Self::of_tree(ino, fork, BlockAddr::Data(block.ag, block.block), 1),
        }
    }

    /// Blocks of a fork's own tree.
    #[inline]
    pub(crate) fn of_tree(ino: Ino, fork: Fork, start: BlockAddr, len: u64) -> Self {
        let flags = MappingFlags { attr: fork == Fork::Attr, bmbt: true, unwritten: false };
        Self { flags, ..Self::special(start, len, Owner::Inode(ino)) }
    }

    /// The compact form that the rmap tree would hold, unless the blocks are realtime ones.
    #[inline]
    pub(crate) fn to_record(self) -> Option<(AgNumber, RmapRecord)> {
        let BlockAddr::Data(ag, start) = self.start else { return None };
        Some((ag, self.record_at(start)))
    }

    /// The same, given where it starts in its group.
    #[inline]
    pub(crate) fn record_at(self, start: AgBlock) -> RmapRecord {
        RmapRecord::new(start, self.len as u32, self.owner, self.offset, self.flags)
    }

    /// Whether the file offset advances with the block.
    #[inline]
    pub(crate) fn has_offset(&self) -> bool {
        self.owner.ino().is_some() && !self.flags.bmbt
    }

    /// The rmap tree's order.
    #[inline]
    pub(crate) fn sort_key(&self) -> (BlockAddr, Owner, bool, bool, FileBlock) {
        (self.start, self.owner, self.flags.attr, self.flags.bmbt, self.offset)
    }

    /// Its blocks on the line that runs through both devices.
    #[inline]
    pub(crate) fn span(&self, geometry: &Geometry) -> Range<u64> {
        let start = geometry.position(self.start);
        start..start + self.len
    }

    /// The part that lies in `range`, which meets its `span`.
    #[inline]
    pub(crate) fn clipped(self, span: &Range<u64>, range: &Range<u64>) -> Self {
        let skipped = range.start.saturating_sub(span.start);
        let offset = if self.has_offset() { self.offset + skipped } else { self.offset };
        Self {
            start: self.start.advanced(skipped),
            len: span.end.min(range.end) - span.start - skipped,
            offset,
            ..self
        }
    }

    /// Grows by `next` if the rmap tree would hold the two as one record.
    #[inline]
    pub(crate) fn absorb(&mut self, next: &Self, geometry: &Geometry) -> bool {
        // Realtime blocks are numbered right through the section, and no record leaves its group.
        let starts_group = || geometry.group_of(next.start).is_some_and(|(_, block)| block == AgBlock(0));
        !(next.start.ag().is_none() && starts_group()) && self.absorb_in_group(next)
    }

    /// The same, for two mappings that are known to lie in one group.
    #[inline]
    pub(crate) fn absorb_in_group(&mut self, next: &Self) -> bool {
        let continues = self.start.advanced(self.len) == next.start
            && (self.owner, self.flags) == (next.owner, next.flags)
            && (!self.has_offset() || self.offset + self.len == next.offset);
        if continues {
            self.len += next.len;
        }
        continues
    }
}

impl Inode<'_> {
    /// Streams the mappings of both forks, with neighbouring extents joined. Goes on after a bad block.
    #[inline]
    pub(crate) fn visit_mappings(&self, mut visit: impl FnMut(Result<Mapping>)) {
        let mut growing: Option<Mapping> = None;
        for fork in [Fork::Data, Fork::Attr] {
            self.visit_fork_items(fork, |item| {
                match item.map(|item| Mapping::of_fork_item(self.ino(), fork, &item)) {
                    Ok(mapping) if mapping.has_offset() => {
                        if !growing.as_mut().is_some_and(|growing| growing.absorb(&mapping, self.geometry()))
                            && let Some(finished) = growing.replace(mapping)
                        {
                            visit(Ok(finished));
                        }
                    }
                    other => visit(other),
                }
            });
        }
        growing.into_iter().for_each(|finished| visit(Ok(finished)));
    }
}
