//! Questions that span structures: who owns a block, and what an inode is called.
//!
//! Everything here works on [`Mapping`]s. The rmap trees yield them, and so does a scan of the inodes
//! and AG structures, so a filesystem without rmap loses speed and nothing else.
//!
//! ```text
//!  bytes of the image --image_bytes--> BlockSet --owners--> mappings --hits--> what a loss means
//!                                  (group_owners, derive)      |
//!                                                           inodes --names--> paths
//!                                                              (links, ancestors)
//! ```

mod ancestors;
mod block_set;
mod derive;
mod fork_from_rmap;
mod group_owners;
mod hits;
mod image_bytes;
mod index;
mod inode_scan;
mod inode_set;
mod label;
mod links;
mod lost_names;
mod mapping;
mod names;
mod owner_scan;
mod owners;
mod packed_mapping;
mod recover;
mod refcounts;
mod rt_bytes;

pub use block_set::BlockSet;
pub use hits::{Hit, HitKind};
pub use index::OwnerIndex;
pub use label::Label;
pub use lost_names::LostNames;
pub use mapping::Mapping;
pub use names::{NameIndex, Names};
pub use owner_scan::OwnerScan;
pub use recover::Recovered;

pub(crate) use ancestors::directory_paths;
pub(crate) use block_set::Positions;
pub(crate) use derive::{visit_ag_mappings, visit_group_mappings};
pub(crate) use fork_from_rmap::extents_of;
pub(crate) use inode_scan::{InodeSlot, Slots, inode_chunks, scan_inodes, scan_slots};
pub(crate) use inode_set::{InodeMask, InodeSet, InodeSetBuilder};
pub(crate) use owners::free_realtime_space;
pub(crate) use refcounts::refcounts_of;
