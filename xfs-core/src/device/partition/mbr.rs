//! DOS partition tables: the master boot record (MBR), and the chain of logical partitions.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::table::{Partition, PartitionTable};
use crate::device::source::{Device, read_at};
use crate::error::{Error, Result};

/// Linux gives a disk no more partitions than this.
const MAX_LINKS: usize = 256;

/// The first sector of the disk, or a link in the chain inside an extended partition.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct BootRecord {
    _code: [u8; 446],
    entries: [Entry; 4],
    magic: [u8; 2],
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Entry {
    bootable: u8,
    _first_chs: [u8; 3],
    kind: u8,
    _last_chs: [u8; 3],
    start: U32,
    sectors: U32,
}

impl Entry {
    fn is_used(&self) -> bool {
        self.sectors.get() != 0
    }

    fn is_extended(&self) -> bool {
        matches!(self.kind, 0x05 | 0x0f | 0x85)
    }

    /// `base` is the byte that `start` counts from.
    fn start(&self, base: u64, sector_size: u64) -> u64 {
        base + u64::from(self.start.get()) * sector_size
    }

    fn partition(&self, number: u32, base: u64, sector_size: u64) -> Partition {
        let start = self.start(base, sector_size);
        Partition { number, bytes: start..start + u64::from(self.sectors.get()) * sector_size }
    }
}

impl BootRecord {
    /// The disk's MBR, unless there is none or it is a GPT's protective MBR.
    pub(super) fn of_disk(disk: &dyn Device) -> Option<Self> {
        let record = Self::read(disk, 0).ok()?;
        // A filesystem's boot sector ends in the same magic, but has code or text in the entries.
        let is_plain = |entry: &Entry| matches!(entry.bootable, 0 | 0x80) && entry.kind != 0xee;
        (record.entries.iter().all(is_plain) && record.entries.iter().any(Entry::is_used)).then_some(record)
    }

    fn read(disk: &dyn Device, offset: u64) -> Result<Self> {
        let mut record = Self::new_zeroed();
        read_at(disk, record.as_mut_bytes(), offset)?;
        match u16::from_be_bytes(record.magic) {
            0x55aa => Ok(record),
            found => {
                let what = format_args!("magic of the boot record at byte {offset}");
                Err(Error::damaged(what, "0x55aa", format_args!("{found:#06x}")))
            }
        }
    }

    /// Primary partitions are numbered by slot, and logical ones from 5 in the order of the chain.
    pub(super) fn table(&self, disk: &dyn Device, sector_size: u64) -> PartitionTable {
        let (mut partitions, mut logical, mut damage) = (Vec::new(), Vec::new(), None);
        for (entry, number) in self.entries.iter().zip(1..).filter(|(entry, _)| entry.is_used()) {
            let partition = entry.partition(number, 0, sector_size);
            if !entry.is_extended() {
                partitions.push(partition);
            } else if let Err(cause) = follow_chain(disk, &partition, sector_size, &mut logical) {
                let message = format_args!("logical partitions may be missing: {cause}");
                damage = Some(Error::new(cause.kind(), message));
            }
        }
        partitions.append(&mut logical);
        PartitionTable { partitions, damage }
    }
}

fn follow_chain(
    disk: &dyn Device,
    extended: &Partition,
    sector_size: u64,
    logical: &mut Vec<Partition>,
) -> Result<()> {
    let mut visited = Vec::new();
    let mut link = extended.bytes.start;
    while !visited.contains(&link) && visited.len() < MAX_LINKS {
        visited.push(link);
        let record = BootRecord::read(disk, link)?;
        let used = || record.entries.iter().enumerate().filter(|(_, entry)| entry.is_used());
        for (slot, entry) in used().filter(|(_, entry)| !entry.is_extended()) {
            let partition = entry.partition(5 + logical.len() as u32, link, sector_size);
            // Some tools leave junk in the last two slots.
            if slot < 2 || partition.bytes.end <= extended.bytes.end {
                logical.push(partition);
            }
        }
        match used().find(|(_, entry)| entry.is_extended()) {
            Some((_, next)) => link = next.start(extended.bytes.start, sector_size),
            None => return Ok(()),
        }
    }
    Err(Error::damaged("their chain", "an end", format_args!("one more link, to byte {link}")))
}
