//! Checking a filesystem against itself.
//!
//! The readers verify each block alone and against its parent. This layer adds what takes more than
//! one block to see. `run` orders the work: the AGs' structures, then the inodes, then the directories,
//! and last the cross-references between all that these have said.
//!
//! One cause must not be buried under its consequences, so every stage tells the next what it could
//! not learn, and no conclusion is drawn from the absence of something that may only be unreadable.

mod ag_survey;
mod attributes;
mod census;
mod code;
mod counters;
mod differences;
mod dir_free_space;
mod directory;
mod entries;
mod findings;
mod forks;
mod group_survey;
mod hash_index;
mod inode_fields;
mod inode_pass;
mod links;
mod metadir;
mod overlaps;
mod quota;
mod realtime;
mod refcounts;
mod report;
mod rmap;
mod rt_bitmap;
mod rt_ungrouped;
mod run;
mod space;
mod superblock;
mod superblock_copies;
mod tree_shape;
mod unlinked;

pub use code::{Code, Severity};
pub use report::{Finding, Report, Verdict};
pub(crate) use tree_shape::is_well_shaped;
