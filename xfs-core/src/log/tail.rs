//! Finding the active part of a dirty log: the records from the tail to the head, which a mount would replay.
//!
//! **Problem.** Cycle numbers show which sectors landed, but not that each landed whole. A record that fails
//! its checksum is either a write that the crash tore, which is normal, or damage, which must be reported.
//!
//! **Invariant.** Only writes in flight can be torn, and the kernel has at most eight log buffers. So a bad
//! record is excused in just two places:
//!
//! ```text
//! tail                                  head          tail, one pass later
//!  |= = = = = = = = = = = = = = = = = = = |. . . . . . . |= = = =
//!                        \__ last eight __/\__ eight buffers __/
//!                                (1)                (2)
//! ```
//!
//! 1. Among the last eight records. The head moves back to the first bad one, and the record before that
//!    names the tail in `h_tail_lsn`.
//! 2. Just after the tail, if writes that were lost with the head may have wrapped onto it. The tail moves
//!    forward past the bad records: the kernel would not have issued those writes had it still needed them.

use std::ops::Range;

use super::records::Records;
use super::ring::{Lsn, Ring};
use crate::error::{ErrorKind, Result, expect_within};
use crate::format::bytes::BASIC_BLOCK;

/// The kernel has at most this many log buffers.
const RECORDS_IN_FLIGHT: u64 = 8;

/// The records that a mount would replay.
pub(crate) struct Active {
    pub positions: Range<u64>,
    /// The record at which the head was cut back, because it is not whole.
    pub torn: Option<Lsn>,
}

impl Ring<'_> {
    /// `head` is where the cycle numbers say that the log ends.
    pub fn active(&self, head: u64) -> Result<Active> {
        self.header_before(head)?.1.expect_little_endian()?;
        let torn = self.first_torn(head)?;
        let head = torn.unwrap_or(head);
        let (position, last) = self.header_before(head)?;
        let tail = match self.is_unmount(position, &last)? {
            true => head,
            false => {
                let window = RECORDS_IN_FLIGHT * last.header_sectors() * (32 * 1024 / BASIC_BLOCK);
                self.after_overwritten(self.tail_of(head)?..position, head + window)?
            }
        };
        Ok(Active { positions: tail..head, torn: torn.map(|position| self.lsn(position)) })
    }

    /// The tail that the last record before `head` names.
    fn tail_of(&self, head: u64) -> Result<u64> {
        let (position, last) = self.header_before(head)?;
        let sector = u64::from(Lsn(last.tail_lsn.get()).sector());
        expect_within("sector of the tail", 0, self.sectors - 1, sector)?;
        Ok(position - (position - sector) % self.sectors)
    }

    /// The first of the last few records that is not whole.
    fn first_torn(&self, head: u64) -> Result<Option<u64>> {
        // The last header may be the torn one, and name any tail.
        let (mut start, tail) = (head, self.tail_of(head).unwrap_or(0));
        for _ in 0..RECORDS_IN_FLIGHT {
            match self.header_before(start) {
                Ok((position, _)) if position >= tail => start = position,
                Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                _ => break,
            }
        }
        let mut records = Records::new(*self, start..head);
        loop {
            match records.next() {
                Ok(Some(_)) => {}
                Ok(None) => return Ok(None),
                Err(error) if error.kind() == ErrorKind::Checksum => return Ok(Some(records.position())),
                Err(error) => return Err(error),
            }
        }
    }

    /// The start of `old`, moved past any bad records that lost writes may have hit. Such writes end before
    /// position `reach`.
    fn after_overwritten(&self, old: Range<u64>, reach: u64) -> Result<u64> {
        let (mut tail, mut records) = (old.start, Records::new(*self, old));
        while records.position() + self.sectors <= reach {
            match records.next() {
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                Err(_) => {
                    records.skip_to_header()?;
                    tail = records.position();
                }
            }
        }
        Ok(tail)
    }
}
