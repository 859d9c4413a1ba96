//! What the reverse mappings can stand in for.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{AgNumber, Ino, Recovered};

use crate::boundary::{Loans, flag, give, required};
use crate::error::guard;
use crate::inode::fork_of;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::output::output_of;
use crate::tree::{xfslens_extent, xfslens_refcount};

/// The inode gave the length. Otherwise the output ends with the last mapped block.
pub const XFSLENS_RECOVERED_SIZE_EXACT: u32 = 1 << 0;

/// What `xfslens_recover()` wrote.
#[repr(C)]
pub struct xfslens_recovered {
    /// The length of the output in bytes.
    pub size: u64,
    /// The number of extents that were found.
    pub extents: u64,
    /// Bytes that were read from the image.
    pub copied: u64,
    /// Bytes that are mapped and could not be read. They are zeros in the output.
    pub unreadable: u64,
    /// `XFSLENS_RECOVERED_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

impl xfslens_recovered {
    fn new(
        Recovered { size, size_exact, extents, copied, unreadable, .. }: Recovered,
        _: &mut Loans,
    ) -> Self {
        let flags = flag(size_exact, XFSLENS_RECOVERED_SIZE_EXACT);
        Self { size, extents, copied, unreadable, flags, reserved: [0; 7] }
    }
}

/// Counts from the mappings what an AG's refcount tree should hold, for `xfslens_next_refcounts()`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_derive_refcounts(
    fs: Option<&xfslens_fs>,
    ag: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let derive = || {
        // SAFETY: the header's contract.
        let mut monitor = unsafe { monitor_of(monitor) }?;
        let answer = required(fs, "fs")?.0.derive_refcounts(AgNumber(ag), &mut monitor)?;
        Ok(xfslens_iter::answering(answer, move |record, _| xfslens_refcount::new(record, ag)))
    };
    guard(|| give(iter, "iter", derive))
}

/// Lists the extents of a fork from the rmap trees alone, for `xfslens_next_extents()`.
///
/// The inode need not be readable. -EOPNOTSUPP without rmap, and for data on the realtime device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_derive_extents(
    fs: Option<&xfslens_fs>,
    ino: u64,
    fork: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let derive = || {
        // SAFETY: the header's contract.
        let mut monitor = unsafe { monitor_of(monitor) }?;
        let answer = required(fs, "fs")?.0.derive_extents(Ino(ino), fork_of(fork)?, &mut monitor)?;
        Ok(xfslens_iter::answering(answer, |extent, _| xfslens_extent::new(extent)))
    };
    guard(|| give(iter, "iter", derive))
}

/// Writes the blocks that `xfslens_derive_extents()` finds to the new, sparse file `output`.
///
/// `flags` are `XFSLENS_OUTPUT_` flags. After a failure there is no new file. `iter` has one record,
/// for `xfslens_next_recovered()`; if it then ends with an error, the file has zeros for what is lost.
/// Without rmap, a readable inode gives its own extents. A bad sector costs 512 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_recover(
    fs: Option<&xfslens_fs>,
    ino: u64,
    fork: u32,
    output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let recover = || {
        // SAFETY: the header's contract.
        let ((output, if_exists), mut monitor) = unsafe { (output_of(output, flags)?, monitor_of(monitor)?) };
        let answer =
            required(fs, "fs")?.0.recover(Ino(ino), fork_of(fork)?, output, if_exists, &mut monitor)?;
        let (recovered, caveats) = answer.into_parts();
        Ok(xfslens_iter::over([recovered], xfslens_recovered::new).with(&caveats))
    };
    guard(|| give(iter, "iter", recover))
}

/// Reads what was recovered.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_recovered(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_recovered,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
