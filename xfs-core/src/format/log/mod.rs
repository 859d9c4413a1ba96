//! The log's on-disk structures, from `xfs_log_format.h`. The code that reads and replays them is in the
//! crate's `log/`, which also draws how they nest.
//!
//! Record and operation headers are big-endian. Items are in the byte order of the machine that wrote them,
//! and only little-endian ones are read.

mod block_header;
mod dinode;
pub(crate) mod intent;
mod items;
mod record;

pub(crate) use block_header::BlockHeader;
pub(crate) use dinode::{decode_logged_core, flush_count, logged_core_size, write_logged_root};
pub(crate) use items::{
    BufferContent, BufferFormat, DquotFormat, IcreateFormat, InodeFormat, ItemHeader, QuotaOffFormat,
    TransactionHeader, kind,
};
pub(crate) use record::{BYTES_PER_HEADER, LogSector, OpHeader, RECORD_MAGIC};
