//! Places in a tree.

use xfs_core::Seek;

use crate::boundary::{Failure, Result};

/// Seek the last record whose key is less or equal.
pub const XFSLENS_SEEK_LE: u32 = 1;
/// Seek the record with that key.
pub const XFSLENS_SEEK_EQ: u32 = 2;
/// Seek the first record whose key is greater or equal.
pub const XFSLENS_SEEK_GE: u32 = 3;

/// What a tree's records are ordered by. A tree ignores the fields that are not listed for it.
///
///     bno        start
///     cnt        len, start
///     ino, fino  start, an inode within the AG
///     rmap       start, owner (as unsigned), flags (attr, bmbt), offset
///     refcount   flags (cow), start
///     a fork     offset
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct xfslens_key {
    /// A block or an inode within the AG.
    pub start: u64,
    /// A number of blocks.
    pub len: u64,
    /// As in `struct xfslens_mapping`.
    pub owner: i64,
    /// A block within a fork.
    pub offset: u64,
    /// As in the tree's records.
    pub flags: u32,
    /// Zero.
    pub reserved: u32,
}

/// What an iterator over a tree is to give next.
#[derive(Clone, Copy)]
pub(crate) enum Aim<'a> {
    Scan,
    Range {
        first: &'a xfslens_key,
        last: &'a xfslens_key,
    },
    /// Without a key, one end of the tree.
    Seek {
        key: Option<&'a xfslens_key>,
        seek: Seek,
    },
}

#[inline(always)]
pub(crate) fn seek_of(seek: u32) -> Result<Seek> {
    match seek {
        XFSLENS_SEEK_LE => Ok(Seek::LessOrEqual),
        XFSLENS_SEEK_EQ => Ok(Seek::Equal),
        XFSLENS_SEEK_GE => Ok(Seek::GreaterOrEqual),
        _ => Err(Failure::invalid("the argument `seek` is no XFSLENS_SEEK_ constant")),
    }
}
