//! The log of a VHDX file, through which its tables are changed.
//!
//! The log is a ring of 4 KiB sectors. An entry is a header, descriptors, and a sector for each descriptor
//! of data. Its `tail` points to the oldest entry whose changes may not have reached their place:
//!
//! ```text
//!     | 8 | 9 (torn) | 4 | 5 | 6 | 7 |      entry 8 is the head: 6, 7 and 8 are replayed
//!       '----------- tail ---^
//! ```
//!
//! The head is the newest intact entry that is reached from its own tail through consecutive numbers.

use std::io::{self, ErrorKind};

use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use super::header::Header;
use super::replayed::{Change, Replayed, SECTOR};
use super::{Guid, has_checksum};
use crate::virtual_disk::image::{CONVERT, Image};

/// Hyper-V and QEMU make logs of 1 MiB.
const MAX_LEN: u64 = 32 << 20;

/// The specification's `VHDX_LOG_ENTRY_HEADER`.
#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    signature: [u8; 4],
    checksum: U32,
    entry_length: U32,
    tail: U32,
    sequence_number: U64,
    descriptor_count: U32,
    reserved: U32,
    log_guid: Guid,
    /// The file was at least this long.
    flushed_file_offset: U64,
    /// All of its structures fit in this length.
    last_file_offset: U64,
}

/// `VHDX_LOG_DATA_DESCRIPTOR`, or `VHDX_LOG_ZERO_DESCRIPTOR`.
#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    signature: [u8; 4],
    trailing_bytes: [u8; 4],
    /// In a zero descriptor, the length.
    leading_bytes: [u8; 8],
    file_offset: U64,
    sequence_number: U64,
}

/// `VHDX_LOG_DATA_SECTOR`. The bytes that its own fields displace are in its descriptor.
#[derive(FromBytes)]
#[repr(C)]
struct DataSector {
    signature: [u8; 4],
    sequence_high: U32,
    data: [u8; 4084],
    sequence_low: U32,
}

struct Entry {
    header: EntryHeader,
    changes: Vec<Change>,
}

/// The file as it would be after the replay, if its log has anything to replay.
pub(super) fn replay(image: &Image, header: &Header) -> io::Result<Option<Replayed>> {
    let len = u64::from(header.log_length.get());
    if header.log_guid == Guid::default() || len == 0 {
        return Ok(None);
    }
    if header.log_version != 0 || len > MAX_LEN {
        let what = format_args!("its log has version {} and {len} bytes", header.log_version);
        return Err(image.unsupported(what, "replay it in a copy, with `qemu-img check -r all`"));
    }
    let log = image.read_vec("the log", header.log_offset.get(), len)?;
    let (ring, []) = log.as_chunks() else {
        return Err(image.unsupported("its log is not made of whole sectors", CONVERT));
    };
    let entries: Vec<_> = (0..ring.len()).map(|at| Entry::parse(ring, at, header.log_guid)).collect();

    let mut heads: Vec<_> = entries.iter().flatten().collect();
    // The header gets its log GUID before the first entry is written.
    if heads.is_empty() {
        return Ok(None);
    }
    heads.sort_by_key(|entry| entry.header.sequence_number.get());
    let found = heads.iter().rev().find_map(|head| Some((&head.header, sequence(&entries, head)?)));
    let (head, active) = found.ok_or_else(|| image.damaged("its log has lost entries that it needs"))?;
    if image.size < head.flushed_file_offset.get() {
        let (size, logged) = (image.size, head.flushed_file_offset);
        let cause = format_args!("truncated: it ends at byte {size}, but its log has seen {logged} bytes");
        return Err(image.error(ErrorKind::UnexpectedEof, cause));
    }
    let changes = active.into_iter().flat_map(|entry| &entry.changes);
    Ok(Some(Replayed::new(image, head.last_file_offset.get(), changes)))
}

/// The entries from the tail of `head` to itself, if none is missing. `entries` has a slot for each sector.
fn sequence<'a>(entries: &'a [Option<Entry>], head: &Entry) -> Option<Vec<&'a Entry>> {
    let mut at = head.header.tail.get() as usize / SECTOR;
    let mut sequence: Vec<&Entry> = Vec::new();
    loop {
        let entry = entries.get(at)?.as_ref()?;
        let number = entry.header.sequence_number.get();
        // Rising numbers also keep this from going round the ring for ever.
        if sequence
            .last()
            .is_some_and(|last| last.header.sequence_number.get().checked_add(1) != Some(number))
        {
            return None;
        }
        sequence.push(entry);
        if std::ptr::eq(entry, head) {
            return Some(sequence);
        }
        at = (at + entry.header.entry_length.get() as usize / SECTOR) % entries.len();
    }
}

impl Entry {
    /// The intact entry that starts in sector `at`, if there is one.
    fn parse(ring: &[[u8; SECTOR]], at: usize, log_guid: Guid) -> Option<Self> {
        let (header, _) = EntryHeader::read_from_prefix(&ring[at]).ok()?;
        let len = header.entry_length.get() as usize;
        if header.signature != *b"loge" || header.log_guid != log_guid || len == 0 {
            return None;
        }
        // No entry holds another's header. Stopping at one keeps the work linear in the log's length.
        let following = ring[at + 1..].iter().chain(ring).take_while(|sector| !sector.starts_with(b"loge"));
        let sectors: Vec<_> = [&ring[at]].into_iter().chain(following).take(len / SECTOR).copied().collect();
        let bytes = sectors.as_flattened();
        if bytes.len() != len || !has_checksum(bytes) {
            return None;
        }

        let descriptors_len = (header.descriptor_count.get() as usize).checked_mul(size_of::<Descriptor>())?;
        let descriptors = bytes[size_of::<EntryHeader>()..].get(..descriptors_len)?;
        let mut data = sectors.iter().skip((size_of::<EntryHeader>() + descriptors_len).div_ceil(SECTOR));
        let changes = descriptors.chunks(size_of::<Descriptor>()).map(|bytes| {
            let descriptor = Descriptor::read_from_bytes(bytes).ok()?;
            descriptor.change(&mut data).filter(|_| descriptor.sequence_number == header.sequence_number)
        });
        Some(Self { changes: changes.collect::<Option<_>>()?, header })
    }
}

impl Descriptor {
    fn change<'a>(&self, data: &mut impl Iterator<Item = &'a [u8; SECTOR]>) -> Option<Change> {
        let whole_sectors = |bytes: u64| bytes.is_multiple_of(SECTOR as u64).then_some(bytes);
        let offset = whole_sectors(self.file_offset.get())?;
        match &self.signature {
            b"zero" => {
                let len = whole_sectors(u64::from_le_bytes(self.leading_bytes))?;
                Some(Change::Zeros(offset..offset.checked_add(len)?))
            }
            b"desc" => {
                let sector = DataSector::read_from_bytes(data.next()?).ok()?;
                let number =
                    u64::from(sector.sequence_high.get()) << 32 | u64::from(sector.sequence_low.get());
                let bytes = [&self.leading_bytes[..], &sector.data, &self.trailing_bytes].concat().into();
                (sector.signature == *b"data" && self.sequence_number == number)
                    .then_some(Change::Sector { offset, bytes })
            }
            _ => None,
        }
    }
}
