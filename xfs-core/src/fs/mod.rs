//! The filesystem as its users see it: AGs, inodes, directories and files.

mod ag;
mod attr_leaves;
mod confirmed;
mod contents;
mod directory;
mod entries;
mod extent_map;
mod filesystem;
mod fork;
mod hash_index;
mod inode;
mod locate;
mod log;
mod lookup;
mod metadata;
mod open;
mod origin;
mod output;
mod resolve;
mod secondary;
mod superblocks;
mod symlink;
mod visited;
mod volumes;
mod walk;
mod xattr;

pub use crate::log::LogState;
pub use ag::Ag;
pub use contents::Reader;
pub use entries::{DirEntries, DirEntry};
pub use filesystem::Filesystem;
pub use inode::Inode;
pub use metadata::Metadata;
pub use open::OpenOptions;
pub use origin::Origin;
pub use volumes::VolumeInfo;
pub use walk::{WalkEntry, WalkTree};
pub use xattr::{Xattr, Xattrs};

pub(crate) use directory::MAX_BAD_BLOCKS;
pub(crate) use fork::Holding;
pub(crate) use hash_index::HashIndex;
pub(crate) use inode::place_of;
pub(crate) use log::Recovery;
pub(crate) use resolve::printable;
pub(crate) use visited::Visited;
