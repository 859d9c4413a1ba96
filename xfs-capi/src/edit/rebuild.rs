//! Writing damaged trees anew.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Fork, Ino, Rebuilt};

use super::trim::trim_options_of;
use crate::boundary::{Loans, give, required};
use crate::error::guard;
use crate::inode::{XFSLENS_FORK_ATTR, XFSLENS_FORK_DATA};
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::output::output_of;

/// A fork whose extents were taken from the rmap trees.
#[repr(C)]
pub struct xfslens_rebuilt_fork {
    /// Its inode.
    pub ino: u64,
    /// An `XFSLENS_FORK_` constant.
    pub fork: u32,
    /// Zero.
    pub reserved: [u32; 3],
}

impl xfslens_rebuilt_fork {
    fn new((ino, fork): (Ino, Fork), _: &mut Loans) -> Self {
        let fork = if fork == Fork::Attr { XFSLENS_FORK_ATTR } else { XFSLENS_FORK_DATA };
        Self { ino: ino.0, fork, reserved: [0; 3] }
    }
}

/// Writes an image to `output` whose free-space, rmap and refcount trees are made anew from the inodes.
///
/// Damaged extent maps are made anew from the rmap trees, and listed for `xfslens_next_rebuilt_forks()`.
/// `flags` are `XFSLENS_OUTPUT_` flags. Where what survives is not enough to be sure, the call fails
/// and there is no new image. Each file that may have changed is an `XFSLENS_WARNING_CONFLICT` of `iter`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_rebuild(
    fs: Option<&xfslens_fs>,
    output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let rebuild = || {
        // SAFETY: the header's contract.
        let ((output, if_exists), mut monitor) = unsafe { (output_of(output, flags)?, monitor_of(monitor)?) };
        Ok(forks_of(required(fs, "fs")?.0.rebuild(output, if_exists, &mut monitor)?))
    };
    guard(|| give(iter, "iter", rebuild))
}

/// Does as `xfslens_rebuild()`, and leaves out all deleted data, as `xfslens_trim()` does.
///
/// `log_output` and `rt_output` are as for the latter, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_rebuild_trimmed(
    fs: Option<&xfslens_fs>,
    output: *const c_char,
    log_output: *const c_char,
    rt_output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let rebuild = || {
        // SAFETY: the header's contract.
        let ((output, if_exists), options, mut monitor) = unsafe {
            (output_of(output, flags)?, trim_options_of(log_output, rt_output)?, monitor_of(monitor)?)
        };
        Ok(forks_of(required(fs, "fs")?.0.rebuild_trimmed(output, if_exists, &options, &mut monitor)?))
    };
    guard(|| give(iter, "iter", rebuild))
}

fn forks_of(rebuilt: Rebuilt) -> Box<xfslens_iter> {
    let caveats = rebuilt.caveats();
    xfslens_iter::over(rebuilt.forks, xfslens_rebuilt_fork::new).with(&caveats)
}

/// Reads the forks that were rebuilt.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_rebuilt_forks(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_rebuilt_fork,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
