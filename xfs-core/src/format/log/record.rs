//! A log record: one write of an in-core log buffer. It has header sectors, then a body of operations.
//!
//! Each sector of the log carries its *cycle*: the number of the pass over the ring that wrote it. In the
//! body that number overwrites the first word of every sector, and the header keeps the words that it
//! replaced.
//!
//! ```text
//! | header: h_cycle_data = [a, b] | cycle ...... | cycle ...... |    on disk
//!                                 | a ..........   b .......... |    after `unpack`
//! ```

use std::mem::offset_of;

use zerocopy::IntoBytes;

use crate::error::{Error, ErrorKind, Result, expect_eq, expect_within};
use crate::format::bytes::{BASIC_BLOCK, Be32, Be64, Le32, expect_magic, layout};
use crate::format::checksum;

pub(crate) const RECORD_MAGIC: u32 = 0xfeed_babe;
const SECTOR: usize = BASIC_BLOCK as usize;
/// Each header sector saves the first words of this many sectors of body.
const SECTORS_PER_HEADER: usize = 64;
pub(crate) const BYTES_PER_HEADER: u32 = (SECTORS_PER_HEADER * SECTOR) as u32;
/// The kernel's largest log buffer.
const MAX_RECORD_BYTES: u32 = 256 * 1024;
/// The used part of each further header sector, `struct xlog_rec_ext_header`: a cycle and the saved words.
const EXTENDED_HEADER_BYTES: usize = 4 + 4 * SECTORS_PER_HEADER;

layout! {
    /// Any sector of the log, seen as a record's header: `struct xlog_rec_header` in the kernel.
    struct LogSector: 512 {
        /// `h_magicno`: [`RECORD_MAGIC`] in a header; in any other sector, the cycle.
        magicno: Be32,
        /// `h_cycle`: the header's own cycle.
        cycle: Be32,
        /// `h_version`: 1 or 2.
        version: Be32,
        /// `h_len`: bytes in the body, with any padding to a stripe unit.
        len: Be32,
        /// `h_lsn`: where this record starts.
        lsn: Be64,
        /// `h_tail_lsn`: the oldest record that was still needed when this one was written.
        tail_lsn: Be64,
        /// `h_crc`: covers the headers and the body.
        crc: Le32,
        /// `h_prev_block`: the sector at which the previous record starts.
        prev_block: Be32,
        /// `h_num_logops`: operations in the body.
        num_logops: Be32,
        /// `h_cycle_data`: the first word of each of the body's first 64 sectors.
        cycle_data: [Be32; 64],
        /// `h_fmt`: the byte order of the items.
        fmt: Be32,
        /// `h_fs_uuid`: the filesystem's UUID.
        fs_uuid: [u8; 16],
        /// `h_size`: the size of the log buffer, which decides how many header sectors there are.
        size: Be32,
        /// Padding to a whole sector.
        rest: [u8; 188],
    }
}

layout! {
    /// Heads each operation in a record's body: `struct xlog_op_header` in the kernel.
    struct OpHeader: 12 {
        /// `oh_tid`: the transaction that it belongs to.
        tid: Be32,
        /// `oh_len`: bytes of payload.
        len: Be32,
        /// `oh_clientid`: `XFS_TRANSACTION` or `XFS_LOG`.
        clientid: u8,
        /// `oh_flags`: `XLOG_START_TRANS`, `XLOG_COMMIT_TRANS` and so on.
        flags: u8,
        /// `oh_res2`: padding.
        res2: [u8; 2],
    }
}

impl OpHeader {
    pub const CLIENT_TRANSACTION: u8 = 0x69;
    pub const CLIENT_LOG: u8 = 0xaa;

    pub const START: u8 = 0x1;
    pub const COMMIT: u8 = 0x2;
    /// The region goes on in a later operation.
    pub const CONTINUE: u8 = 0x4;
    /// The operation adds to the transaction's last region.
    pub const WAS_CONTINUED: u8 = 0x8;
    pub const END: u8 = 0x10;
    pub const UNMOUNT: u8 = 0x20;
}

impl LogSector {
    pub fn is_header(&self) -> bool {
        self.magicno.get() == RECORD_MAGIC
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
        self.as_bytes()[offset_of!(OpHeader, flags)] & OpHeader::UNMOUNT != 0
    }

    /// Checks what reading the record relies on.
    pub fn verify_header(&self) -> Result<()> {
        expect_magic(RECORD_MAGIC, self.magicno.get())?;
        expect_within("version", 1, 3, self.version.get())?;
        let headers = self.header_sectors();
        expect_within("header sectors", 1, (MAX_RECORD_BYTES / BYTES_PER_HEADER).into(), headers)?;
        expect_within("length", 1, headers as u32 * BYTES_PER_HEADER, self.len.get())
    }

    /// Refuses the items of a big-endian machine. 0 is what the oldest kernels wrote.
    pub fn expect_little_endian(&self) -> Result<()> {
        if matches!(self.fmt.get(), 2 | 3) {
            let message = "it was written by a big-endian machine, and only such a machine can replay it";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        expect_within("byte order", 0, 1, self.fmt.get())
    }

    /// Compares the checksum with that of `record`, which starts with this header and is as it lies on disk.
    pub fn verify_checksum(&self, record: &[u8]) -> Result<()> {
        let len = self.len.get();
        let body = &record[self.header_sectors() as usize * SECTOR..][..len as usize];
        let compute = |header_bytes: usize| {
            let first = checksum::compute(&record[..header_bytes], offset_of!(Self, crc));
            let further = record.chunks(SECTOR).take(len.div_ceil(BYTES_PER_HEADER) as usize).skip(1);
            let parts = further.map(|sector| &sector[..EXTENDED_HEADER_BYTES]).chain([body]);
            parts.fold(first, crc32c::crc32c_append)
        };
        // The checksum covers the C structure, which all but 32-bit x86 pad to a multiple of eight bytes.
        let unpadded = offset_of!(Self, rest);
        let (stored, computed) = (self.crc.get(), compute(unpadded.next_multiple_of(8)));
        if stored == computed || stored == compute(unpadded) {
            return Ok(());
        }
        let error = Error::new(ErrorKind::Checksum, "checksum");
        Err(error.comparing(format_args!("{computed:#010x}"), format_args!("{stored:#010x}")))
    }

    /// Puts the saved words back into the body of `record`, whose sector `n` must carry `cycle_of(n)`.
    pub fn unpack<'a>(&self, record: &'a mut [u8], cycle_of: impl Fn(u64) -> u32) -> Result<&'a [u8]> {
        let (headers, body) = record.split_at_mut(self.header_sectors() as usize * SECTOR);
        for (index, sector) in body.chunks_exact_mut(SECTOR).enumerate() {
            let stamp = u32::from_be_bytes([sector[0], sector[1], sector[2], sector[3]]);
            expect_eq("cycle of a sector", cycle_of(self.header_sectors() + index as u64), stamp)?;
            let table = match index / SECTORS_PER_HEADER {
                0 => offset_of!(Self, cycle_data),
                header => header * SECTOR + 4,
            };
            sector[..4].copy_from_slice(&headers[table + index % SECTORS_PER_HEADER * 4..][..4]);
        }
        Ok(&body[..self.len.get() as usize])
    }
}
