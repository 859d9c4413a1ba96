//! A physical volume: its label, and the metadata areas that the label points to.
//!
//! A metadata area is a header sector and then a ring of text. Each change appends the whole group's
//! metadata anew, and the header names the copy that was committed last.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::Device;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::metadata::Metadata;
use crate::problem::{at, damaged, printable};

/// `struct label_header` in LVM, in one of the first four sectors.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Label {
    id: [u8; 8],
    sector: U64,
    /// Of the rest of the sector.
    crc: U32,
    /// Of the [`PvHeader`], in this sector.
    offset: U32,
    kind: [u8; 8],
}

/// `struct pv_header`. Two lists of [`Area`]s follow, each ended by a zero offset: data, then metadata.
/// After those come a version and flags.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct PvHeader {
    uuid: [u8; 32],
    _device_size: U64,
}

/// `struct disk_locn`, in bytes.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Area {
    offset: U64,
    size: U64,
}

/// `struct mda_header`, with its first `struct raw_locn`.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct AreaHeader {
    /// Of the rest of the sector.
    crc: U32,
    magic: [u8; 16],
    version: U32,
    start: U64,
    size: U64,
    /// From the area's start.
    text_offset: U64,
    text_size: U64,
    text_crc: U32,
    text_flags: U32,
}

const AREA_MAGIC: &[u8; 16] = b" LVM2 x[5A%r0N*>";
const TEXT_IGNORED: u32 = 1;
const PV_IS_USED: u32 = 1;
const MAX_AREAS: usize = 2;
const MAX_TEXT: u64 = 16 << 20;

/// A device that carries the label of an LVM physical volume.
pub struct PhysicalVolume {
    pub(super) device: Arc<dyn Device>,
    /// Without hyphens.
    pub(super) uuid: String,
    /// Whether the label says that it belongs to a group.
    pub(super) is_used: bool,
    /// The label and the metadata areas.
    pub(super) reserved: Vec<Range<u64>>,
    /// The newest of its valid copies.
    pub(super) metadata: Option<Metadata>,
    /// What is wrong with its other copies.
    pub(super) damage: Vec<io::Error>,
}

impl PhysicalVolume {
    /// Looks for a label in the first four sectors. One that cannot be read holds none.
    ///
    /// A damaged label is an error. Damaged metadata is not, since another physical volume may have a good copy.
    pub fn probe(device: &Arc<dyn Device>) -> io::Result<Option<Self>> {
        let mut damage = None;
        for number in 0..4 {
            let mut sector = [0; 512];
            if device.read_exact_at(&mut sector, number * 512).is_err() {
                continue;
            }
            match Self::from_label(device, number, &sector) {
                Ok(None) => {}
                Ok(found) => return Ok(found),
                Err(cause) => damage = Some(at(format_args!("the LVM label in sector {number}"), &cause)),
            }
        }
        damage.map_or(Ok(None), Err)
    }

    fn from_label(device: &Arc<dyn Device>, number: u64, sector: &[u8; 512]) -> io::Result<Option<Self>> {
        let Ok((label, _)) = Label::ref_from_prefix(sector) else { return Ok(None) };
        if label.id != *b"LABELONE" || label.sector != number {
            return Ok(None);
        }
        if label.crc != checksum(&sector[20..]) {
            return Err(damaged("its checksum is wrong"));
        }
        if label.kind != *b"LVM2 001" {
            return Err(damaged(format!("it has the unknown type \"{}\"", printable(&label.kind))));
        }
        let overrun = || damaged("its header does not fit in the sector");
        let rest = sector.get(label.offset.get() as usize..).ok_or_else(overrun)?;
        let (header, mut rest) = PvHeader::ref_from_prefix(rest).map_err(|_| overrun())?;
        let _data_areas = take_areas(&mut rest).ok_or_else(overrun)?;
        let areas = take_areas(&mut rest).ok_or_else(overrun)?;
        if areas.len() > MAX_AREAS {
            return Err(damaged(format!("it names {} metadata areas", areas.len())));
        }
        let extension = <[U32; 2]>::ref_from_prefix(rest).map(|(words, _)| words.map(U32::get));

        let mut volume = Self {
            device: Arc::clone(device),
            uuid: printable(&header.uuid),
            is_used: matches!(extension, Ok([version, flags]) if version > 0 && flags & PV_IS_USED != 0),
            reserved: std::iter::once(0..2048).chain(areas.iter().cloned()).collect(),
            metadata: None,
            damage: Vec::new(),
        };
        for area in areas {
            let place = format!("the LVM metadata at byte {}", area.start);
            match read_area(device, area) {
                Ok(copy) => {
                    let copies = copy.into_iter().chain(volume.metadata.take());
                    volume.metadata = copies.max_by_key(|copy| copy.seqno);
                }
                Err(cause) => volume.damage.push(at(place, &cause)),
            }
        }
        Ok(Some(volume))
    }
}

fn take_areas(bytes: &mut &[u8]) -> Option<Vec<Range<u64>>> {
    let mut areas = Vec::new();
    loop {
        let (area, rest) = Area::ref_from_prefix(bytes).ok()?;
        *bytes = rest;
        match area.offset.get() {
            0 => return Some(areas),
            offset => areas.push(offset..offset.saturating_add(area.size.get())),
        }
    }
}

/// The committed metadata in `area`, if it has any.
fn read_area(device: &dyn Device, area: Range<u64>) -> io::Result<Option<Metadata>> {
    let mut sector = [0; 512];
    device.read_exact_at(&mut sector, area.start)?;
    let header = AreaHeader::ref_from_prefix(&sector).ok().map(|(header, _)| header);
    let Some(header) = header.filter(|header| header.magic == *AREA_MAGIC && header.version == 1) else {
        return Err(damaged("it has no header"));
    };
    if header.crc != checksum(&sector[4..]) {
        return Err(damaged("the checksum of its header is wrong"));
    }
    let (ring, offset, len) = (header.size.get(), header.text_offset.get(), header.text_size.get());
    if header.start != area.start || area.start.checked_add(ring).is_none() {
        return Err(damaged(format!("its header is that of {ring} bytes at byte {}", header.start)));
    }
    if offset == 0 || header.text_flags.get() & TEXT_IGNORED != 0 {
        return Ok(None);
    }
    if !(512..ring).contains(&offset) || len > MAX_TEXT.min(ring - 512) {
        return Err(damaged(format!(
            "its text of {len} bytes at {offset} is outside the area, or above 16 MiB"
        )));
    }

    let mut text = vec![0; len as usize];
    let (head, wrapped) = text.split_at_mut(len.min(ring - offset) as usize);
    device.read_exact_at(head, area.start + offset)?;
    if !wrapped.is_empty() {
        device.read_exact_at(wrapped, area.start + 512)?;
    }
    if header.text_crc != checksum(&text) {
        return Err(damaged("the checksum of its text is wrong"));
    }
    Metadata::parse(&text).map(Some)
}

/// CRC-32 from LVM's own seed, without the final inversion.
fn checksum(bytes: &[u8]) -> u32 {
    !zlib_rs::crc32::crc32(!0xf597_a6cf, bytes)
}
