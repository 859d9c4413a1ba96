//! Finding the head of the log, where the next record would go, and telling whether the log is clean.
//!
//! **Problem.** Nothing on disk points at the head. It has to be found from the cycle number that each sector
//! carries: sectors before the head were written in this pass over the ring, those after it in the last.
//!
//! **Invariant.** The kernel has at most [`in_flight`](Ring::in_flight) sectors being written at once. Those
//! can land in any order, so cycles are mixed in a window of that size, and in order everywhere else.
//!
//! ```text
//! sector 0                                      last sector
//!   8 8 8 8 8 8 8 8 8 8 7 8 8 7 8 7 7 7 7 7 7 7 7 7
//!                       ^     ^   ^
//!                       |     bisection stops at any drop from 8 to 7
//!                       the head is the first hole
//! ```
//!
//! 1. Bisect for a sector at which the cycle drops (`end_of_cycle`).
//! 2. Search one window back for an earlier hole (`first_unwritten_before`). Whatever follows a hole was
//!    never acknowledged, and does not count.
//! 3. Find the record header before that. If its record does not end exactly there it is incomplete, and the
//!    head moves back to its start.
//! 4. The log is clean if the last whole record is an unmount record.
//!
//! The window may straddle the end of the ring. That needs no special case, since the search works in the
//! positions of `ring.rs`, which do not wrap. `tail.rs` goes on from here for a dirty log.

use zerocopy::{FromZeros, IntoBytes};

use super::ring::Ring;
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq, expect_within};
use crate::format::features::Feature;
use crate::format::log::LogSector;
use crate::format::uuid::Uuid;

/// Sectors read at a time while searching.
const STRIDE: u64 = 128;

/// The state of the log, as it is on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LogState {
    /// The filesystem was unmounted cleanly.
    Clean,
    /// The log holds changes that have not all reached their places.
    Dirty,
    /// The log is on a device that was not given, or cannot be understood.
    Unknown,
}

impl LogState {
    /// The word that `xfslens info` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clean => "clean",
            Self::Dirty => "dirty",
            Self::Unknown => "unknown",
        }
    }
}

/// What the search for the head found.
#[derive(Clone)]
pub(crate) struct LogStatus {
    pub state: LogState,
    /// The LSN of the next record: no metadata can carry a later one. `None` if unknown, or if the log is
    /// zeroed.
    pub head_lsn: Option<u64>,
    /// Why a log that is there has an unknown state.
    pub failure: Option<Error>,
    /// The position of the head, where `head_lsn` is known.
    pub head: u64,
}

impl LogStatus {
    /// `None` stands for an external log that was not given.
    pub fn of(ring: Option<Ring<'_>>) -> Self {
        let unknown = |failure| Self { state: LogState::Unknown, head_lsn: None, failure, head: 0 };
        let Some(ring) = ring else { return unknown(None) };
        ring.status().unwrap_or_else(|error| {
            let found = (error.kind() == ErrorKind::Io).then(|| ring.status_past_bad_sectors()).flatten();
            found.unwrap_or_else(|| unknown(Some(error.at(Place::of(Structure::Log)))))
        })
    }
}

impl Ring<'_> {
    pub(super) fn status(&self) -> Result<LogStatus> {
        let cycle = self.sector(0)?.written_in_cycle();
        if cycle == 0 {
            return Ok(LogStatus { state: LogState::Clean, head_lsn: None, failure: None, head: 0 });
        }
        let mut head = self.end_of_cycle(cycle)?;
        head = self.first_unwritten_before(head)?.unwrap_or(head);

        let (mut position, mut header) = self.header_before(head)?;
        if position + header.record_sectors() != head {
            // The last record is torn, and does not count.
            head = position;
            (position, header) = self.header_before(head)?;
        }
        if header.fs_uuid != [0; 16] {
            expect_eq("UUID", self.geometry.uuid, Uuid(header.fs_uuid))?;
        }
        let clean = position + header.record_sectors() == head && self.is_unmount(position, &header)?;
        let state = if clean { LogState::Clean } else { LogState::Dirty };
        Ok(LogStatus { state, head_lsn: Some(self.lsn(head).0), failure: None, head })
    }

    pub(super) fn is_unmount(&self, position: u64, header: &LogSector) -> Result<bool> {
        Ok(header.num_logops.get() == 1 && self.sector(position + header.header_sectors())?.starts_unmount())
    }

    /// How many sectors the kernel can be writing at once.
    pub(super) fn in_flight(&self) -> u64 {
        self.sectors.min(if self.geometry.has(Feature::LogV2) { 4096 } else { 512 })
    }

    /// A position at which the cycle drops, by bisection. `first_cycle` is that of sector 0.
    fn end_of_cycle(&self, first_cycle: u32) -> Result<u64> {
        let last_cycle = self.sector(self.sectors - 1)?.written_in_cycle();
        let pass = (u64::from(last_cycle) + 1) * self.sectors;
        if last_cycle == first_cycle {
            return Ok(pass);
        }
        // Two cycles apart, a write has landed at the ring's start before an earlier one at its end.
        expect_within("cycle of the last sector", first_cycle.saturating_sub(2), first_cycle, last_cycle)?;
        let (mut written, mut unwritten) = (0, self.sectors - 1);
        while unwritten - written > 1 {
            let middle = written.midpoint(unwritten);
            if self.sector(middle)?.written_in_cycle() == last_cycle {
                unwritten = middle;
            } else {
                written = middle;
            }
        }
        if self.sectors - unwritten > self.in_flight() {
            expect_eq("cycle of the last sector", first_cycle - 1, last_cycle)?;
        }
        Ok(pass + unwritten)
    }

    /// The earliest sector shortly before `head` that still holds the previous pass.
    fn first_unwritten_before(&self, head: u64) -> Result<Option<u64>> {
        let mut earliest = None;
        self.search_backwards(head, |position, sector| {
            if u64::from(sector.written_in_cycle()) + 1 == position / self.sectors {
                earliest = Some(position);
            }
            None::<()>
        })?;
        Ok(earliest)
    }

    pub(super) fn header_before(&self, head: u64) -> Result<(u64, LogSector)> {
        let found = self
            .search_backwards(head, |position, sector| sector.is_header().then_some((position, *sector)))?;
        found.ok_or_else(|| Error::damaged("records before the head", "at least one", "none"))
    }

    /// Offers the sectors that could have been in flight before `end` to `find`, the latest first.
    fn search_backwards<T>(
        &self,
        mut end: u64,
        mut find: impl FnMut(u64, &LogSector) -> Option<T>,
    ) -> Result<Option<T>> {
        // The first pass has cycle 1: nothing was written before it.
        let floor = end.saturating_sub(self.in_flight()).max(self.sectors);
        let mut buffer = vec![LogSector::new_zeroed(); STRIDE as usize];
        while end > floor {
            let start = end.saturating_sub(STRIDE).max(floor);
            let sectors = &mut buffer[..(end - start) as usize];
            self.read(sectors.as_mut_bytes(), start)?;
            let mut latest_first = sectors.iter().enumerate().rev();
            if let Some(found) = latest_first.find_map(|(index, sector)| find(start + index as u64, sector)) {
                return Ok(Some(found));
            }
            end = start;
        }
        Ok(None)
    }
}
