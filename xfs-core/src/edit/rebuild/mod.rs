//! Rebuilding damaged trees from the metadata that says the same thing another way.
//!
//! ```text
//! inodes' forks, inobt, log, headers  -->  bnobt, cntbt, rmapbt, refcountbt, AGFL    always rebuilt
//! the old rmapbt                      -->  a damaged fork                            only if it adds up
//! ```
//!
//! `survey.rs` reads the inodes, `witness.rs` the old trees, `conflict.rs` lists where the two disagree,
//! and `rewrite.rs` runs the whole. If both sources of a mapping are lost, nothing is written.

mod conflict;
mod rewrite;
mod survey;
mod witness;

pub use conflict::{Conflict, ConflictKind};
pub use rewrite::Rebuilt;
