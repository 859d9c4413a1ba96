//! Fetching a leaf's cache lines all at once, from what its parent knows of it.

use prefetch_index::prefetch_index;

use super::{Header, LAST_REACH, Leaf, RECORDS_AT, WINDOW};
use crate::btree::cache::{LINE, Words};
use crate::btree::kind::TreeKind;
use crate::btree::node::buckets::COUNTS_PER_WORD;

impl<K: TreeKind> Leaf<'_, K> {
    /// Asks the processor for all that a search will read of the leaf at `words`, `distance` from its origin.
    ///
    /// The index would say where the record is, but only after a cache miss of its own. The bucket's
    /// number is a good guess, and lets the two misses overlap.
    #[inline(always)]
    pub fn prefetch(words: &Words, header: u64, distance: u64) {
        let header: Header = zerocopy::transmute!(header);
        let (bucket, width) = (header.scale.bucket(distance), usize::from(header.width));
        prefetch_index(words, 0);
        if header.is_disjoint::<K>() {
            prefetch_index(words, header.index_at() + bucket / COUNTS_PER_WORD);
            let guess = bucket.wrapping_mul(width).wrapping_add(RECORDS_AT + WINDOW / 2);
            for at in [guess.wrapping_sub(LINE), guess, guess.wrapping_add(LINE)] {
                prefetch_index(words, at);
            }
        } else {
            prefetch_overlapping(words, header, bucket);
        }
    }
}

#[inline(never)]
fn prefetch_overlapping(words: &Words, header: Header, bucket: usize) {
    /// Beyond this, a large block's lines would push each other out of the processor's first cache.
    const MOST_WORDS: usize = 64 * LINE;
    let (len, carried) = (usize::from(header.len), usize::from(header.overlap));
    let started =
        (carried + len.saturating_sub(carried) * bucket.min(LAST_REACH) / LAST_REACH + LINE).min(len);
    let index = header.index_at()..header.index_at() + (started / 8 + LINE).min(MOST_WORDS);
    let records = LINE..(RECORDS_AT + started * usize::from(header.width)).min(MOST_WORDS);
    for lines in [index, records] {
        lines.step_by(LINE).for_each(|at| prefetch_index(words, at));
    }
}
