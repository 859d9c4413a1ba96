//! Finding the head of a log that has unreadable sectors.
//!
//! The search reads sectors all over the ring, and most of them hold nothing that a replay needs. So it
//! runs again with zeros in place of the bad ones. Zeros can only pass for the end of what was written,
//! which puts the head at or shortly before them. A head with no bad sector shortly after it is therefore the true one.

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
struct Forgiving<'a> {
    device: &'a dyn Device,
    bad: Mutex<Vec<u64>>,
}

impl Device for Forgiving<'_> {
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
    /// The log's status, if none of its bad sectors can have had a say in it.
    pub(super) fn status_past_bad_sectors(&self) -> Option<LogStatus> {
        let forgiving = Forgiving { device: self.device, bad: Mutex::default() };
        let status = Ring { device: &forgiving, ..*self }.status().ok()?;
        let head = status.head % self.sectors;
        let is_near = |&byte: &u64| {
            let sector = (byte - self.start) / BASIC_BLOCK;
            (sector + self.sectors - head) % self.sectors < self.in_flight() + 2 * RECORD_SECTORS
        };
        (status.head_lsn.is_some() && !forgiving.bad.into_inner().ok()?.iter().any(is_near)).then_some(status)
    }
}
