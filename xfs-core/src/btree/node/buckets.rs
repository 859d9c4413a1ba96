//! Searching by arithmetic: where a number lies in a node's range says roughly which entry has it.
//!
//! A binary search waits for one load after another. Instead, a node cuts its range into equal
//! buckets and notes how many entries come before each. One multiplication then finds the bucket,
//! and a few independent compares find the entry. Only a crowded bucket needs the binary search.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::word;
use crate::btree::cache::Words;

/// Maps a distance from the start of a range to its bucket. A greater distance never has a lesser bucket.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(transparent)]
pub(super) struct Scale {
    /// Buckets for each unit of distance, as a binary fraction.
    slope: u32,
}

impl Scale {
    /// Spreads the distances up to `greatest` over at most `buckets`.
    pub fn new(greatest: u64, buckets: usize) -> Self {
        let slope = ((buckets as u64) << u32::BITS) / greatest.saturating_add(1);
        Self { slope: slope.try_into().unwrap_or(u32::MAX) }
    }

    #[inline(always)]
    pub fn bucket(self, distance: u64) -> usize {
        let product = u128::from(distance) * u128::from(u64::from(self.slope) << u32::BITS);
        (product >> u64::BITS) as usize
    }
}

/// An index has a count of 16 bits for each bucket.
pub(super) const COUNTS_PER_WORD: usize = 4;

/// The words of an index: for each bucket, how many of the rising `distances` lie in earlier ones. Never ends.
pub(super) fn counts(scale: Scale, distances: impl Iterator<Item = u64>) -> impl Iterator<Item = u64> {
    let (mut buckets, mut count) = (distances.map(move |distance| scale.bucket(distance)).peekable(), 0);
    (0..).map(move |word| {
        (0..COUNTS_PER_WORD).fold(0, |counts, within| {
            while buckets.next_if(|&bucket| bucket < word * COUNTS_PER_WORD + within).is_some() {
                count += 1;
            }
            counts | count << (within * 16)
        })
    })
}

/// The count for `bucket`, in an index that starts at `index_at` of a node's `words`.
#[inline(always)]
pub(super) fn count_at(words: &Words, index_at: usize, bucket: usize) -> Option<usize> {
    let counts = word(words, index_at + bucket / COUNTS_PER_WORD)?;
    Some(((counts >> (bucket % COUNTS_PER_WORD * 16)) as u16).into())
}
