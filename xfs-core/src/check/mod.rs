//! Checking a filesystem against itself.
//!
//! The readers verify each block alone and against its parent. This layer adds what takes more than
//! one block to see. `run` orders the stages, which are much like the phases of `xfs_repair`:
//!
//! | Stage | Modules | Leaves behind |
//! |---|---|---|
//! | Each AG's headers and trees | `ag_survey` | Its free space, refcounts and inode chunks |
//! | Every inode, in disk order | `inode_pass`, `forks` | The `census`, and a `fingerprint` of the mappings |
//! | Directories, extent trees, rmap trees | `entries`, `directory`, `attributes` | Names counted in the census |
//! | Names, unlinked lists, quotas | `links`, `unlinked`, `quota` | |
//! | AGs whose fingerprints differ | `recollect`, then `space` | |
//! | The realtime section | `realtime`, `rt_ungrouped` | |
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
mod fingerprint;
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
mod recollect;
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
