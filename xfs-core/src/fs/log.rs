//! Finding the head of the log, and whether an unmount record is the last thing before it.

use zerocopy::{FromZeros, IntoBytes};

use crate::device::{Device, read_at};
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::bytes::BASIC_BLOCK;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::log::LogSector;
use crate::format::uuid::Uuid;

/// Sectors read at a time while searching.
const STRIDE: u64 = 128;

/// Whether the metadata on disk is up to date.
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

pub(crate) struct LogStatus {
    pub state: LogState,
    /// The sequence number of the next record: no metadata can carry a later one. `None` if unknown or zeroed.
    pub head_lsn: Option<u64>,
    /// Why a log that is there has an unknown state.
    pub failure: Option<Error>,
}

pub(super) fn status(geometry: &Geometry, data: &dyn Device, external: Option<&dyn Device>) -> LogStatus {
    let unknown = |failure| LogStatus { state: LogState::Unknown, head_lsn: None, failure };
    let (device, start) = match (geometry.internal_log(), external) {
        (Some((ag, block, _)), _) => (data, geometry.byte_of(ag, block)),
        (None, Some(device)) => (device, 0),
        (None, None) => return unknown(None),
    };
    let sectors = (u64::from(geometry.superblock.logblocks.get()) << geometry.block_log) / BASIC_BLOCK;
    // Writes that are in flight together can land in any order.
    let in_flight = if geometry.has(Feature::LogV2) { 4096 } else { 512 };
    let ring = Ring { device, start, sectors, in_flight: sectors.min(in_flight) };
    ring.status(geometry).unwrap_or_else(|error| unknown(Some(error.at(Place::of(Structure::Log)))))
}

/// The log's sectors. A *position* counts sectors through all passes: `cycle * sectors + sector`.
struct Ring<'a> {
    device: &'a dyn Device,
    start: u64,
    sectors: u64,
    in_flight: u64,
}

impl Ring<'_> {
    fn status(&self, geometry: &Geometry) -> Result<LogStatus> {
        let cycle = self.sector(0)?.written_in_cycle();
        if cycle == 0 {
            return Ok(LogStatus { state: LogState::Clean, head_lsn: None, failure: None });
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
            expect_eq("UUID", geometry.uuid, Uuid(header.fs_uuid))?;
        }
        let clean = position + header.record_sectors() == head
            && header.num_logops.get() == 1
            && self.sector(position + header.header_sectors())?.starts_unmount();
        let head_lsn = Some(((head / self.sectors) << 32) | (head % self.sectors));
        Ok(LogStatus {
            state: if clean { LogState::Clean } else { LogState::Dirty },
            head_lsn,
            failure: None,
        })
    }

    /// The position after the sectors that the pass `cycle` has written, by bisection.
    fn end_of_cycle(&self, cycle: u32) -> Result<u64> {
        let pass = u64::from(cycle) * self.sectors;
        let last_cycle = self.sector(self.sectors - 1)?.written_in_cycle();
        if last_cycle == cycle {
            return Ok(pass + self.sectors);
        }
        expect_eq("cycle of the last sector", cycle - 1, last_cycle)?;
        let (mut written, mut unwritten) = (0, self.sectors - 1);
        while unwritten - written > 1 {
            let middle = written.midpoint(unwritten);
            if self.sector(middle)?.written_in_cycle() == last_cycle {
                unwritten = middle;
            } else {
                written = middle;
            }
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

    fn header_before(&self, head: u64) -> Result<(u64, LogSector)> {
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
        let floor = end.saturating_sub(self.in_flight).max(self.sectors);
        let mut buffer = vec![LogSector::new_zeroed(); STRIDE as usize];
        while end > floor {
            let pass_start = (end - 1) / self.sectors * self.sectors;
            let start = end.saturating_sub(STRIDE).max(floor).max(pass_start);
            let sectors = &mut buffer[..(end - start) as usize];
            self.read(sectors, start)?;
            let mut latest_first = sectors.iter().enumerate().rev();
            if let Some(found) = latest_first.find_map(|(index, sector)| find(start + index as u64, sector)) {
                return Ok(Some(found));
            }
            end = start;
        }
        Ok(None)
    }

    fn sector(&self, position: u64) -> Result<LogSector> {
        let mut sector = [LogSector::new_zeroed()];
        self.read(&mut sector, position)?;
        Ok(sector[0])
    }

    fn read(&self, sectors: &mut [LogSector], position: u64) -> Result<()> {
        read_at(self.device, sectors.as_mut_bytes(), self.start + position % self.sectors * BASIC_BLOCK)
    }
}
