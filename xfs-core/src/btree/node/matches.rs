//! The entries of a node that may meet a query, up to 64 at a time, as bits.

use std::ops::Range;

/// A word with its lowest `count` bits set, up to all of them.
#[inline(always)]
fn lowest_bits(count: usize) -> u64 {
    !u64::MAX.unbounded_shl(count as u32)
}

/// The matches in a stretch of a node's entries.
#[derive(Clone, Copy)]
pub(in crate::btree) struct Matches {
    /// A bit for each entry from `start` on.
    bits: u64,
    start: u32,
    /// The entry to look for more from, unless there can be none.
    resume: u32,
}

const NO_MORE: u32 = u32::MAX;

impl Matches {
    /// The longest stretch.
    pub const ROOM: usize = u64::BITS as usize;
    pub const NONE: Self = Self { bits: 0, start: 0, resume: NO_MORE };
    /// Of a node that has yet to be searched.
    pub const UNKNOWN: Self = Self { bits: 0, start: 0, resume: 0 };

    #[inline(always)]
    pub(super) fn new(start: usize, bits: u64, resume: Option<usize>) -> Self {
        Self { bits, start: start as u32, resume: resume.map_or(NO_MORE, |resume| resume as u32) }
    }

    /// As many of `entries` as there is room for.
    #[inline(always)]
    pub(super) fn all_of(entries: Range<usize>) -> Self {
        let resume = (entries.len() > Self::ROOM).then_some(entries.start + Self::ROOM);
        Self::new(entries.start, lowest_bits(entries.len()), resume)
    }

    #[inline(always)]
    pub fn is_used_up(self) -> bool {
        self.bits == 0 && self.resume == NO_MORE
    }

    /// The index of the first.
    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (self.bits != 0).then(|| (self.start + self.bits.trailing_zeros()) as usize)
    }

    #[inline(always)]
    pub fn drop_first(&mut self) {
        self.bits &= self.bits.wrapping_sub(1);
    }

    #[inline(always)]
    pub fn resume(self) -> Option<usize> {
        (self.resume != NO_MORE).then_some(self.resume as usize)
    }
}
