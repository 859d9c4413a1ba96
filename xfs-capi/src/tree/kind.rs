//! For each tree: where it is found, and how its keys and records look in C.

use std::ops::RangeInclusive;

use xfs_core::{
    AgBlock, AgInode, AgNumber, Bno, Cnt, Extent, Extents, Feature, FileBlock, Filesystem, Finobt,
    FreeExtent, Inobt, InodeChunk, MappingFlags, Owner, Refcount, RefcountKey, RefcountRecord, Rmap, RmapKey,
    RmapRecord, Tree, TreeKind,
};

use super::group::{XFSLENS_RT_GROUP, group};
use super::records::{xfslens_extent, xfslens_free_extent, xfslens_inode_chunk, xfslens_refcount};
use crate::address::narrow;
use crate::boundary::{Failure, Result};
use crate::iter::xfslens_key;
use crate::mapping::{XFSLENS_FLAG_ATTR, XFSLENS_FLAG_BMBT, XFSLENS_FLAG_COW, flags_of, xfslens_mapping};

pub(super) type Span<K> = RangeInclusive<<K as TreeKind>::Position>;

pub(super) trait Kind: TreeKind {
    type Exported: 'static;
    /// What holds one such tree in each AG, or just one.
    type Home: Sync;
    /// What a filesystem needs to have the tree.
    const FEATURE: Option<Feature> = None;

    fn tree(home: &Self::Home, ag: u32) -> xfs_core::Result<&Tree<Self>>;
    fn export(record: Self::Record, ag: u32) -> Self::Exported;
    fn import(key: &xfslens_key) -> Result<Self::Key>;
    /// Where the records lie that cover any of `first..=last`.
    fn span(first: u64, last: u64) -> Result<Span<Self>>;
    /// Where more of them lie, in a tree that has two parts.
    #[inline(always)]
    fn second_span(_first: u64, _last: u64) -> Option<Span<Self>> {
        None
    }
}

#[inline(always)]
fn block(number: u64) -> AgBlock {
    AgBlock(narrow(number))
}

impl Kind for Bno {
    type Exported = xfslens_free_extent;
    type Home = Filesystem;

    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        fs.ag(AgNumber(ag))?.bno()
    }

    fn export(record: FreeExtent, ag: u32) -> xfslens_free_extent {
        xfslens_free_extent { ag, start: record.start.0, len: record.len, reserved: 0 }
    }

    fn import(key: &xfslens_key) -> Result<AgBlock> {
        Ok(block(key.start))
    }

    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Ok(block(first)..=block(last))
    }
}

impl Kind for Cnt {
    type Exported = xfslens_free_extent;
    type Home = Filesystem;

    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        fs.ag(AgNumber(ag))?.cnt()
    }

    fn export(record: FreeExtent, ag: u32) -> xfslens_free_extent {
        Bno::export(record, ag)
    }

    fn import(key: &xfslens_key) -> Result<Self::Key> {
        Ok((narrow(key.len), block(key.start)))
    }

    fn span(_: u64, _: u64) -> Result<Span<Self>> {
        Err(Failure::invalid("the cnt tree is ordered by size: ask the bno tree what overlaps"))
    }
}

impl Kind for Inobt {
    type Exported = xfslens_inode_chunk;
    type Home = Filesystem;

    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        fs.ag(AgNumber(ag))?.ino()
    }

    fn export(record: InodeChunk, ag: u32) -> xfslens_inode_chunk {
        let InodeChunk { start, present, free, .. } = record;
        let free_count = record.free_count();
        xfslens_inode_chunk { ag, start_ino: start.0, present, free, free_count, reserved: 0 }
    }

    fn import(key: &xfslens_key) -> Result<AgInode> {
        Ok(AgInode(narrow(key.start)))
    }

    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Ok(AgInode(narrow(first))..=AgInode(narrow(last)))
    }
}

impl Kind for Finobt {
    type Exported = xfslens_inode_chunk;
    type Home = Filesystem;
    const FEATURE: Option<Feature> = Some(Feature::Finobt);

    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        fs.ag(AgNumber(ag))?.fino()
    }

    fn export(record: InodeChunk, ag: u32) -> xfslens_inode_chunk {
        Inobt::export(record, ag)
    }

    fn import(key: &xfslens_key) -> Result<AgInode> {
        Inobt::import(key)
    }

    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Inobt::span(first, last)
    }
}

impl Kind for Rmap {
    type Exported = xfslens_mapping;
    type Home = Filesystem;
    const FEATURE: Option<Feature> = Some(Feature::Rmap);

    #[inline(always)]
    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        if ag < XFSLENS_RT_GROUP { fs.ag(AgNumber(ag))?.rmap() } else { group(fs, ag)?.rmap() }
    }

    #[inline(always)]
    fn export(record: RmapRecord, ag: u32) -> xfslens_mapping {
        let (flags, owner) = (flags_of(record.flags()), record.raw_owner() as i64);
        let (start, len) = (record.start.0.into(), record.len.into());
        xfslens_mapping { ag, flags, start, len, owner, offset: record.offset().0, reserved: 0 }
    }

    fn import(key: &xfslens_key) -> Result<RmapKey> {
        let unknown = || Failure::invalid(format_args!("{} is no XFSLENS_OWNER_ constant", key.owner));
        let owner = Owner::from_raw(key.owner as u64).ok_or_else(unknown)?;
        let mut flags = MappingFlags::default();
        (flags.attr, flags.bmbt) = (key.flags & XFSLENS_FLAG_ATTR != 0, key.flags & XFSLENS_FLAG_BMBT != 0);
        Ok(RmapKey::new(block(key.start), owner, FileBlock(key.offset), flags))
    }

    #[inline(always)]
    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Bno::span(first, last)
    }
}

impl Kind for Refcount {
    type Exported = xfslens_refcount;
    type Home = Filesystem;
    const FEATURE: Option<Feature> = Some(Feature::Reflink);

    #[inline(always)]
    fn tree(fs: &Filesystem, ag: u32) -> xfs_core::Result<&Tree<Self>> {
        if ag < XFSLENS_RT_GROUP { fs.ag(AgNumber(ag))?.refcount() } else { group(fs, ag)?.refcount() }
    }

    #[inline(always)]
    fn export(record: RefcountRecord, ag: u32) -> xfslens_refcount {
        xfslens_refcount::new(record, ag)
    }

    #[inline(always)]
    fn import(key: &xfslens_key) -> Result<RefcountKey> {
        let part = if key.flags & XFSLENS_FLAG_COW == 0 { RefcountKey::shared } else { RefcountKey::cow };
        Ok(part(block(key.start)))
    }

    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Ok(RefcountKey::shared(block(first))..=RefcountKey::shared(block(last)))
    }

    fn second_span(first: u64, last: u64) -> Option<Span<Self>> {
        Some(RefcountKey::cow(block(first))..=RefcountKey::cow(block(last)))
    }
}

impl Kind for Extents {
    type Exported = xfslens_extent;
    type Home = Tree<Self>;

    #[inline(always)]
    fn tree(tree: &Tree<Self>, _: u32) -> xfs_core::Result<&Tree<Self>> {
        Ok(tree)
    }

    #[inline(always)]
    fn export(record: Extent, _: u32) -> xfslens_extent {
        xfslens_extent::new(record)
    }

    #[inline(always)]
    fn import(key: &xfslens_key) -> Result<FileBlock> {
        Ok(FileBlock(key.offset))
    }

    fn span(first: u64, last: u64) -> Result<Span<Self>> {
        Ok(FileBlock(first)..=FileBlock(last))
    }
}
