//! Puts the questions of [`xfs_core`] to a mounted XFS, through the kernel's ioctls.
//!
//! ```no_run
//! use xfs_core::Monitor;
//!
//! let mount = xfs_live::Mount::open("/srv")?;
//! let bytes = [1 << 30..(1 << 30) + 4096].into_iter().collect();
//! let mappings = mount.owners(&bytes, &mut Monitor::none())?.complete()?;
//! let inodes = mappings.iter().filter_map(|mapping| mapping.owner.ino());
//! for names in mount.names(inodes, &mut Monitor::none())?.complete()? {
//!     println!("inode {} has {} paths", names.ino, names.paths.len());
//! }
//! # Ok::<(), xfs_core::Error>(())
//! ```
//!
//! | Here | As on an image | Through |
//! |---|---|---|
//! | [`Mount::owners`], [`Mount::hits`] | `Filesystem::owners`, `hits` | GETFSMAP; failing that, each file's extents |
//! | [`Mount::names`] | `Filesystem::names` | A walk of the mount |
//! | [`Mount::usage`] | `Filesystem::usage` | FIEMAP, then GETFSMAP or a walk for the other holders |
//! | [`Mount::sharers`], [`Mount::diff`] | `Inode::sharers`, `diff` | The same |
//! | [`Mount::space`], [`Mount::free_space`] | `Filesystem::space`, `free_space` | GETFSMAP, bulkstat and the counters |
//!
//! Answers, errors and monitors are the core's types. Paths are the system's own, not counted from the
//! filesystem's root. The kernel names the owners of blocks only if the filesystem has rmap and the
//! caller has `CAP_SYS_ADMIN`; otherwise the slower ways answer, and say what they could not see.
//!
//! No answer is a snapshot: what changes meanwhile may be seen in either state.

#![deny(unsafe_code)]
#![warn(missing_docs)]

// A module uses only those before it.
mod ioctl;

mod walk;

mod extents;

mod survey;

mod disk;

mod mount_table;

mod mount;

mod inodes;

mod reverse;

mod holders;

mod names;

mod usage;

mod sharers;

mod derive;

mod owners;

mod hits;

mod space;

pub use disk::BlockDevice;
pub use mount::{Geometry, Mount, OpenOptions};
pub use usage::BoundedUsage;
