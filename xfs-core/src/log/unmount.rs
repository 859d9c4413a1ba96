//! Making a dirty log clean in a replayed copy, by adding an unmount record at the head.
//!
//! The log is not zeroed: the head must stay ahead of the LSNs in the metadata, or the kernel refuses to
//! mount.

use zerocopy::{FromZeros, IntoBytes};

use super::head::{LogState, LogStatus};
use super::ring::Ring;
use crate::error::Result;
use crate::format::bytes::{BASIC_BLOCK, Be32, put};
use crate::format::features::Feature;
use crate::format::log::{BYTES_PER_HEADER, LogSector, OpHeader, RECORD_MAGIC};

const SECTOR: usize = BASIC_BLOCK as usize;
/// `xfs_unmount_log_format`: the number 0x556e, and padding.
const UNMOUNT_FORMAT: [u8; 8] = *b"nU\0\0\0\0\0\0";
const LITTLE_ENDIAN_LINUX: u32 = 1;

impl Ring<'_> {
    /// The writes that end the log at `head`, each with its byte offset in the log.
    ///
    /// What was in flight past the head would look like newer records, so it is given the previous cycle.
    pub fn unmount_at(&self, head: u64) -> Vec<(u64, Vec<u8>)> {
        let cycle = |sector: usize| ((head + sector as u64) / self.sectors) as u32;
        let mut bytes = self.unmount_record(head);
        let record = bytes.len() / SECTOR;
        bytes.resize((record + self.in_flight() as usize).min(self.sectors as usize) * SECTOR, 0);
        for (index, sector) in bytes.chunks_exact_mut(SECTOR).enumerate().skip(1) {
            put(sector, 0, &Be32::new(cycle(index) - u32::from(index >= record)));
        }
        let start = head % self.sectors;
        let wrapped = bytes.split_off(bytes.len().min((self.sectors - start) as usize * SECTOR));
        vec![(start * BASIC_BLOCK, bytes), (0, wrapped)]
    }

    /// Hands `write` a log that holds only an unmount record, with byte offsets. The rest of it must be zeros.
    ///
    /// A clean log keeps its head, and a dirty one gets the record at its head. Every other sector
    /// gets only its cycle number, from which the head is found.
    pub fn write_empty(
        &self,
        status: &LogStatus,
        mut write: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        const SECTORS_AT_ONCE: u64 = 2048;
        if status.head_lsn.is_none() {
            return Ok(());
        }
        let len = (self.unmount_record(status.head).len() / SECTOR) as u64;
        // The first pass over the ring has cycle 1: no record can start before it.
        let fits_before = status.state == LogState::Clean && status.head >= self.sectors + len;
        let head = if fits_before { status.head } else { status.head + len };
        let (cycle, boundary) = ((head / self.sectors) as u32, head % self.sectors);
        let written = if cycle == 1 { boundary } else { self.sectors };
        let mut bytes = vec![0; SECTORS_AT_ONCE as usize * SECTOR];
        for first in (0..written).step_by(SECTORS_AT_ONCE as usize) {
            let part = &mut bytes[..SECTORS_AT_ONCE.min(written - first) as usize * SECTOR];
            for (sector, bytes) in (first..).zip(part.chunks_exact_mut(SECTOR)) {
                put(bytes, 0, &Be32::new(cycle - u32::from(sector >= boundary)));
            }
            write(first * BASIC_BLOCK, part)?;
        }
        self.unmount_at(head - len).iter().try_for_each(|(offset, bytes)| write(*offset, bytes))
    }

    /// An unmount record, padded to the log's stripe unit or sector, since the kernel expects an aligned head.
    /// Like that of `mkfs.xfs`, it has no checksum.
    fn unmount_record(&self, position: u64) -> Vec<u8> {
        let (sb, version_2) = (&self.geometry.superblock, self.geometry.has(Feature::LogV2));
        let stripe = if version_2 { sb.logsunit.get().min(8 * BYTES_PER_HEADER) } else { 0 };
        let total =
            (stripe as usize).max(sb.logsectsize.get().into()).max(2 * SECTOR).next_multiple_of(SECTOR);
        let lsn = self.lsn(position);
        let mut header = LogSector {
            magicno: RECORD_MAGIC.into(),
            cycle: lsn.cycle().into(),
            version: (1 + u32::from(version_2)).into(),
            lsn: lsn.0.into(),
            tail_lsn: lsn.0.into(),
            prev_block: u32::MAX.into(),
            num_logops: 1.into(),
            fmt: LITTLE_ENDIAN_LINUX.into(),
            fs_uuid: self.geometry.uuid.0,
            size: stripe.max(BYTES_PER_HEADER).into(),
            ..LogSector::new_zeroed()
        };
        let body = header.header_sectors() as usize * SECTOR;
        header.len.set((total - body) as u32);
        let operation = OpHeader {
            len: (UNMOUNT_FORMAT.len() as u32).into(),
            clientid: OpHeader::CLIENT_LOG,
            flags: OpHeader::UNMOUNT,
            ..OpHeader::new_zeroed()
        };
        let mut record = vec![0; total];
        record[..SECTOR].copy_from_slice(header.as_bytes());
        put(&mut record, body, &operation);
        put(&mut record, body + size_of::<OpHeader>(), &UNMOUNT_FORMAT);
        record
    }
}
