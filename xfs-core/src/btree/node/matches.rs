//! Sets of a node's entries, as bits.

use std::ops::Range;

/// A word with its lowest `count` bits set, up to all of them.
#[inline(always)]
pub(super) fn lowest_bits(count: usize) -> u64 {
    !u64::MAX.unbounded_shl(count as u32)
}

/// The numbers of the bits that are set, from the lowest up.
pub(super) struct Bits(pub u64);

impl Iterator for Bits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lowest = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(lowest)
    }
}

/// The matches in a stretch of a node's entries. As an iterator, it takes their indices.
#[derive(Clone, Copy, Default)]
pub(in crate::btree) struct Matches {
    /// A bit for each entry from `start` on.
    pub bits: u64,
    start: u16,
    /// The entry to look for more from. A search starts at 0 and never comes back to it, so 0 means no more.
    pub resume: u16,
}

impl Matches {
    /// The longest stretch.
    pub const ROOM: usize = u64::BITS as usize;

    #[inline(always)]
    pub fn new(start: usize, bits: u64, resume: Option<usize>) -> Self {
        Self { bits, start: start as u16, resume: resume.unwrap_or(0) as u16 }
    }

    /// As many of `entries` as there is room for.
    #[inline(always)]
    pub fn all_of(entries: Range<usize>) -> Self {
        let resume = (entries.len() > Self::ROOM).then_some(entries.start + Self::ROOM);
        Self::new(entries.start, lowest_bits(entries.len()), resume)
    }
}

impl Iterator for Matches {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let mut bits = Bits(self.bits);
        let bit = bits.next()?;
        self.bits = bits.0;
        Some(usize::from(self.start) + bit)
    }
}
