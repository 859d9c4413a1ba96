//! Questions about shared space: what files use, who shares with whom, and which blocks are in use.
//!
//! The arithmetic ([`Inventory`], [`Layout`]) knows only runs of blocks, so it serves a mounted
//! filesystem as it does an image. The rest feeds it from a [`Filesystem`](crate::Filesystem).

mod active_set;
mod diff;
mod footprint;
mod forest;
mod gather;
mod holdings;
mod inventory;
mod layout;
mod ledger;
mod members;
mod references;
mod report;
mod sharers;
mod space_map;
mod strips;
mod subject;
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
