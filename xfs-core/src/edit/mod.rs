//! Sharing, copying on write, unmapping and rebuilding, into a new image.
//!
//! Operations change a `Draft` in memory: the maps of the files that they name, and the free space
//! and reference counts of the AGs that those lie in. File data goes straight to the `NewImage`, the
//! new image. The `Writer` then bulk-loads every tree that changed, and the canvas fills in the rest
//! from the input. Blocks are counted along the whole data device, as `Geometry::linear` does.

mod clone;
mod commit;
mod copy;
mod dedupe;
mod draft;
mod file;
mod fork_map;
mod free_space;
mod group;
mod new_image;
mod punch;
mod rebuild;
mod refcounts;
mod refusals;
mod replay;
mod reserves;
mod runs;
mod space;
mod transaction;
mod trim;
mod write;
mod write_ag;
mod write_attrs;
mod write_fork;
mod write_rt_tree;
mod writer;

pub use dedupe::Savings;
pub use rebuild::{Conflict, ConflictKind, Rebuilt};
pub use replay::ReplayOptions;
pub use transaction::Edit;
pub use trim::TrimOptions;
