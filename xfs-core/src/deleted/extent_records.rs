//! Decoding extent records and bmbt blocks from bytes that may be stale: freed inodes, freed blocks and log
//! items. Here a record that makes no sense is not damage, and only ends the evidence.

use std::ops::Range;

use crate::addr::Ino;
use crate::btree::{TreeKind, TreeOwner};
use crate::format::btree::{Header, Pointers};
use crate::format::bytes::view;
use crate::format::geometry::Geometry;
use crate::format::inode::{EXTENT_SIZE, Fork};
use crate::fs::Filesystem;
use crate::trees::extents::{Extent, Extents};

/// The extent in the first bytes of `record`, if it could be one.
pub(super) fn decode(fs: &Filesystem, ino: Ino, realtime: bool, record: &[u8]) -> Option<Extent> {
    let scope = fs.volume.scope(TreeOwner::Inode { ino, fork: Fork::Data, realtime });
    Extents::decode(view(record, 0).ok()?, scope).ok()
}

/// Appends extents until one starts before the last has ended.
pub(super) fn extend_in_order(extents: &mut Vec<Extent>, more: impl Iterator<Item = Extent>) {
    for extent in more {
        if extents.last().is_some_and(|last| extent.offset < last.end()) {
            return;
        }
        extents.push(extent);
    }
}

/// Anything in `fork` that could be an extent from before the directory shrank to shortform. The caller
/// checks each by reading its blocks.
pub(super) fn former_directory_extents(fs: &Filesystem, ino: Ino, fork: &[u8]) -> Vec<Extent> {
    // An empty directory's header covers six bytes of the first record, all of them part of its offset of 0.
    let repaired = |record: &[u8]| [&[0; 6], &record[6..]].concat();
    fork.chunks_exact(EXTENT_SIZE).filter_map(|record| decode(fs, ino, false, &repaired(record))).collect()
}

/// The header and the body of a block of an extent tree, of which the start is enough.
pub(super) fn extent_block<'a>(block: &'a [u8], geometry: &Geometry) -> Option<(Header, &'a [u8])> {
    let (header, (old, new)) = (Pointers::Long.read_header(block).ok()?, Extents::SHAPE.magics);
    let body = block.get(Pointers::Long.header_size(geometry.is_v5())..)?;
    (header.magic == if geometry.is_v5() { new } else { old }).then_some((header, body))
}

/// The positions of an extent's blocks.
pub(super) fn span(extent: &Extent, geometry: &Geometry) -> Range<u64> {
    let start = geometry.position(extent.start);
    start..start + u64::from(extent.len)
}
