//! Reading a file on a disk or a filesystem that cannot be trusted.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;

use libc::ssize_t;
use xfs_core::Loss;

use crate::boundary::{Loans, array_mut, required};
use crate::error::{guard, xfslens_error};
use crate::inode::{fork_of, xfslens_inode};
use crate::iter::{next, xfslens_iter};

/// Bytes of a file that could not be read.
#[repr(C)]
pub struct xfslens_loss {
    /// Where in the file.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
    /// Why the first of them failed.
    pub cause: xfslens_error,
    /// Zero.
    pub reserved: [u64; 2],
}

impl xfslens_loss {
    fn new(Loss { bytes, cause, .. }: Loss, loans: &mut Loans) -> Self {
        let cause = xfslens_error::new(cause.into(), loans);
        Self { offset: bytes.start, len: bytes.end - bytes.start, cause, reserved: [0; 2] }
    }
}

/// As `xfslens_inode_read()`, but a sector of data that cannot be read becomes zeros, as in `xfslens cat`.
///
/// `lost`, for `xfslens_next_losses()`, lists those. Any other failure, such as a damaged extent map, ends
/// the result before the first byte that it affects, and fails the call that starts there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_salvage(
    inode: Option<&xfslens_inode>,
    buffer: *mut c_void,
    len: usize,
    offset: u64,
    lost: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> ssize_t {
    let read = || {
        let (inode, lost) = (xfslens_inode::get(inode)?, required(lost, "lost")?);
        let len = inode.size().saturating_sub(offset).min(len as u64) as usize;
        // SAFETY: the header's contract.
        let salvaged = inode.salvage_at(unsafe { array_mut(buffer.cast(), len, "buffer") }?, offset)?;
        lost.write(xfslens_iter::over(salvaged.lost, xfslens_loss::new));
        Ok(salvaged.len as i64)
    };
    guard(read) as ssize_t
}

/// Reads losses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_losses(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_loss,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Fails with -EUCLEAN if the group's trees contradict an extent that maps any of `len` bytes from `offset`.
///
/// Reading takes an extent at the inode's word, as the kernel does. This asks the rmap tree whether the
/// blocks are the file's, or without one whether they are free. Either side may be the wrong one.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_confirm_extents(
    inode: Option<&xfslens_inode>,
    fork: u32,
    offset: u64,
    len: u64,
) -> c_int {
    guard(|| {
        xfslens_inode::get(inode)?.confirm_extents(fork_of(fork)?, offset..offset.saturating_add(len))?;
        Ok(0)
    })
}

/// Fails unless a fork's extents account for the inode's count of blocks, so that its holes are true ones.
///
/// Reading and `xfslens_extent_at()` see to this themselves. Call it before you rely on a hole in a list of extents.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_confirm_holes(inode: Option<&xfslens_inode>, fork: u32) -> c_int {
    guard(|| {
        xfslens_inode::get(inode)?.confirm_holes(fork_of(fork)?)?;
        Ok(0)
    })
}
