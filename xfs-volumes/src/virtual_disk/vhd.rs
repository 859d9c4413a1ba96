//! Microsoft's VHD, fixed and dynamic.
//!
//! A fixed disk is its bytes and then a footer. A dynamic one also starts with a copy of the footer, which
//! leads to a second header and on to the block allocation table (BAT).

use std::io;

use xfs_core::Device;
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::disk::Layout;
use super::image::{Image, Table};
use super::map::{Content, Flat, Map, Run};
use super::opener::Opener;

pub(super) const MAGIC: &[u8] = b"conectix";
const DYNAMIC_MAGIC: &[u8] = b"cxsparse";
const SECTOR: u64 = 512;
const UNALLOCATED: u32 = u32::MAX;

// The disk types.
const FIXED: u32 = 2;
const DYNAMIC: u32 = 3;
const DIFFERENCING: u32 = 4;

/// The advice for a differencing disk, which `qemu-img` does not read either.
pub(super) const MERGE: &str = "merge it with its parent in Hyper-V (`Convert-VHD`), or open the parent";

/// The specification's Hard Disk Footer.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Footer {
    cookie: [u8; 8],
    features: U32,
    version: U32,
    data_offset: U64,
    creator: [u8; 16],
    original_size: U64,
    current_size: U64,
    geometry: U32,
    disk_type: U32,
    checksum: U32,
    rest: [u8; 444],
}

/// The specification's Dynamic Disk Header.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct DynamicHeader {
    cookie: [u8; 8],
    data_offset: U64,
    table_offset: U64,
    version: U32,
    max_table_entries: U32,
    block_size: U32,
    checksum: U32,
    parent: [u8; 984],
}

/// A checksum is the complement of the sum of all other bytes.
fn has_checksum(bytes: &[u8], checksum: U32) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().copied().map(u32::from).sum::<u32>();
    !(sum(bytes) - sum(checksum.as_bytes())) == checksum.get()
}

impl Footer {
    fn at(device: &dyn Device, offset: u64) -> Option<Self> {
        let mut footer = Self::new_zeroed();
        device.read_exact_at(footer.as_mut_bytes(), offset).ok()?;
        (footer.cookie == MAGIC && has_checksum(footer.as_bytes(), footer.checksum)).then_some(footer)
    }

    /// A plain disk can end in the footer of a VHD that is stored on it, so this one must fit the device.
    fn at_end(device: &dyn Device) -> Option<Self> {
        let offset = device.size().ok()?.checked_sub(SECTOR)?;
        Self::at(device, offset).filter(|footer| {
            if footer.disk_type == FIXED {
                return footer.current_size == offset;
            }
            let (mut cookie, header) = ([0; 8], footer.data_offset.get());
            header < offset && device.read_exact_at(&mut cookie, header).is_ok() && cookie == DYNAMIC_MAGIC
        })
    }
}

pub(super) fn ends_in_footer(device: &dyn Device) -> bool {
    Footer::at_end(device).is_some()
}

pub(super) fn open(opener: &mut Opener<'_>, image: &Image) -> io::Result<Layout> {
    let copy = || Footer::at(&image.device, 0).filter(|footer| footer.disk_type != FIXED);
    let footer = match Footer::at_end(&image.device) {
        Some(footer) => footer,
        None => {
            let footer = copy().ok_or_else(|| image.damaged("it has no valid VHD footer at either end"))?;
            opener
                .warn(image, "its VHD footer is lost, so it may be truncated; the copy at its start is used");
            footer
        }
    };
    let map: Box<dyn Map> = match footer.disk_type.get() {
        FIXED => Box::new(Flat { image: image.clone(), start: 0 }),
        DYNAMIC => Box::new(Dynamic::read(image, &footer)?),
        DIFFERENCING => return Err(image.unsupported("it is a differencing VHD", MERGE)),
        other => return Err(image.damaged(format_args!("there is no VHD disk type {other}"))),
    };
    Ok(Layout { size: footer.current_size.get(), map, backing: None })
}

struct Dynamic {
    image: Image,
    bat: Table,
    block_size: u64,
}

impl Dynamic {
    fn read(image: &Image, footer: &Footer) -> io::Result<Self> {
        let offset = footer.data_offset.get();
        let header: DynamicHeader = image.read_struct("the dynamic disk header", offset)?;
        if header.cookie != DYNAMIC_MAGIC || !has_checksum(header.as_bytes(), header.checksum) {
            return Err(image.damaged(format_args!("the dynamic disk header at byte {offset} is damaged")));
        }
        let block_size = u64::from(header.block_size.get());
        if !block_size.is_power_of_two() || block_size < SECTOR {
            return Err(image.damaged(format_args!("blocks of {block_size} bytes are impossible")));
        }
        let (entries, size) = (u64::from(header.max_table_entries.get()), footer.current_size.get());
        if entries < size.div_ceil(block_size) {
            return Err(
                image.damaged(format_args!("a BAT of {entries} entries is too small for {size} bytes"))
            );
        }
        let bat = Table { what: "the BAT", offset: header.table_offset.get(), entries };
        Ok(Self { image: image.clone(), bat, block_size })
    }
}

impl Map for Dynamic {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let Self { ref image, bat, block_size } = *self;
        let content = match image.entry::<U32>(bat, offset / block_size)?.get() {
            UNALLOCATED => Content::Unallocated,
            0 => {
                let cause = format_args!("the BAT entry for byte {offset} of the disk points at the header");
                return Err(image.damaged(cause));
            }
            sector => {
                // A block starts with a bitmap of its sectors. Those that it leaves out are stored as zeros.
                let bitmap = (block_size / SECTOR).div_ceil(8).next_multiple_of(SECTOR);
                Content::Stored { image, offset: u64::from(sector) * SECTOR + bitmap + offset % block_size }
            }
        };
        Ok(Run::rest_of(block_size, offset, content))
    }
}
