//! On-disk layouts and their decoding. No I/O.
//!
//! Decoders know what is wrong but not where; their callers add the place to an error.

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
