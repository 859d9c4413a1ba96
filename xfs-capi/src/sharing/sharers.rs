//! What one file has in common with others.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{SharedRange, Sharer};

use crate::boundary::{Loans, give, known_flags, required};
use crate::bytes::list_bytes;
use crate::error::guard;
use crate::inode::xfslens_inode;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};

/// List the shared ranges too.
pub const XFSLENS_SHARERS_RANGES: u32 = 1 << 0;

/// Bytes that two files read from the same place.
#[repr(C)]
pub struct xfslens_shared_range {
    /// Where they start in the file that was asked about.
    pub offset: u64,
    /// Where they start in the other; one of the places, if it has several.
    pub other_offset: u64,
    /// How many there are.
    pub len: u64,
    /// Zero.
    pub reserved: u64,
}

/// Another inode that maps blocks of a file.
#[repr(C)]
pub struct xfslens_sharer {
    /// The other inode.
    pub ino: u64,
    /// The bytes of the blocks that both map, each block once.
    pub bytes: u64,
    /// With `XFSLENS_SHARERS_RANGES`, every part of the file that the other maps too, in file order.
    pub ranges: *const xfslens_shared_range,
    /// The number of ranges.
    pub range_count: u64,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_sharer {
    pub(crate) fn new(Sharer { ino, bytes, ranges, .. }: Sharer, loans: &mut Loans) -> Self {
        let export = |SharedRange { offset, other_offset, len, .. }| xfslens_shared_range {
            offset,
            other_offset,
            len,
            reserved: 0,
        };
        let range_count = ranges.len() as u64;
        let ranges = loans.lend_array(ranges.into_iter().map(export).collect());
        Self { ino: ino.0, bytes, ranges, range_count, reserved: 0 }
    }
}

/// Lists each other inode that maps a block of a regular file, for `xfslens_next_sharers()`.
///
/// This is `xfslens shared`. Without rmap, a file that shares anything takes one pass over all inodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_sharers(
    inode: Option<&xfslens_inode>,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        let with_ranges = known_flags(flags, XFSLENS_SHARERS_RANGES)?(XFSLENS_SHARERS_RANGES);
        // SAFETY: the header's contract.
        let answer = xfslens_inode::get(inode)?.sharers(with_ranges, &mut unsafe { monitor_of(monitor) }?)?;
        Ok(xfslens_iter::answering(answer, xfslens_sharer::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads sharers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_sharers(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_sharer,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Lists where two regular files may differ, for `xfslens_next_byte_ranges()`.
///
/// Those are the whole blocks, below the larger size, where the two do not read from the same place.
/// A hole and an unwritten extent are the same place. No data is read. The list is never partial.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_diff(
    inode: Option<&xfslens_inode>,
    other: Option<&xfslens_inode>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let compare = || {
        required(other, "other")?;
        Ok(list_bytes(xfslens_inode::get(inode)?.diff(xfslens_inode::get(other)?)?))
    };
    guard(|| give(iter, "iter", compare))
}
