//! Reads XFS without mounting it.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod addr;
mod error;

mod device;

pub use addr::{AgBlock, AgInode, AgNumber, BlockAddr, FileBlock, FsBlock, Ino, RtBlock};
pub use device::{ByteRanges, Device, parse_badblocks, parse_ddrescue};
pub use error::{Error, ErrorKind, Place, Result, Structure};
