//! The filesystem as its users see it: groups, inodes, directories and files. This layer does the reads that
//! `format/` decodes, and opens the trees that `btree/` searches.
//!
//! | Job | Files |
//! |---|---|
//! | Opening: from disks to a [`Filesystem`] | `open.rs`, `volumes/`, `locate.rs`, `superblocks.rs`, `secondary.rs`, `rt_device.rs` |
//! | AGs and rtgroups, and the roots of their trees | `ag.rs`, `rt_group.rs`, `group.rs`, `rt_bitmap.rs` |
//! | Inodes and their forks | `inode.rs`, `inode_batch.rs`, `metadata.rs`, `fork.rs`, `extent_map/` |
//! | File contents and symlinks | `contents.rs`, `salvage.rs`, `symlink.rs` |
//! | Directories and paths | `resolve.rs`, `lookup.rs`, `dabtree.rs`, `directory.rs`, `entries.rs`, `walk/` |
//! | Extended attributes | `xattr.rs`, `attr_leaves.rs`, `acl.rs` |

mod acl;
mod ag;
mod attr_leaves;
mod confirmed;
mod contents;
mod dabtree;
mod directory;
mod entries;
mod extent_map;
mod filesystem;
mod fork;
mod group;
mod inode;
mod inode_batch;
mod locate;
mod log;
mod lookup;
mod metadata;
mod mounted;
mod open;
mod origin;
mod output;
mod owned_inode;
mod physical;
mod resolve;
mod rt_bitmap;
mod rt_device;
mod rt_group;
mod salvage;
mod secondary;
mod superblocks;
mod symlink;
mod unrescued;
mod visited;
mod volumes;
mod walk;
mod xattr;

pub use crate::log::LogState;
pub use ag::Ag;
pub use contents::Reader;
pub use entries::{DirEntries, DirEntry};
pub use filesystem::Filesystem;
pub use group::Group;
pub use inode::Inode;
pub use metadata::Metadata;
pub use open::OpenOptions;
pub use origin::Origin;
pub use owned_inode::OwnedInode;
pub use physical::DiskPiece;
pub use salvage::{Loss, Salvaged};
pub use volumes::VolumeInfo;
pub use walk::{WalkEntry, WalkTree};
pub use xattr::{Xattr, Xattrs};

pub(crate) use dabtree::DaBtree;
pub(crate) use directory::MAX_BAD_BLOCKS;
pub(crate) use fork::ForkItem;
pub(crate) use group::GroupKind;
pub(crate) use inode::place_of;
pub(crate) use inode_batch::InodeBatch;
pub(crate) use log::Recovery;
pub(crate) use resolve::printable;
pub(crate) use rt_group::RtGroup;
pub(crate) use salvage::salvage;
pub(crate) use visited::Visited;
pub(crate) use walk::{Link, Listing, Subdirectory, name_at, push_name, walk_directories, walk_listings};
