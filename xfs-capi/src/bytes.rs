//! Ranges of bytes, and the files that list a disk's bad ones.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;

use xfs_core::{ByteRanges, parse_badblocks, parse_ddrescue};

use crate::boundary::{array, give};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};

/// A run of bytes.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_byte_range {
    /// The first byte.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
}

pub(crate) fn byte_set(ranges: impl Iterator<Item = xfslens_byte_range>) -> ByteRanges {
    ranges.map(|range| range.offset..range.offset.saturating_add(range.len)).collect()
}

pub(crate) fn list_bytes(bytes: ByteRanges) -> Box<xfslens_iter> {
    let export = |Range { start, end }, _: &mut _| xfslens_byte_range { offset: start, len: end - start };
    xfslens_iter::over(bytes.as_slice().to_vec(), export)
}

/// Lists all that the text of a ddrescue map file has not rescued, for `xfslens_next_byte_ranges()`.
///
/// They count from the start of the copy: the -i and -o in the map's header are honoured.
/// The ranges are sorted and joined. A line that makes no sense is -EINVAL, named by its number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_parse_ddrescue(
    text: *const c_void,
    len: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    let parse = || Ok(list_bytes(parse_ddrescue(unsafe { array(text.cast(), len, "text") }?)?));
    guard(|| give(iter, "iter", parse))
}

/// As `xfslens_parse_ddrescue()`, for a list that badblocks wrote. Its `block_size` is 1024 without -b.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_parse_badblocks(
    text: *const c_void,
    len: usize,
    block_size: u64,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    let parse = || Ok(list_bytes(parse_badblocks(unsafe { array(text.cast(), len, "text") }?, block_size)?));
    guard(|| give(iter, "iter", parse))
}

/// Reads ranges of bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_byte_ranges(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_byte_range,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
