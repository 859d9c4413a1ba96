//! From a disk's bad or unrescued bytes to its filesystems, and from their blocks back to bytes.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::sync::Arc;

use xfs_core::{Answer, BlockSet, ByteRanges, Filesystem};

use crate::address::{block_set, xfslens_range};
use crate::boundary::{self, Extensible, Loans, array, give, required};
use crate::bytes::{answer_bytes, list_bytes, read_bytes, xfslens_byte_range};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::open::{xfslens_fs, xfslens_open_options};

/// A filesystem, and those of some bytes of the image that it holds.
#[repr(C)]
pub struct xfslens_holder {
    /// Unlike other pointers in records, it is yours: close it with `xfslens_close()`.
    pub fs: *mut xfslens_fs,
    /// The bytes, for `xfslens_hits()`.
    pub ranges: *const xfslens_byte_range,
    /// The number of ranges.
    pub range_count: usize,
    /// Zero.
    pub reserved: [u64; 3],
}

impl xfslens_holder {
    fn new((fs, held): (Filesystem, ByteRanges), loans: &mut Loans) -> Self {
        Self {
            fs: Box::into_raw(Box::new(xfslens_fs(Arc::new(fs)))),
            ranges: loans.lend_array(held.as_slice().iter().map(xfslens_byte_range::new).collect()),
            range_count: held.as_slice().len(),
            reserved: [0; 3],
        }
    }
}

/// Opens each filesystem that holds any of `count` ranges of the disk at `path`, for `xfslens_next_holders()`.
///
/// This leads from a disk's bad sectors to the right filesystems among several. The first also gets the
/// bytes that none holds, and one that cannot be opened is a gap. A choice that `options` makes stands.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_holding(
    path: *const c_char,
    options: *const xfslens_open_options,
    ranges: *const xfslens_byte_range,
    count: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let open = || {
        let mut readers = Vec::new();
        // SAFETY: the header's contract.
        let (path, options, bytes) = unsafe {
            let options = xfslens_open_options::read(options, "options")?.translate(&mut readers)?;
            (boundary::path(path, "path")?, options, read_bytes(ranges, count, "ranges")?)
        };
        let opened = options.open_holding(path, &bytes)?;
        readers.iter().for_each(|reader| reader.adopt());
        Ok(xfslens_iter::answering(opened, xfslens_holder::new))
    };
    guard(|| give(iter, "iter", open))
}

/// Reads filesystems and their bytes. Those that are never read are closed with the iterator.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_holders(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_holder,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Lists the bytes of the options' `unreadable` that belong to the image, for `xfslens_next_byte_ranges()`.
///
/// The map of a copy of one partition goes on to list the rest of the disk, which is left out.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_unrescued(
    fs: Option<&xfslens_fs>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    guard(|| give(iter, "iter", || Ok(list_bytes(required(fs, "fs")?.0.unrescued()))))
}

/// Lists the bytes of the image that hold the blocks in `count` ranges, for `xfslens_next_byte_ranges()`.
///
/// With them, `xfslens_hits()` tells what losing those blocks means. Blocks that lie elsewhere are a gap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_bytes_holding(
    fs: Option<&xfslens_fs>,
    ranges: *const xfslens_range,
    count: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { holding(fs, (ranges, count), iter, Filesystem::bytes_holding) }
}

/// The same for the bytes of a realtime device of its own, and `xfslens_rt_hits()`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_rt_bytes_holding(
    fs: Option<&xfslens_fs>,
    ranges: *const xfslens_range,
    count: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { holding(fs, (ranges, count), iter, Filesystem::rt_bytes_holding) }
}

/// # Safety
/// `ranges` is NULL, or points to `count` values.
unsafe fn holding(
    fs: Option<&xfslens_fs>,
    (ranges, count): (*const xfslens_range, usize),
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    bytes_of: fn(&Filesystem, &BlockSet<'_>) -> xfs_core::Result<Answer<ByteRanges>>,
) -> c_int {
    let ask = || {
        let fs = &required(fs, "fs")?.0;
        // SAFETY: the caller vouches for it.
        let (blocks, outside) = block_set(fs, unsafe { array(ranges, count, "ranges") }?)?;
        Ok(answer_bytes(bytes_of(fs, &blocks)?).with(&outside))
    };
    guard(|| give(iter, "iter", ask))
}
