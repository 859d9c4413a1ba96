//! Reads XFS without mounting it.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

// A layer uses only those before it.
mod addr;
mod answer;
mod error;
mod monitor;
mod parallel;
mod range_set;

mod device;

mod format;

mod btree;

mod trees;

mod fs;

mod analysis;

mod sharing;

mod check;

mod edit;

#[cfg(test)]
mod tests;

pub use addr::{AgBlock, AgInode, AgNumber, BlockAddr, FileBlock, FsBlock, Ino, RtBlock};
pub use analysis::{BlockSet, Hit, HitKind, Label, Mapping, Names, OwnerIndex};
pub use answer::{Answer, Caveats, Warning, WarningKind};
pub use btree::{Cursor, KeyRange, Overlapping, Scan, Seek, Tree, TreeKind};
pub use check::{Code, Finding, Report, Severity, Verdict};
pub use device::{ByteRanges, Device, IfExists, OutputFile, parse_badblocks, parse_ddrescue};
pub use edit::{Edit, Rebuilt, Savings};
pub use error::{Error, ErrorKind, Place, Result, Structure};
pub use format::features::{Feature, Features};
pub use format::file_type::FileType;
pub use format::geometry::Geometry;
pub use format::inode::{Fork, Timestamp};
pub use format::uuid::Uuid;
pub use fs::{
    Ag, DirEntries, DirEntry, Filesystem, Inode, LogState, Metadata, OpenOptions, Origin, Reader, WalkEntry,
    WalkTree, Xattr, Xattrs,
};
pub use monitor::{Monitor, Progress};
pub use sharing::{
    Cell, FreeBucket, Inventory, Layout, RefcountBytes, Run, SharedRange, Sharer, SpaceKind, SpaceMap, Strip,
    Subject, Usage, UsageOptions, UsageReport, UsageRow, UsedBlocks, UsedExtent,
};
pub use trees::extents::{Extent, Extents};
pub use trees::free_space::{Bno, Cnt, FreeExtent};
pub use trees::inodes::{Finobt, Inobt, InodeChunk, InodeChunks};
pub use trees::owner::{MappingFlags, Owner};
pub use trees::refcount::{Piece, Pieces, Refcount, RefcountKey, RefcountRecord};
pub use trees::rmap::{Rmap, RmapKey, RmapRecord};
