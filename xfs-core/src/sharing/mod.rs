//! Questions about shared space: what files use, who shares with whom, and which blocks are in use.
//!
//! The arithmetic ([`Inventory`], [`Layout`]) knows only runs of blocks, so it serves a mounted
//! filesystem as it does an image. The rest feeds it from a [`Filesystem`](crate::Filesystem).
//!
//! | Question | Reads the image | Arithmetic |
//! |---|---|---|
//! | `du` | `usage`, `gather`, `references` | `inventory`, `dir_tree`, `members`, `sweep`, `subtree_sums` |
//! | `shared` | `who_shares`, `references` | `sharers` |
//! | `diff` | `layout` | `diff` |
//! | `map` | `space_map` | `strips` |
//! | `used` | `used`, `used_bytes` | |

mod active_set;
mod diff;
mod dir_tree;
mod extent_table;
mod footprint;
mod gather;
mod inventory;
mod layout;
mod members;
mod references;
mod report;
mod sharers;
mod space_map;
mod strips;
mod subject;
mod subtree_sums;
mod sweep;
mod usage;
mod used;
mod used_bytes;
mod who_shares;

pub use inventory::Inventory;
pub use layout::{Layout, Run};
pub use report::{RefcountBytes, Usage, UsageOptions, UsageReport, UsageRow};
pub use sharers::{SharedRange, Sharer};
pub use space_map::{FreeBucket, SpaceMap};
pub use strips::{Cell, SpaceKind, Strip};
pub use subject::Subject;
pub use used::{UsedBlocks, UsedExtent};
