//! Guessing, before anything is read, that files of one size are copies.
//!
//! A good guess saves reading a block again to compare it or to copy it. A bad one costs little, and
//! none has any bearing on what is shared.

use std::collections::HashMap;

use super::block_table::{BlockTable, Index};

/// More copies side by side would cut the reads too small.
const MAX_COPIES: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guess {
    Unknown,
    /// It belongs to the first file of its size, and will probably stay.
    Original,
    /// Of the original with this index.
    CopyOf(Index),
}

/// A guess for each block of the table.
pub(super) fn guess(table: &BlockTable) -> Vec<Guess> {
    let mut guesses = vec![Guess::Unknown; table.blocks.len()];
    let mut by_size = HashMap::new();
    for file in &table.files {
        let (first, earlier) = by_size.entry(file.size).or_insert((file, 0));
        if *earlier <= MAX_COPIES {
            for (index, theirs) in table.blocks_of(file).zip(table.blocks_of(first)) {
                guesses[index] = match (guesses[index], guesses[theirs]) {
                    (Guess::Unknown, _) if *earlier == 0 => Guess::Original,
                    (Guess::Unknown, Guess::Original) => Guess::CopyOf(theirs as Index),
                    (settled, _) => settled,
                };
            }
        }
        *earlier = earlier.saturating_add(1);
    }
    guesses
}
