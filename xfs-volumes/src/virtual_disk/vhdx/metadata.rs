//! The metadata region of a VHDX file, which gives the disk's geometry.

use std::io;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::header::Region;
use super::{Guid, MIB, guid};
use crate::virtual_disk::image::{CONVERT, Image, Table};
use crate::virtual_disk::vhd::MERGE;

const FILE_PARAMETERS: Guid = guid(0xcaa16737_fa36_4d43_b3b6_33f0aa44e76b);
const VIRTUAL_DISK_SIZE: Guid = guid(0x2fa54224_cd1b_4876_b211_5dbed83bf4b8);
const VIRTUAL_DISK_ID: Guid = guid(0xbeca12ab_b2e6_4523_93ef_c309e000c746);
const LOGICAL_SECTOR_SIZE: Guid = guid(0x8141bf1d_a96f_4709_ba47_f233a8faab5f);
const PHYSICAL_SECTOR_SIZE: Guid = guid(0xcda348c7_445d_4471_9cc9_e9885251c556);
const KNOWN: [Guid; 5] =
    [FILE_PARAMETERS, VIRTUAL_DISK_SIZE, VIRTUAL_DISK_ID, LOGICAL_SECTOR_SIZE, PHYSICAL_SECTOR_SIZE];

const IS_USER: u32 = 1 << 0;
const IS_REQUIRED: u32 = 1 << 2;
/// A flag of the file parameters.
const HAS_PARENT: u32 = 1 << 1;
const MAX_ITEMS: u64 = 2047;

/// The specification's `VHDX_METADATA_TABLE_HEADER`.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct TableHeader {
    signature: [u8; 8],
    reserved: U16,
    entry_count: U16,
    reserved2: [u8; 20],
}

/// `VHDX_METADATA_TABLE_ENTRY`.
#[derive(FromBytes)]
#[repr(C)]
struct Item {
    id: Guid,
    /// From the start of the region.
    offset: U32,
    length: U32,
    flags: U32,
    reserved: U32,
}

/// All in bytes.
pub(super) struct Geometry {
    pub size: u64,
    pub block_size: u64,
    pub sector_size: u64,
}

impl Geometry {
    pub fn read(image: &Image, region: &Region) -> io::Result<Self> {
        let items = Items::read(image, region.file_offset.get())?;
        let [block_size, flags]: [U32; 2] = items.value(FILE_PARAMETERS, "the file parameters")?;
        if flags.get() & HAS_PARENT != 0 {
            return Err(image.unsupported("it is a differencing VHDX", MERGE));
        }
        if items.list.iter().any(|item| item.flags.get() & IS_REQUIRED != 0 && !KNOWN.contains(&item.id)) {
            return Err(image.unsupported("it requires an unknown item of VHDX metadata", CONVERT));
        }
        let size = items.value::<U64>(VIRTUAL_DISK_SIZE, "the disk's size")?.get();
        let sector_size = items.value::<U32>(LOGICAL_SECTOR_SIZE, "the sector size")?.get().into();
        let block_size = u64::from(block_size.get());
        if !block_size.is_power_of_two() || !(MIB..=256 * MIB).contains(&block_size) {
            return Err(image.damaged(format_args!("blocks of {block_size} bytes are impossible")));
        }
        if !matches!(sector_size, 512 | 4096) {
            return Err(image.damaged(format_args!("sectors of {sector_size} bytes are impossible")));
        }
        Ok(Self { size, block_size, sector_size })
    }
}

struct Items<'a> {
    image: &'a Image,
    start: u64,
    list: Vec<Item>,
}

impl<'a> Items<'a> {
    fn read(image: &'a Image, start: u64) -> io::Result<Self> {
        let what = "the metadata table";
        let header: TableHeader = image.read_struct(what, start)?;
        let entries = header.entry_count.get().into();
        if header.signature != *b"metadata" || entries > MAX_ITEMS {
            return Err(image.damaged(format_args!("{what} at byte {start} is damaged")));
        }
        let table = Table { what, offset: start + size_of::<TableHeader>() as u64, entries };
        let list = (0..entries).map(|index| image.entry(table, index)).collect::<io::Result<_>>()?;
        Ok(Self { image, start, list })
    }

    fn value<T: FromBytes + IntoBytes>(&self, id: Guid, what: &str) -> io::Result<T> {
        let item = self.list.iter().find(|item| item.id == id && item.flags.get() & IS_USER == 0);
        match item.filter(|item| item.length.get() as usize >= size_of::<T>()) {
            Some(item) => self.image.read_struct(what, self.start.saturating_add(item.offset.get().into())),
            None => Err(self.image.damaged(format_args!("its metadata lacks {what}"))),
        }
    }
}
