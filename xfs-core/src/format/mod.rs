//! XFS's on-disk structures, and how to decode, verify and encode each. This layer does no I/O: the layers
//! above read a block and bring it here.
//!
//! Each structure is declared with `layout!`, which names the kernel's structure and fields, so that it can
//! be read beside `xfs_format.h`, `xfs_da_format.h` and `xfs_log_format.h`. `tests/layouts.rs` holds the main
//! ones to the installed headers. B+tree records are declared with their trees, in `trees/`.
//!
//! | To find | See |
//! |---|---|
//! | The superblock; converting between fsblock, agbno, daddr and inode numbers | [`superblock`], [`geometry`] |
//! | AGF, AGI, AGFL | [`ag`] |
//! | The dinode and its forks | [`inode`] |
//! | Directories: shortform, data blocks, the dabtree | [`dir_shortform`], [`dir`], [`dabtree`] |
//! | Extended attributes, parent pointers, remote values, symlinks | [`attr`], [`attr_fork`], [`remote`] |
//! | rtgroups, the rtbitmap and rtsummary, the rtsb | [`realtime`], [`realtime_files`], [`rt_superblock`] |
//! | Dquots | [`quota`] |
//! | Log records and log items | [`log`] |
//!
//! A decoder knows what is wrong but not where it read it. Its caller adds the place to the error.

pub(crate) mod acl;
pub(crate) mod ag;
pub(crate) mod attr;
pub(crate) mod attr_fork;
pub(crate) mod btree;
pub(crate) mod bytes;
pub(crate) mod checksum;
pub(crate) mod dabtree;
pub(crate) mod dir;
pub(crate) mod dir_shortform;
pub(crate) mod features;
pub(crate) mod file_type;
pub(crate) mod geometry;
mod groups;
pub(crate) mod inode;
pub(crate) mod log;
pub(crate) mod quota;
pub(crate) mod realtime;
pub(crate) mod realtime_files;
pub(crate) mod remote;
pub(crate) mod rt_superblock;
pub(crate) mod stale_entries;
pub(crate) mod superblock;
pub(crate) mod uuid;
pub(crate) mod v5_header;
