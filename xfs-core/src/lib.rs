//! Reads XFS without mounting it: who owns a block, what is shared, what deleting would free, and
//! whether the metadata agrees with itself.
//!
//! ```no_run
//! use xfs_core::{Filesystem, Monitor};
//!
//! let fs = Filesystem::open("disk.img")?;
//! let mut blocks = fs.block_set();
//! blocks.add_bytes(1 << 30, 4096)?;
//! for mapping in fs.owners(&blocks, &mut Monitor::none())?.complete()? {
//!     println!("{} belongs to {}", mapping.start, mapping.owner);
//! }
//! # Ok::<(), xfs_core::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Open an image, a disk or a metadump | [`Filesystem::open`], [`OpenOptions`], [`Device`] |
//! | List volumes, scan a disk | [`OpenOptions::volumes`], [`OpenOptions::scan`], [`Containers`] |
//! | Find owners and their paths | [`Filesystem::owners`], [`Filesystem::names`], [`Filesystem::hits`] |
//! | Query a B+tree | [`Filesystem::ag`], [`Inode::extents`], [`Tree`] |
//! | Read files and directories | [`Filesystem::resolve`], [`Inode`] |
//! | Copy files out | [`Filesystem::extract`], [`Filesystem::deleted_files`] |
//! | Measure shared space | [`Filesystem::usage`], [`Inode::sharers`], [`Inode::diff`] |
//! | See where the space is | [`Filesystem::capacity`], [`Filesystem::space`], [`Filesystem::free_space`] |
//! | Compare two snapshots | [`Filesystem::changes`] |
//! | Check and recover | [`Filesystem::check`], [`Filesystem::recover`] |
//! | See what a crash cut off | [`Filesystem::replayed`], [`Filesystem::log_transactions`] |
//! | Write a changed copy | [`Filesystem::edit`], [`Filesystem::rebuild`], [`Filesystem::trim`] |
//!
//! The image is untrusted and never written to. Every block is verified before use, and an
//! [`Error`] names the structure, the place and what was expected. Work that goes on after damage
//! returns an [`Answer`], which says what is missing from it.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

// A layer uses only those before it.
mod addr;
mod answer;
mod error;
mod hint;
mod monitor;
mod parallel;
mod range_set;

mod device;

mod format;

mod btree;

mod trees;

mod log;

mod fs;

mod analysis;

mod sharing;

mod space;

mod changes;

mod remains;

mod deleted;

mod extract;

mod check;

mod edit;

mod recovery;

#[doc(hidden)]
pub mod for_live;

#[cfg(test)]
mod tests;

pub use addr::{
    AgBlock, AgInode, AgNumber, BlockAddr, FileBlock, FsBlock, GroupNumber, Ino, RtBlock, RtGroupNumber,
};
pub use analysis::{
    BlockSet, Hit, HitKind, Label, LostNames, Mapping, NameIndex, Names, OwnerIndex, OwnerScan, Recovered,
};
pub use answer::{Answer, Caveats, Warning, WarningKind};
pub use btree::{Cursor, KeyRange, Overlapping, Point, Scan, Seek, Tree, TreeKind};
pub use changes::{Change, ChangeKind, ChangeOptions, Differences};
pub use check::{Code, Finding, Report, Severity, Verdict};
pub use deleted::{DeletedFile, Search, Survival};
pub use device::{
    Assembled, ByteRanges, Containers, Device, IfExists, Layer, Membership, OutputFile, Role, Segment,
    Stored, format_ddrescue_domain, open_image, parse_badblocks, parse_ddrescue, parse_ddrescue_for,
};
pub use edit::{Conflict, ConflictKind, Edit, Rebuilt, ReplayOptions, Savings, TrimOptions};
pub use error::{Error, ErrorKind, Place, Result, Structure};
pub use extract::{Extracted, Extraction, Incomplete, Selection};
pub use format::features::{Feature, Features};
pub use format::file_type::FileType;
pub use format::geometry::Geometry;
pub use format::inode::{Fork, Timestamp};
pub use format::uuid::Uuid;
pub use fs::{
    Ag, DirEntries, DirEntry, DiskPiece, Filesystem, Group, Inode, LogState, Loss, Metadata, OpenOptions,
    Origin, OwnedInode, Reader, Salvaged, VolumeInfo, WalkEntry, WalkTree, Xattr, Xattrs,
};
pub use hint::Hint;
pub use log::Lsn;
pub use monitor::{Monitor, Progress};
pub use recovery::{LogTransaction, LoggedInode};
pub use sharing::{
    Cell, FreeBucket, Inventory, Layout, RefcountBytes, Run, SharedRange, Sharer, SpaceKind, SpaceMap, Strip,
    Subject, Usage, UsageOptions, UsageReport, UsageRow, UsedBlocks, UsedExtent,
};
pub use space::{AgFreeSpace, Capacity, SpaceReport, SpaceRow, SpaceUse};
pub use trees::extents::{Extent, Extents};
pub use trees::free_space::{Bno, Cnt, FreeExtent};
pub use trees::inodes::{Finobt, Inobt, InodeChunk, InodeChunks};
pub use trees::owner::{MappingFlags, Owner};
pub use trees::refcount::{Piece, Pieces, Refcount, RefcountKey, RefcountRecord};
pub use trees::rmap::{Rmap, RmapKey, RmapRecord};
