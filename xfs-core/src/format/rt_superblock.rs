//! The superblock in the first block of a realtime device: `struct xfs_rtsb` in the kernel.
//!
//! Only a section with groups that is not zoned has one. It says whose device this is, and no more.

use std::mem::offset_of;

use super::bytes::{Be32, Le32, expect_magic, layout, magic, view};
use super::checksum;
use super::geometry::Geometry;
use super::uuid::Uuid;
use crate::error::{Error, Result, expect_eq};

const MAGIC: u32 = magic(b"Frog");

layout! {
    /// `struct xfs_rtsb`. The rest of the block is zeros.
    struct RtSuperblock: 56 {
        /// `rsb_magicnum`: "Frog".
        magicnum: Be32,
        /// `rsb_crc`: covers the whole block.
        crc: Le32,
        /// `rsb_pad`
        pad: Be32,
        /// `rsb_fname`: the label.
        fname: [u8; 12],
        /// `rsb_uuid`
        uuid: [u8; 16],
        /// `rsb_meta_uuid`
        meta_uuid: [u8; 16],
    }
}

/// The UUID in the sound realtime superblock that `start` begins with, whatever the size of its block.
pub(crate) fn owner(start: &[u8]) -> Option<Uuid> {
    let superblock: &RtSuperblock = view(start, 0).ok()?;
    let is_sealed = |block: &[u8]| checksum::verify(block, offset_of!(RtSuperblock, crc)).is_ok();
    let mut blocks = (9..=16).filter_map(|log| start.get(..1 << log));
    (superblock.magicnum.get() == MAGIC && blocks.any(is_sealed)).then_some(Uuid(superblock.uuid))
}

/// Whether `start` has either UUID of this filesystem where the superblock keeps it, however damaged the rest is.
pub(crate) fn names(start: &[u8], geometry: &Geometry) -> bool {
    view::<RtSuperblock>(start, 0).is_ok_and(|superblock| {
        superblock.uuid == geometry.uuid.0 || superblock.meta_uuid == geometry.meta_uuid.0
    })
}

/// Checks all of the superblock in `block` against the primary one.
pub(crate) fn verify(block: &[u8], geometry: &Geometry, with_label: bool) -> Result<()> {
    let superblock: &RtSuperblock = view(block, 0)?;
    expect_magic(MAGIC, superblock.magicnum.get())?;
    checksum::verify(block, offset_of!(RtSuperblock, crc))?;
    expect_eq("UUID", geometry.uuid, Uuid(superblock.uuid))?;
    expect_eq("UUID of the metadata", geometry.meta_uuid, Uuid(superblock.meta_uuid))?;
    if with_label && superblock.fname != geometry.superblock.fname {
        let [expected, found] = [&geometry.superblock.fname, &superblock.fname].map(|label| {
            let len = label.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            format!("\"{}\"", label[..len].escape_ascii())
        });
        return Err(Error::damaged("label", expected, found));
    }
    expect_eq("padding", 0, superblock.pad.get())?;
    let rest = &block[size_of::<RtSuperblock>()..];
    expect_eq("bytes after the fields that are not zero", 0, rest.iter().filter(|&&byte| byte != 0).count())
}
