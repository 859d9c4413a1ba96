//! Changing a filesystem by writing a new image: clone, write, punch, dedupe, rebuild and replay.
//!
//! No B+tree is ever updated in place. Records are changed in memory, and each tree that changed is
//! bulk-loaded whole, so there is no code for splitting or merging blocks.
//!
//! ```text
//! operations --> Draft: extent maps, free space, refcounts --> Writer: forks, then AGs, then superblock
//!     |                                                           |
//!     +-- file data ----------------------------------------> NewImage <-- all other bytes, from the input
//!                                                                 |
//!                                                      checked, and only then named
//! ```
//!
//! Block numbers here are linear, along the whole data device: see `Geometry::linear`.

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
