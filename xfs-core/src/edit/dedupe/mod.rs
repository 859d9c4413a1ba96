//! Sharing blocks whose contents are equal.
//!
//! The work is on disk blocks, not on files: a block is read once however many files map it, and
//! when an equal block replaces it, all of its mappings move, so that it is freed. `sharing` runs these steps:
//!
//! 1. `candidates` lists the files and their extents, and `block_table` numbers their distinct blocks.
//! 2. `guess` pairs up files of one size, so that likely copies are read side by side.
//! 3. `contents` reads each block, and sorts the blocks into classes by their hashes.
//! 4. `matching` chooses from the classes alone which blocks are kept and which are replaced.
//! 5. `contents` compares the bytes of the chosen pairs that step 3 has not compared.

mod block_table;
mod candidates;
mod contents;
mod guess;
mod matching;
mod realtime;
mod sharing;
mod swap;

pub use sharing::Savings;
