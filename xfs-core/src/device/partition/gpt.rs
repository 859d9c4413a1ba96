//! GUID partition tables (GPT), with the backup at the disk's end standing in for a damaged primary.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout};

use super::table::{Partition, PartitionTable};
use crate::device::source::{Device, read_at};
use crate::error::{Error, ErrorKind, Result, expect_eq, expect_within};

const MAGIC: [u8; 8] = *b"EFI PART";
/// Tables take 16 KiB unless someone asks for more.
const MAX_TABLE_BYTES: u64 = 4 << 20;

/// The GPT header of the UEFI specification.
#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    _revision: U32,
    size: U32,
    crc: U32,
    _reserved: U32,
    own_sector: U64,
    other_sector: U64,
    _usable_sectors: [U64; 2],
    _disk_guid: [u8; 16],
    entries_sector: U64,
    entry_count: U32,
    entry_size: U32,
    entries_crc: U32,
}

/// The start of a GPT partition entry.
#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Entry {
    type_guid: [u8; 16],
    _guid: [u8; 16],
    first_sector: U64,
    last_sector: U64,
}

/// The primary table or else the backup; `None` if neither header is there at this sector size.
pub(super) fn read(disk: &dyn Device, sector_size: u64) -> Result<Option<PartitionTable>> {
    let gpt = Gpt { disk, sector_size };
    let mut backup_sector = (disk.size().unwrap_or(0) / sector_size).saturating_sub(1);
    let primary = gpt.header(1).transpose().map(|header| {
        let header = header?;
        // The backup is not at the end of a disk that has grown, or was copied to a larger one.
        backup_sector = header.other_sector.get();
        gpt.partitions(&header)
    });
    let cause = match primary {
        Some(Ok(table)) => return Ok(Some(table)),
        Some(Err(cause)) => Some(cause),
        None => None,
    };
    let backup = gpt.header(backup_sector).transpose().map(|header| gpt.partitions(&header?));
    match (backup, cause) {
        (Some(Ok(PartitionTable { partitions, .. })), cause) => {
            let cause = cause.map_or("is gone".into(), |cause| format!("is damaged ({cause})"));
            let message = format_args!("the primary GPT {cause}; using its backup");
            Ok(Some(PartitionTable { partitions, damage: Some(Error::new(ErrorKind::Damaged, message)) }))
        }
        (_, Some(cause)) | (Some(Err(cause)), None) => Err(cause),
        (None, None) => Ok(None),
    }
}

struct Gpt<'a> {
    disk: &'a dyn Device,
    sector_size: u64,
}

impl Gpt<'_> {
    fn header(&self, sector: u64) -> Result<Option<Header>> {
        let mut bytes = vec![0; self.sector_size as usize];
        let read = self.disk.read_exact_at(&mut bytes, sector.saturating_mul(self.sector_size));
        let header = read.ok().and_then(|()| Header::read_from_prefix(&bytes).ok());
        let Some((header, _)) = header.filter(|(header, _)| header.magic == MAGIC) else { return Ok(None) };
        let size = header.size.get() as usize;
        expect_within("GPT header size", size_of::<Header>(), bytes.len(), size)?;
        bytes[std::mem::offset_of!(Header, crc)..][..4].fill(0);
        expect_crc("GPT header checksum", &bytes[..size], header.crc)?;
        expect_eq("GPT header's own sector", sector, header.own_sector.get())?;
        Ok(Some(header))
    }

    fn partitions(&self, header: &Header) -> Result<PartitionTable> {
        let entry_size = u64::from(header.entry_size.get());
        expect_within("GPT entry size", 128, MAX_TABLE_BYTES, entry_size)?;
        let count = u64::from(header.entry_count.get());
        expect_within("GPT entry count", 0, MAX_TABLE_BYTES / entry_size, count)?;
        let mut entries = vec![0; (count * entry_size) as usize];
        read_at(self.disk, &mut entries, header.entries_sector.get().saturating_mul(self.sector_size))?;
        expect_crc("GPT entries' checksum", &entries, header.entries_crc)?;

        let entries = entries.chunks(entry_size as usize).flat_map(Entry::ref_from_prefix);
        let used = entries.zip(1..).filter(|((entry, _), _)| entry.type_guid != [0; 16]);
        let mut table = PartitionTable::default();
        for ((entry, _), number) in used {
            let (first, last) = (entry.first_sector.get(), entry.last_sector.get());
            // The checksum holds, so one absurd entry says nothing against the others.
            let what = format!("last sector of GPT partition {number}, which is left out");
            match expect_within(&what, first, u64::MAX / self.sector_size - 1, last) {
                Ok(()) => {
                    let bytes = first * self.sector_size..(last + 1) * self.sector_size;
                    table.partitions.push(Partition { number, bytes });
                }
                Err(damage) => table.damage = Some(damage),
            }
        }
        Ok(table)
    }
}

/// GPT uses the CRC-32 of zlib, not the CRC-32C of XFS. The tables are small enough to go bit by bit.
fn expect_crc(what: &str, bytes: &[u8], stored: U32) -> Result<()> {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
    let computed = !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift));
    if computed == stored.get() {
        return Ok(());
    }
    let error = Error::new(ErrorKind::Checksum, what);
    Err(error.comparing(format_args!("{computed:#010x}"), format_args!("{:#010x}", stored.get())))
}
