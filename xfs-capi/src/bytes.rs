//! Ranges of bytes, and the files that list a disk's bad ones.

use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;

use libc::ssize_t;
use xfs_core::{
    Answer, ByteRanges, format_ddrescue_domain, parse_badblocks, parse_ddrescue, parse_ddrescue_for,
};

use crate::boundary::{Result, array, give, give_text, path};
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

/// # Safety
/// `ranges` is NULL, or points to `count` values.
pub(crate) unsafe fn read_bytes(
    ranges: *const xfslens_byte_range,
    count: usize,
    name: &str,
) -> Result<ByteRanges> {
    // SAFETY: the contract is the same.
    Ok(byte_set(unsafe { array(ranges, count, name) }?.iter().copied()))
}

impl xfslens_byte_range {
    pub(crate) fn new(bytes: &Range<u64>) -> Self {
        Self { offset: bytes.start, len: bytes.end - bytes.start }
    }
}

pub(crate) fn list_bytes(bytes: ByteRanges) -> Box<xfslens_iter> {
    xfslens_iter::over(bytes.as_slice().to_vec(), |range, _| xfslens_byte_range::new(&range))
}

pub(crate) fn answer_bytes(answer: Answer<ByteRanges>) -> Box<xfslens_iter> {
    let (bytes, caveats) = answer.into_parts();
    list_bytes(bytes).with(&caveats)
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

/// As `xfslens_parse_ddrescue()`, for the file `image`, which may be the copy or the failing disk itself.
///
/// The two differ only if the map's header shows -i or -o. Then `image` is taken for the disk if it has
/// that size and is not named like the copy, and `xfslens_iter_warnings()` tells which it was taken for.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_parse_ddrescue_for(
    text: *const c_void,
    len: usize,
    image: *const c_char,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let parse = || {
        // SAFETY: the header's contract.
        let (text, image) = unsafe { (array(text.cast(), len, "text")?, path(image, "image")?) };
        Ok(answer_bytes(parse_ddrescue_for(text, image)?))
    };
    guard(|| give(iter, "iter", parse))
}

/// Makes the text of a map file that has `ddrescue --domain-mapfile` copy only `count` ranges.
///
/// As snprintf() does, it writes at most `capacity` bytes, the last a NUL, and returns the whole text's length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_format_ddrescue_domain(
    ranges: *const xfslens_byte_range,
    count: usize,
    buffer: *mut c_char,
    capacity: usize,
) -> ssize_t {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        give_text(&format_ddrescue_domain(&read_bytes(ranges, count, "ranges")?), buffer, capacity)
    }) as ssize_t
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
