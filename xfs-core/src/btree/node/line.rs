//! Eight entries at once: a cache line of words, each with an interval's start in its top bits.

use fearless_simd::prelude::*;
use fearless_simd::u64x8;

/// The words in a cache line.
pub(super) const LINE: usize = 8;

/// A span, packed so that it can be held against words as they are.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    /// The greatest word that does not start after the span.
    pub latest_start: u64,
    /// The bits of a word that hold its interval's end.
    pub end_mask: u64,
    /// Their least value that is not before the span.
    pub earliest_end: u64,
}

impl Probe {
    /// A bit for each word whose interval meets the span.
    #[inline(always)]
    pub fn meeting<S: Simd>(self, simd: S, words: &[u64; LINE]) -> u64 {
        let words = u64x8::load_array_ref(simd, words);
        (words.simd_le(self.latest_start) & (words & self.end_mask).simd_ge(self.earliest_end)).to_bitmask()
    }
}

/// The line's worth of words from `start` on, if there are so many.
#[inline(always)]
pub(super) fn line_from(words: &[u64], start: usize) -> Option<&[u64; LINE]> {
    words.get(start..)?.first_chunk()
}
