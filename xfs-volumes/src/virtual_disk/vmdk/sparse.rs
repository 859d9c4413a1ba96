//! A sparse extent of a VMDK.
//!
//! It is cut into grains. An entry of the grain directory leads to a grain table, and an entry of that to a
//! grain; both count in sectors. A stream-optimized extent has compressed grains, each behind a marker, and
//! may have its true header at its end.

use std::io;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::SECTOR;
use super::descriptor::Descriptor;
use crate::virtual_disk::compressed::{Cluster, Codec};
use crate::virtual_disk::image::{CONVERT, Image, Table};
use crate::virtual_disk::map::{Content, Map, Run};

pub(super) const MAGIC: &[u8] = b"KDMV";

// The flags. The low 16 may be ignored by a reader that does not know them.
const NEWLINE_TEST: u32 = 1 << 0;
const ZEROED_GRAINS: u32 = 1 << 2;
const COMPRESSED: u32 = 1 << 16;
const MARKERS: u32 = 1 << 17;

const DEFLATE: u16 = 1;
const DIRECTORY_AT_END: u64 = u64::MAX;
const MAX_GRAIN: u64 = 2 << 20;
const MAX_TABLE_ENTRIES: u64 = 1 << 16;

/// VMware's `SparseExtentHeader`. Offsets and sizes are in sectors.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    version: U32,
    flags: U32,
    capacity: U64,
    grain_size: U64,
    descriptor_offset: U64,
    descriptor_size: U64,
    gtes_per_gt: U32,
    rgd_offset: U64,
    gd_offset: U64,
    overhead: U64,
    unclean_shutdown: u8,
    newlines: [u8; 4],
    compress_algorithm: U16,
}

/// VMware's `GrainMarker`.
#[derive(FromBytes)]
#[repr(C)]
struct Marker {
    lba: U64,
    size: U32,
}

/// A number that is too large becomes one that every later check refuses.
fn bytes(sectors: U64) -> u64 {
    sectors.get().saturating_mul(SECTOR)
}

impl Header {
    fn read(image: &Image) -> io::Result<Self> {
        let mut header: Self = image.read_struct("the VMDK header", 0)?;
        if header.magic != MAGIC {
            return Err(image.damaged("it does not start with the header of a sparse VMDK extent"));
        }
        if header.gd_offset == DIRECTORY_AT_END {
            // The end-of-stream marker follows it.
            header = image.read_struct("the VMDK footer", image.size.saturating_sub(2 * SECTOR))?;
            if header.magic != MAGIC || header.gd_offset == DIRECTORY_AT_END {
                let cause = "truncated: the footer of a stream-optimized VMDK is missing";
                return Err(image.error(io::ErrorKind::UnexpectedEof, cause));
            }
        }
        let (version, flags, algorithm) = (header.version, header.flags.get(), header.compress_algorithm);
        if !(1..=3).contains(&version.get()) {
            return Err(image.unsupported(format_args!("it is VMDK version {version}"), CONVERT));
        }
        let is_known = match flags & !0xffff {
            0 => algorithm == 0,
            incompatible => incompatible == COMPRESSED | MARKERS && algorithm == DEFLATE,
        };
        if !is_known {
            let what = format_args!("it has the VMDK flags {flags:#x} with compression type {algorithm}");
            return Err(image.unsupported(what, CONVERT));
        }
        if flags & NEWLINE_TEST != 0 && header.newlines != *b"\n \r\n" {
            return Err(image.damaged("a transfer in text mode has changed its line ends"));
        }
        Ok(header)
    }
}

pub(super) struct Sparse {
    image: Image,
    header: Header,
    directory: Table,
    grain_size: u64,
    table_entries: u64,
}

impl Sparse {
    pub fn open(image: &Image) -> io::Result<Self> {
        let header = Header::read(image)?;
        let (grain_size, table_entries) = (bytes(header.grain_size), u64::from(header.gtes_per_gt.get()));
        if !grain_size.is_power_of_two() || grain_size > MAX_GRAIN {
            return Err(image.damaged(format_args!("grains of {} sectors are impossible", header.grain_size)));
        }
        if !(1..=MAX_TABLE_ENTRIES).contains(&table_entries) {
            return Err(image.damaged(format_args!("grain tables of {table_entries} entries are impossible")));
        }
        if header.gd_offset == 0 {
            return Err(image.damaged("it has no grain directory"));
        }
        let entries = bytes(header.capacity).div_ceil(grain_size * table_entries);
        let directory = Table { what: "the grain directory", offset: bytes(header.gd_offset), entries };
        Ok(Self { image: image.clone(), header, directory, grain_size, table_entries })
    }

    pub fn capacity(&self) -> u64 {
        bytes(self.header.capacity)
    }

    /// The descriptor inside it. That of one extent among several is empty.
    pub fn descriptor(&self) -> io::Result<Descriptor> {
        match bytes(self.header.descriptor_offset) {
            0 => Ok(Descriptor::default()),
            offset => Descriptor::read(&self.image, offset, bytes(self.header.descriptor_size)),
        }
    }

    /// Byte `offset` of the extent, whose grain has its marker at `start`.
    fn compressed(&self, start: u64, offset: u64) -> io::Result<Content<'_>> {
        let Self { ref image, grain_size, .. } = *self;
        let marker: Marker = image.entry(Table { what: "a grain marker", offset: start, entries: 1 }, 0)?;
        let (skip, stored_len) = (offset % grain_size, u64::from(marker.size.get()));
        let first = offset - skip;
        if bytes(marker.lba) != first || stored_len > 2 * grain_size {
            let cause =
                format_args!("the grain marker at byte {start} is not that of byte {first} of the disk");
            return Err(image.damaged(cause));
        }
        let cluster = Cluster {
            image,
            codec: Codec::Zlib,
            offset: start + size_of::<Marker>() as u64,
            stored_len,
            len: grain_size as usize,
            needed: grain_size.min(self.capacity() - first) as usize,
        };
        Ok(Content::Compressed { cluster, skip })
    }
}

impl Map for Sparse {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let Self { ref image, grain_size, table_entries: entries, .. } = *self;
        let span = grain_size * entries;
        let table = match u64::from(image.entry::<U32>(self.directory, offset / span)?.get()) {
            0 => return Ok(Run::rest_of(span, offset, Content::Unallocated)),
            sector => Table { what: "a grain table", offset: sector * SECTOR, entries },
        };
        let flags = self.header.flags.get();
        let content = match u64::from(image.entry::<U32>(table, offset % span / grain_size)?.get()) {
            0 => Content::Unallocated,
            1 if flags & ZEROED_GRAINS != 0 => Content::Zeros,
            sector if flags & COMPRESSED != 0 => self.compressed(sector * SECTOR, offset)?,
            sector if sector < self.header.overhead.get() => {
                let cause = format_args!("the grain for byte {offset} of the extent lies among its tables");
                return Err(image.damaged(cause));
            }
            sector => Content::Stored { image, offset: sector * SECTOR + offset % grain_size },
        };
        Ok(Run::rest_of(grain_size, offset, content))
    }
}
