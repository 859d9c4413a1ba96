//! The first megabyte of a VHDX file: two headers, and two copies of the table of regions.

use std::io;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::{Guid, guid, has_checksum};
use crate::virtual_disk::image::{CONVERT, Image};
use crate::virtual_disk::opener::Opener;

const HEADERS: [u64; 2] = [64 << 10, 128 << 10];
const HEADER_LEN: u64 = 4 << 10;
const REGION_TABLES: [u64; 2] = [192 << 10, 256 << 10];
const REGION_TABLE_LEN: u64 = 64 << 10;

const BAT: Guid = guid(0x2dc27766_f623_4200_9d64_115e9bfd4a08);
const METADATA: Guid = guid(0x8b7ca206_4790_4b9a_b8fe_575f050f886e);
const REQUIRED: u32 = 1 << 0;

/// The specification's `VHDX_HEADER`.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    signature: [u8; 4],
    checksum: U32,
    sequence_number: U64,
    file_write_guid: Guid,
    data_write_guid: Guid,
    /// Marks the log's current entries. Zero if it has none.
    pub log_guid: Guid,
    pub log_version: U16,
    version: U16,
    pub log_length: U32,
    pub log_offset: U64,
}

/// `VHDX_REGION_TABLE_HEADER`.
#[derive(FromBytes)]
#[repr(C)]
struct RegionTable {
    signature: [u8; 4],
    checksum: U32,
    entry_count: U32,
    reserved: U32,
}

/// `VHDX_REGION_TABLE_ENTRY`.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Region {
    guid: Guid,
    pub file_offset: U64,
    pub length: U32,
    flags: U32,
}

/// One copy of a structure, if it is intact.
fn read_copy(image: &Image, signature: &[u8], offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let bytes = image.read_vec("a VHDX header", offset, len)?;
    if bytes.starts_with(signature) && has_checksum(&bytes) {
        return Ok(bytes);
    }
    let what = if signature == b"head" { "header" } else { "region table" };
    Err(image.damaged(format_args!("the VHDX {what} at byte {offset} is damaged")))
}

/// The error for a structure that has lost both of its copies.
fn both(first: io::Error) -> io::Error {
    io::Error::new(first.kind(), format!("{first}, and its other copy is of no use either"))
}

impl Header {
    /// The newer of the two.
    pub fn read(opener: &mut Opener<'_>, image: &Image) -> io::Result<Self> {
        let copies = HEADERS.map(|offset| {
            let bytes = read_copy(image, b"head", offset, HEADER_LEN)?;
            Ok(Self::read_from_prefix(&bytes).expect("a header fits its sector").0)
        });
        let header = match copies {
            [Ok(a), Ok(b)] => std::cmp::max_by_key(a, b, |header| header.sequence_number.get()),
            [Ok(header), Err(_)] | [Err(_), Ok(header)] => {
                opener.warn(image, "one of its two VHDX headers is damaged; the other is used");
                header
            }
            [Err(first), Err(_)] => return Err(both(first)),
        };
        if header.version != 1 {
            return Err(image.unsupported(format_args!("it is VHDX version {}", header.version), CONVERT));
        }
        Ok(header)
    }
}

pub(super) struct Regions {
    pub bat: Region,
    pub metadata: Region,
}

impl Regions {
    pub fn read(image: &Image) -> io::Result<Self> {
        let copy = |index: usize| read_copy(image, b"regi", REGION_TABLES[index], REGION_TABLE_LEN);
        let bytes = copy(0).or_else(|first| copy(1).map_err(|_| both(first)))?;
        let (table, mut rest) = RegionTable::read_from_prefix(&bytes).expect("the table holds its header");
        let (mut bat, mut metadata) = (None, None);
        for _ in 0..table.entry_count.get() {
            let region;
            (region, rest) = Region::read_from_prefix(rest)
                .map_err(|_| image.damaged("its region table counts more entries than fit"))?;
            match region.guid {
                BAT => bat = Some(region),
                METADATA => metadata = Some(region),
                _ if region.flags.get() & REQUIRED == 0 => {}
                _ => return Err(image.unsupported("it requires an unknown kind of VHDX region", CONVERT)),
            }
        }
        let present = |region: Option<Region>, name| {
            let region = region.filter(|region| region.file_offset != 0);
            region.ok_or_else(|| image.damaged(format_args!("it has no {name} region")))
        };
        Ok(Self { bat: present(bat, "BAT")?, metadata: present(metadata, "metadata")? })
    }
}
