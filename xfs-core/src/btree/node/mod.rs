//! A verified block as the cache holds it: an array of words, laid out for searching.
//!
//! A warm lookup spends its time on loads that wait for one another. So a node is searched by
//! arithmetic (`buckets.rs`) rather than by bisection, and a record is packed into a single word
//! where it fits (`packing.rs`), which keeps more of a tree in the processor's caches.
//!
//! Looking up block 1,234 in a tree of two levels:
//!
//! ```text
//!  branch  [ header | buckets 0 0 1 1 2 .. | 0, slot | 900, slot | 1500, slot | .. | links ]
//!                             (1) ^                      (2) |
//!            +-----------------------------------------------+
//!            v
//!  leaf    [ header | .. 1201 1210 1230 1241 1250 1277 .. | buckets 0 1 3 3 5 7 8 .. ]
//!                         (4)      ^^^^                                   (3) ^
//! ```
//!
//! 1. A multiplication gives the bucket, which says that one child lies wholly before the block.
//! 2. The child after the next starts at 1,500, so this is the one. Its slot has its address in the
//!    cache, and a copy of its header, by which the processor is asked for the lines of 3 and 4 at once.
//! 3. The leaf's bucket says that seven records start before the block.
//! 4. The next five are compared without a branch, and the last that starts by 1,234 is unpacked.
//!
//! A node has no tag: its depth says whether it is a leaf. Another thread may overwrite it while it
//! is read (see `cache.rs`), so every reader here takes any words at all. It gives `None` where they
//! make no sense, and its arithmetic wraps.
//!
//! What a point query calls is `#[inline(always)]`. Its views then stay in registers, and the
//! query is short enough for the processor to start on the next while this one waits for memory.

mod branch;
mod buckets;
mod leaf;
mod matches;
mod packing;
mod span;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) use self::branch::Branch;
pub(super) use self::leaf::Leaf;
pub(super) use self::matches::Matches;
pub(super) use self::span::Span;
use super::cache::Words;

/// A node outside the cache.
pub(super) type OwnedNode = Box<Words>;

fn owned(words: Vec<u64>) -> OwnedNode {
    words.into_iter().map(AtomicU64::new).collect()
}

#[inline(always)]
fn word(words: &Words, index: usize) -> Option<u64> {
    words.get(index).map(|word| word.load(Relaxed))
}

/// The `N` words from `start` on.
#[inline(always)]
fn chunk<const N: usize>(words: &Words, start: usize) -> Option<&[AtomicU64; N]> {
    words.get(start..start + N)?.first_chunk()
}

/// The first index that is not `before`, where all that are come first.
fn bisect(among: Range<usize>, before: impl Fn(usize) -> Option<bool>) -> Option<usize> {
    let (mut low, mut high) = (among.start, among.end);
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if before(middle)? { (middle + 1, high) } else { (low, middle) };
    }
    Some(low)
}
