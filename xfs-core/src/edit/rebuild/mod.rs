//! Writing damaged trees anew from what survives.
//!
//! The inodes are the witnesses for the AGs' trees, and the rmap trees for a fork. Where both
//! are lost, or their stories do not add up, nothing is written.

mod conflict;
mod rewrite;
mod survey;
mod witness;

pub use conflict::{Conflict, ConflictKind};
pub use rewrite::Rebuilt;
