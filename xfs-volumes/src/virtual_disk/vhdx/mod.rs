//! Microsoft's VHDX, fixed and dynamic.
//!
//! The header leads to the log, which is replayed before anything else is believed. The region table then
//! leads to the metadata and to the block allocation table (BAT), which has an entry for each block.

mod header;
mod log;
mod metadata;
mod replayed;

use std::io;
use std::sync::Arc;

use xfs_core::Device;
use zerocopy::little_endian::U64;

use super::disk::Layout;
use super::image::{Image, Table};
use super::map::{Content, Map, Run};
use super::opener::Opener;
use header::{Header, Regions};
use metadata::Geometry;

pub(super) const MAGIC: &[u8] = b"vhdxfile";
const MIB: u64 = 1 << 20;

// The states of a block, in the low bits of its BAT entry.
const STATE: u64 = 0b111;
const NOT_PRESENT: u64 = 0;
const UNDEFINED: u64 = 1;
const ZERO: u64 = 2;
const UNMAPPED: u64 = 3;
const UNMAPPED_BEFORE_1_0: u64 = 5;
const FULLY_PRESENT: u64 = 6;

/// After the blocks of this many sectors, the BAT has an entry for their bitmap.
const SECTORS_PER_CHUNK: u64 = 1 << 23;

type Guid = [u8; 16];

/// A GUID as it is stored: its first three groups are little-endian.
const fn guid(written: u128) -> Guid {
    let b = written.to_be_bytes();
    [b[3], b[2], b[1], b[0], b[5], b[4], b[7], b[6], b[8], b[9], b[10], b[11], b[12], b[13], b[14], b[15]]
}

/// Each checksum follows a signature of four bytes, and counts itself as zero.
fn has_checksum(bytes: &[u8]) -> bool {
    let crc = [&bytes[..4], &[0; 4], &bytes[8..]].into_iter().fold(0, crc32c::crc32c_append);
    bytes[4..8] == crc.to_le_bytes()
}

struct Vhdx {
    image: Image,
    bat: Table,
    block_size: u64,
    blocks_per_chunk: u64,
}

pub(super) fn open(opener: &mut Opener<'_>, image: &Image) -> io::Result<Layout> {
    let header = Header::read(opener, image)?;
    let image = match log::replay(image, &header)? {
        Some(replayed) => {
            opener.warn(image, "it was not closed cleanly, so its VHDX log was replayed in memory");
            Image { size: replayed.size()?, device: Arc::new(replayed), ..image.clone() }
        }
        None => image.clone(),
    };
    let regions = Regions::read(&image)?;
    let Geometry { size, block_size, sector_size } = Geometry::read(&image, &regions.metadata)?;
    let entries = u64::from(regions.bat.length.get()) / size_of::<U64>() as u64;
    let bat = Table { what: "the BAT", offset: regions.bat.file_offset.get(), entries };
    let map = Vhdx { image, bat, block_size, blocks_per_chunk: SECTORS_PER_CHUNK * sector_size / block_size };
    if map.bat_index(size.saturating_sub(1)) >= entries {
        return Err(map
            .image
            .damaged(format_args!("a BAT of {entries} entries is too small for {size} bytes")));
    }
    Ok(Layout { size, map: Box::new(map), backing: None })
}

impl Vhdx {
    fn bat_index(&self, offset: u64) -> u64 {
        let block = offset / self.block_size;
        block + block / self.blocks_per_chunk
    }
}

impl Map for Vhdx {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let Self { ref image, bat, block_size, .. } = *self;
        let entry = image.entry::<U64>(bat, self.bat_index(offset))?.get();
        let start = entry - entry % MIB;
        let content = match entry & STATE {
            NOT_PRESENT | UNDEFINED | ZERO | UNMAPPED | UNMAPPED_BEFORE_1_0 => Content::Zeros,
            FULLY_PRESENT if start != 0 => {
                Content::Stored { image, offset: start.saturating_add(offset % block_size) }
            }
            _ => {
                let cause =
                    format_args!("the BAT entry for byte {offset} of the disk is invalid: {entry:#x}");
                return Err(image.damaged(cause));
            }
        };
        Ok(Run::rest_of(block_size, offset, content))
    }
}
