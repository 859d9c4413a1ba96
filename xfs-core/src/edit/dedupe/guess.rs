//! Guessing, before anything is read, that files of one size are copies.
//!
//! A good guess saves reading a block again to compare it or to copy it. A bad one costs little, and
//! none has any bearing on what is shared.

use std::collections::HashMap;

use super::candidates::Candidate;
use super::pool::Pool;

/// More copies side by side would cut the reads too small.
const MAX_COPIES: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guess {
    Unknown,
    /// It belongs to the first file of its size, and will probably stay.
    Original,
    /// Of the original with this index.
    CopyOf(usize),
}

/// A guess for each block of the pool.
pub(super) fn guess(files: &[Candidate], pool: &Pool) -> Vec<Guess> {
    let mut guesses = vec![Guess::Unknown; pool.blocks.len()];
    let mut by_size = HashMap::new();
    for file in files {
        let (first, earlier) = by_size.entry(file.size).or_insert((file, 0));
        if *earlier <= MAX_COPIES {
            for ((_, index), (_, theirs)) in pool.blocks_of(file).zip(pool.blocks_of(first)) {
                guesses[index] = match (guesses[index], guesses[theirs]) {
                    (Guess::Unknown, _) if *earlier == 0 => Guess::Original,
                    (Guess::Unknown, Guess::Original) => Guess::CopyOf(theirs),
                    (settled, _) => settled,
                };
            }
        }
        *earlier = earlier.saturating_add(1);
    }
    guesses
}
