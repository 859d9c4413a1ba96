//! Searching by arithmetic: where a number lies in a node's range says roughly which entry has it.
//!
//! A binary search waits for one load after another. Instead, a node cuts its range into equal
//! buckets and notes how many entries come before each. One multiplication then finds the bucket,
//! and a few independent compares find the entry. Only a crowded bucket needs the binary search.

/// Maps a distance from the start of a range to its bucket. A greater distance never has a lesser bucket.
#[derive(Clone, Copy)]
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

    /// For each bucket in turn, how many of the leading `distances` all lie in earlier ones. Never ends.
    pub fn counts_before(self, distances: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
        let (mut distances, mut count) = (distances.peekable(), 0);
        (0..).map(move |bucket| {
            while distances.next_if(|&distance| self.bucket(distance) < bucket).is_some() {
                count += 1;
            }
            count
        })
    }
}
