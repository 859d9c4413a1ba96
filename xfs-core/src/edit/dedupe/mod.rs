//! Sharing blocks whose contents are equal.
//!
//! The work is on disk blocks, not on files: a block is read once however many files map it, and
//! when it gives way to an equal one, all of its mappings move, so that it is freed.

mod candidates;
mod contents;
mod guess;
mod matching;
mod pool;
mod realtime;
mod sharing;
mod swap;

pub use sharing::Savings;
