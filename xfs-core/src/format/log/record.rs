//! As much of the log's records as it takes to tell a clean log from a dirty one.

use crate::format::bytes::{BASIC_BLOCK, Be32, Be64, Le32, layout};

const MAGIC: u32 = 0xfeed_babe;
/// Each header sector saves the first words of this many bytes of body.
const BYTES_PER_HEADER: u32 = 32 * 1024;
const OPERATION_FLAGS_AT: usize = 9;
const FLAG_UNMOUNT: u8 = 0x20;

layout! {
    /// Any sector of the log, seen as a record's header.
    struct LogSector: 512 {
        magicno: Be32,
        cycle: Be32,
        version: Be32,
        len: Be32,
        lsn: Be64,
        tail_lsn: Be64,
        crc: Le32,
        prev_block: Be32,
        num_logops: Be32,
        cycle_data: [Be32; 64],
        fmt: Be32,
        fs_uuid: [u8; 16],
        size: Be32,
        rest: [u8; 188],
    }
}

impl LogSector {
    pub fn is_header(&self) -> bool {
        self.magicno.get() == MAGIC
    }

    /// The pass over the ring that last wrote this sector.
    pub fn written_in_cycle(&self) -> u32 {
        if self.is_header() { self.cycle.get() } else { self.magicno.get() }
    }

    pub fn header_sectors(&self) -> u64 {
        let version_2 = self.version.get() & 2 != 0;
        if version_2 { self.size.get().div_ceil(BYTES_PER_HEADER).max(1).into() } else { 1 }
    }

    pub fn record_sectors(&self) -> u64 {
        self.header_sectors() + u64::from(self.len.get()).div_ceil(BASIC_BLOCK)
    }

    /// Whether this sector, the first of a record's body, starts an unmount operation.
    pub fn starts_unmount(&self) -> bool {
        zerocopy::IntoBytes::as_bytes(self)[OPERATION_FLAGS_AT] & FLAG_UNMOUNT != 0
    }
}
