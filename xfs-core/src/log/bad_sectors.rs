//! Finding the head of a log that has unreadable sectors. `head.rs` falls back on this after an I/O error.
//!
//! The search for the head reads sectors all over the ring, most of which the replay will not need. So it
//! runs again with zeros in place of the bad ones. A zeroed sector has cycle 0 and looks unwritten, so it can
//! mislead the search in one way only: into putting the head at that sector, or shortly before it. If no bad
//! sector lies shortly after the head that was found, that head is the true one.

use std::io;
use std::sync::Mutex;

use super::head::LogStatus;
use super::ring::Ring;
use crate::device::Device;
use crate::format::bytes::BASIC_BLOCK;

/// Each try at a bad sector can take seconds.
const MAX_BAD_SECTORS: usize = 256;
/// The sectors of the largest record. A torn one moves the head back to its start.
const RECORD_SECTORS: u64 = 520;

/// Reads zeros where its device fails, and notes the first byte of each such sector.
struct ZeroFilling<'a> {
    device: &'a dyn Device,
    bad: Mutex<Vec<u64>>,
}

impl Device for ZeroFilling<'_> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if self.device.read_exact_at(buffer, offset).is_ok() {
            return Ok(());
        }
        let mut bad = self.bad.lock().map_err(|_| io::ErrorKind::Other)?;
        for (sector, at) in
            buffer.chunks_mut(BASIC_BLOCK as usize).zip((offset..).step_by(BASIC_BLOCK as usize))
        {
            match self.device.read_exact_at(sector, at) {
                Ok(()) => {}
                Err(cause) if bad.len() == MAX_BAD_SECTORS => return Err(cause),
                Err(_) => {
                    sector.fill(0);
                    bad.push(at);
                }
            }
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        self.device.size()
    }
}

impl Ring<'_> {
    /// The log's status, unless a bad sector may have misled the search.
    pub(super) fn status_past_bad_sectors(&self) -> Option<LogStatus> {
        let zero_filling = ZeroFilling { device: self.device, bad: Mutex::default() };
        let status = Ring { device: &zero_filling, ..*self }.status().ok()?;
        let head = status.head % self.sectors;
        let is_near = |&byte: &u64| {
            let sector = (byte - self.start) / BASIC_BLOCK;
            (sector + self.sectors - head) % self.sectors < self.in_flight() + 2 * RECORD_SECTORS
        };
        (status.head_lsn.is_some() && !zero_filling.bad.into_inner().ok()?.iter().any(is_near))
            .then_some(status)
    }
}
