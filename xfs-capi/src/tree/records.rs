//! The records of the trees. Those of the rmap tree are mappings.

use std::ffi::c_int;

use xfs_core::{Extent, RefcountRecord};

use crate::address::split;
use crate::boundary::flag;
use crate::iter::{next, xfslens_iter};
use crate::mapping::{XFSLENS_FLAG_COW, XFSLENS_FLAG_UNWRITTEN};

/// A run of free blocks.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_free_extent {
    /// The AG.
    pub ag: u32,
    /// The first block.
    pub start: u32,
    /// The number of blocks.
    pub len: u32,
    /// Zero.
    pub reserved: u32,
}

/// 64 consecutive inode numbers. In the masks, bit 0 is the first of them.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_inode_chunk {
    /// The AG.
    pub ag: u32,
    /// The first inode, within the AG.
    pub start_ino: u32,
    /// The inodes that exist on disk: all of them, unless the chunk is sparse.
    pub present: u64,
    /// The inodes that exist and are free.
    pub free: u64,
    /// The number of bits in `free`.
    pub free_count: u32,
    /// Zero.
    pub reserved: u32,
}

/// A run of blocks that are shared, or staged for a copy on write.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_refcount {
    /// The AG.
    pub ag: u32,
    /// `XFSLENS_FLAG_COW`.
    pub flags: u32,
    /// The first block.
    pub start: u32,
    /// The number of blocks.
    pub len: u32,
    /// The mappings of each block: at least 2, or 1 if staged. One file can have several of them.
    pub refcount: u32,
    /// Zero.
    pub reserved: u32,
}

impl xfslens_refcount {
    #[inline(always)]
    pub(crate) fn new(RefcountRecord { start, len, refcount, cow, .. }: RefcountRecord, ag: u32) -> Self {
        Self { ag, flags: flag(cow, XFSLENS_FLAG_COW), start: start.0, len, refcount, reserved: 0 }
    }
}

/// A run of a fork's blocks that lie next to each other on disk.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct xfslens_extent {
    /// The AG, or `XFSLENS_AG_REALTIME`.
    pub ag: u32,
    /// `XFSLENS_FLAG_UNWRITTEN`.
    pub flags: u32,
    /// Where it starts on disk.
    pub start: u64,
    /// Where it starts in the fork.
    pub offset: u64,
    /// The number of blocks.
    pub len: u32,
    /// Zero.
    pub reserved: u32,
}

impl xfslens_extent {
    #[inline(always)]
    pub(crate) fn new(extent: Extent) -> Self {
        let ((ag, start), flags) = (split(extent.start), flag(extent.unwritten, XFSLENS_FLAG_UNWRITTEN));
        Self { ag, flags, start, offset: extent.offset.0, len: extent.len, reserved: 0 }
    }
}

/// Reads the records of a free-space tree.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_free_extents(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_free_extent,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads the records of an inode tree.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_inode_chunks(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_inode_chunk,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads refcount records.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_refcounts(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_refcount,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads the extents of a fork.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_extents(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_extent,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
