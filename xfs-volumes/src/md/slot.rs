//! One slot of an array, and which of its bytes are valid: its member may be missing, truncated, partly
//! rebuilt, or have a bad-block list.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{ByteRanges, Device};

use super::member::Member;
use crate::problem::at;

pub(super) struct Slot {
    pub number: usize,
    pub source: Option<Source>,
}

/// The member that fills a slot.
pub(super) struct Source {
    /// Its index among the array's members.
    pub member: usize,
    device: Arc<dyn Device>,
    /// Where its data starts. The other offsets count from there.
    pub data_offset: u64,
    /// Where its data ends: early if it is truncated, or still being rebuilt.
    pub end: u64,
    end_is_of_recovery: bool,
    bad_blocks: ByteRanges,
}

impl Source {
    pub fn new(index: usize, member: &Member) -> Self {
        let superblock = &member.superblock;
        let relative = |offset: u64| offset.saturating_sub(superblock.data.start);
        let room = relative(member.device_size.min(superblock.data.end));
        let bad_blocks = superblock.bad_blocks.iter().map(|bad| relative(bad.start)..relative(bad.end));
        Self {
            member: index,
            device: Arc::clone(&member.device),
            data_offset: superblock.data.start,
            end: room.min(superblock.recovered),
            end_is_of_recovery: superblock.recovered < room,
            bad_blocks: bad_blocks.filter(|bad| !bad.is_empty()).collect(),
        }
    }

    /// The first listed bad range that ends after `offset`.
    fn next_bad(&self, offset: u64) -> Option<&Range<u64>> {
        let bad = self.bad_blocks.as_slice();
        bad.get(bad.partition_point(|bad| bad.end <= offset))
    }
}

impl Slot {
    /// Whether the slot has valid data at `offset`, and for how many bytes that stays so.
    pub fn state(&self, offset: u64) -> (bool, u64) {
        let Some(source) = self.source.as_ref().filter(|source| offset < source.end) else {
            return (false, u64::MAX);
        };
        match source.next_bad(offset) {
            Some(bad) if bad.start <= offset => (false, bad.end - offset),
            Some(bad) => (true, bad.start.min(source.end) - offset),
            None => (true, source.end - offset),
        }
    }

    pub fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let number = self.number;
        let refuse = |why: &str| Err(io::Error::other(format!("member {number} {why}")));
        let Some(source) = &self.source else { return refuse("is missing") };
        let (end, place) = (offset + buffer.len() as u64, source.data_offset + offset);
        if end > source.end {
            let why = if source.end_is_of_recovery { "is rebuilt only up to" } else { "ends at" };
            return refuse(&format!("{why} byte {}", source.data_offset + source.end));
        }
        if let Some(bad) = source.next_bad(offset).filter(|bad| bad.start < end) {
            return refuse(&format!("lists its byte {} as bad", place.max(source.data_offset + bad.start)));
        }
        let read = source.device.read_exact_at(buffer, place);
        read.map_err(|cause| at(format_args!("member {number} fails at its byte {place}"), &cause))
    }
}
