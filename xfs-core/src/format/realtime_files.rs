//! The blocks of the realtime bitmap and summary: arrays of 32-bit words.

use std::mem::offset_of;

use super::bytes::{Be32, Be64, Le32, array, expect_magic, layout, magic, view};
use super::features::Feature;
use super::geometry::Geometry;
use super::stamp::{Origin, Stamp};
use crate::error::Result;

pub(crate) const BITMAP_MAGIC: u32 = magic(b"BMPZ");
pub(crate) const SUMMARY_MAGIC: u32 = magic(b"SUMY");

layout! {
    /// Heads each block where there are realtime groups.
    struct WordsHeader: 48 {
        magic: Be32,
        crc: Le32,
        owner: Be64,
        blkno: Be64,
        lsn: Be64,
        uuid: [u8; 16],
    }
}

fn header_size(geometry: &Geometry) -> usize {
    if geometry.has(Feature::Metadir) { size_of::<WordsHeader>() } else { 0 }
}

pub(crate) fn words_per_block(geometry: &Geometry) -> u64 {
    ((geometry.block_size as usize - header_size(geometry)) / size_of::<u32>()) as u64
}

/// Verifies a block and gives its words: big-endian with groups, and otherwise in the writer's byte order.
pub(crate) fn words<'a>(
    block: &'a [u8],
    magic: u32,
    origin: Origin,
    geometry: &Geometry,
) -> Result<&'a [[u8; 4]]> {
    if geometry.has(Feature::Metadir) {
        let header: &WordsHeader = view(block, 0)?;
        expect_magic(magic, header.magic.get())?;
        let (daddr, owner, lsn) = (header.blkno.get(), header.owner.get(), header.lsn.get());
        Stamp { checksum_at: offset_of!(WordsHeader, crc), uuid: header.uuid, daddr, owner, lsn }
            .verify(block, origin, geometry)?;
    }
    array(block, header_size(geometry), words_per_block(geometry) as usize)
}
