//! The log as a ring of 512-byte sectors, internal or on a device of its own. All reads of the log go through
//! here.
//!
//! A *position* counts sectors through all passes over the ring: `cycle * sectors + sector`. It says the same
//! as an LSN, but positions can be added and subtracted, so nothing that uses them has to think about the
//! wrap.

use std::fmt;
use std::ops::Range;

use zerocopy::{FromZeros, IntoBytes};

use crate::device::{Device, read_at};
use crate::error::Result;
use crate::format::bytes::BASIC_BLOCK;
use crate::format::geometry::Geometry;
use crate::format::log::LogSector;

/// A log sequence number: the place of a record in the log's history. Displays as `cycle:sector`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(pub u64);

impl Lsn {
    /// The pass over the log, counted from 1.
    pub fn cycle(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The 512-byte sector within the log.
    pub fn sector(self) -> u32 {
        self.0 as u32
    }
}

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.cycle(), self.sector())
    }
}

/// Where the log lies: `sectors` sectors from byte `start` of `device`.
#[derive(Clone, Copy)]
pub(crate) struct Ring<'a> {
    pub geometry: &'a Geometry,
    pub sectors: u64,
    pub(super) device: &'a dyn Device,
    pub(super) start: u64,
}

impl<'a> Ring<'a> {
    /// `None` if the log is external and was not given.
    pub fn new(
        geometry: &'a Geometry,
        data: &'a dyn Device,
        external: Option<&'a dyn Device>,
    ) -> Option<Self> {
        let (device, start) = match geometry.internal_log() {
            Some((ag, block, _)) => (data, geometry.byte_of(ag, block)),
            None => (external?, 0),
        };
        let sectors = (u64::from(geometry.superblock.logblocks.get()) << geometry.block_log) / BASIC_BLOCK;
        Some(Self { geometry, sectors, device, start })
    }

    pub fn lsn(&self, position: u64) -> Lsn {
        Lsn(((position / self.sectors) << 32) | (position % self.sectors))
    }

    pub fn sector(&self, position: u64) -> Result<LogSector> {
        let mut sector = LogSector::new_zeroed();
        self.read(sector.as_mut_bytes(), position)?;
        Ok(sector)
    }

    /// Fills `buffer` with whole sectors from `position` on, at most once around the ring.
    pub fn read(&self, buffer: &mut [u8], position: u64) -> Result<()> {
        let sector = position % self.sectors;
        let before_end = ((self.sectors - sector) * BASIC_BLOCK).min(buffer.len() as u64);
        let (first, wrapped) = buffer.split_at_mut(before_end as usize);
        read_at(self.device, first, self.start + sector * BASIC_BLOCK)?;
        if wrapped.is_empty() { Ok(()) } else { read_at(self.device, wrapped, self.start) }
    }

    pub fn prefetch(&self, positions: Range<u64>) {
        let sector = positions.start % self.sectors;
        let count = positions.end.saturating_sub(positions.start).min(self.sectors - sector);
        self.device.prefetch(self.start + sector * BASIC_BLOCK, count * BASIC_BLOCK);
    }
}
