//! Reading a stretch of the log record by record, for `transactions.rs` to assemble. Each record is verified
//! (checksum, cycle, UUID) and unpacked in place, in one buffer that large reads fill.

use std::ops::Range;

use super::ring::{Lsn, Ring};
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{BASIC_BLOCK, slice, view};
use crate::format::log::{LogSector, OpHeader};
use crate::format::uuid::Uuid;

/// Several of the largest records, and still small enough to stay in the processor's cache.
const READ_SECTORS: u64 = 2048;
const SECTOR: usize = BASIC_BLOCK as usize;

/// A verified record.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub lsn: Lsn,
    operation_count: u32,
    body: &'a [u8],
}

impl<'a> Record<'a> {
    /// Each operation's header and payload.
    pub fn operations(self) -> impl Iterator<Item = Result<(&'a OpHeader, &'a [u8])>> {
        let mut at = 0;
        // As in the kernel, the body's end also ends the operations.
        (0..self.operation_count).map_while(move |_| {
            let next = |start| {
                let header: &OpHeader = view(self.body, start)?;
                let payload = slice(self.body, start + size_of::<OpHeader>(), header.len.get() as usize)?;
                Ok((header, payload))
            };
            let operation: Result<(_, &[u8])> = (at < self.body.len()).then(|| next(at))?;
            at = operation.as_ref().map_or(usize::MAX, |found| at + size_of::<OpHeader>() + found.1.len());
            Some(operation)
        })
    }
}

pub(crate) struct Records<'a> {
    ring: Ring<'a>,
    /// The positions that are still to be read.
    left: Range<u64>,
    buffer: Vec<u8>,
    /// The positions that `buffer` holds.
    buffered: Range<u64>,
}

impl<'a> Records<'a> {
    /// A record must start where `positions` do, or else [`skip_to_header`](Self::skip_to_header) finds one.
    pub fn new(ring: Ring<'a>, positions: Range<u64>) -> Self {
        Self { ring, left: positions, buffer: Vec::new(), buffered: 0..0 }
    }

    /// Where the next record starts. A failure leaves it at the record that failed.
    pub fn position(&self) -> u64 {
        self.left.start
    }

    pub fn next(&mut self) -> Result<Option<Record<'_>>> {
        if self.left.is_empty() {
            return Ok(None);
        }
        let lsn = self.ring.lsn(self.left.start);
        self.read_record().map(Some).map_err(|error| in_record(error, lsn))
    }

    /// Moves on by at least a sector, to the next header that belongs where it lies, or to the end.
    pub fn skip_to_header(&mut self) -> Result<()> {
        self.skip_to(|_| true)
    }

    /// The same, and past the empty headers with which a mount blanks the sectors after the head.
    pub fn skip_to_record(&mut self) -> Result<()> {
        self.skip_to(|header| header.verify_header().is_ok())
    }

    fn skip_to(&mut self, is_wanted: impl Fn(&LogSector) -> bool) -> Result<()> {
        while self.left.next().is_some() && !self.left.is_empty() {
            let (lsn, bytes) = (self.ring.lsn(self.left.start), self.fill(1)?);
            let sector: &LogSector = view(&self.buffer, bytes.start)?;
            if sector.is_header() && sector.lsn.get() == lsn.0 && is_wanted(sector) {
                break;
            }
        }
        Ok(())
    }

    fn read_record(&mut self) -> Result<Record<'_>> {
        let (ring, position, first) = (self.ring, self.left.start, self.fill(1)?);
        let header: LogSector = *view(&self.buffer, first.start)?;
        header.verify_header()?;
        let sectors = header.record_sectors();
        expect_within("sectors", 2, (self.left.end - position).min(ring.sectors), sectors)?;
        let bytes = self.fill(sectors)?;
        let record = &mut self.buffer[bytes];

        // Old kernels wrote no checksums on v4, and xfsprogs writes none for an unmount record.
        let is_unmount = header.num_logops.get() == 1
            && view::<LogSector>(record, header.header_sectors() as usize * SECTOR)?.starts_unmount();
        if header.crc.get() != 0 || (ring.geometry.is_v5() && !is_unmount) {
            header.verify_checksum(record)?;
        }
        expect_eq("cycle", ring.lsn(position).cycle(), header.cycle.get())?;
        if header.fs_uuid != [0; 16] {
            expect_eq("UUID", ring.geometry.uuid, Uuid(header.fs_uuid))?;
        }
        header.expect_little_endian()?;
        let wrap = ring.sectors - position % ring.sectors;
        let cycle_of = |sector| header.cycle.get().wrapping_add((sector >= wrap).into());
        let body = header.unpack(record, cycle_of)?;
        self.left.start += sectors;
        Ok(Record { lsn: ring.lsn(position), operation_count: header.num_logops.get(), body })
    }

    /// Where in the buffer the next `sectors` are, which must not reach past the end.
    fn fill(&mut self, sectors: u64) -> Result<Range<usize>> {
        let start = self.left.start;
        if start + sectors > self.buffered.end {
            let end = self.left.end.min(start + READ_SECTORS.min(self.ring.sectors));
            self.buffered = 0..0;
            self.buffer.resize((end - start) as usize * SECTOR, 0);
            self.ring.prefetch(end..self.left.end.min(end + 4 * READ_SECTORS));
            self.ring.read(&mut self.buffer, start)?;
            self.buffered = start..end;
        }
        let at = (start - self.buffered.start) as usize * SECTOR;
        Ok(at..at + sectors as usize * SECTOR)
    }
}

pub(super) fn in_record(error: Error, lsn: Lsn) -> Error {
    error.concerning(format_args!("record {lsn}")).at(Place::of(Structure::Log))
}
