//! The rmap tree of a realtime group (`rtrmapbt`), rooted in the metadata file `rtgroups/N.rmap`.
//!
//! It is an AG's [`Rmap`] tree in all but this: its blocks lie on the data device and have long
//! pointers, its records count from the group's start, and it knows fewer kinds of owner.

use super::RealtimeTree;
use super::owner::Owner;
use super::rmap::{Rmap, RmapRecord};
use crate::addr::{AgBlock, RtGroupNumber};
use crate::btree::{Shape, TreeKind};
use crate::error::{Error, Result, expect_eq};
use crate::format::btree::Pointers;
use crate::format::bytes::magic;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::realtime::GroupFile;

pub(super) const SHAPE: Shape =
    Shape { magics: (magic(b"MAPR"), magic(b"MAPR")), pointers: Pointers::Long, ..Rmap::SHAPE };

impl RealtimeTree for Rmap {
    const FEATURE: Feature = Feature::Rmap;
    const FILE: GroupFile = GroupFile::Rmap;
}

/// Realtime blocks hold file data, blocks staged for a copy on write, and the realtime superblock.
pub(super) fn verify(record: RmapRecord, geometry: &Geometry, group: RtGroupNumber) -> Result<()> {
    let section = &geometry.realtime;
    let superblock = section.superblock_blocks(group);
    if superblock > 0 && record.start == AgBlock(0) && record.owner() == Owner::Fs {
        expect_eq("length of the superblock's mapping", superblock, record.len)?;
        return record.verify_holder(geometry);
    }
    section.expect_in_group("mapping", group, record.start, record.len)?;
    record.verify_holder(geometry)?;
    let found = match record.owner() {
        Owner::Inode(_) if record.flags().attr => "an attribute fork".to_owned(),
        Owner::Inode(_) if record.flags().bmbt => "an extent tree".to_owned(),
        Owner::Inode(_) => return Ok(()),
        Owner::Cow if geometry.has(Feature::Reflink) => return Ok(()),
        other => other.to_string(),
    };
    Err(Error::damaged(format_args!("owner of realtime block {}", record.start), "a file's data", found))
}
