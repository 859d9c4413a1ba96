//! Sharing blocks whose contents are equal.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{Ino, Monitor, Savings};

use super::transaction::{apply, xfslens_edit};
use crate::boundary::{Result, array, give, required};
use crate::error::guard;
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// What deduplication saves.
#[repr(C)]
pub struct xfslens_savings {
    /// The files that took part.
    pub files: u64,
    /// The bytes of their blocks, each block once.
    pub scanned_bytes: u64,
    /// The files that give up blocks.
    pub changed_files: u64,
    /// The bytes of the data blocks that are freed. The trees that record the sharing take a little back.
    pub saved_bytes: u64,
    /// What sharing would also free among realtime files, which an edit passes over.
    pub realtime_saved_bytes: u64,
    /// Zero.
    pub reserved: [u64; 3],
}

/// # Safety
/// The pointers are NULL or as the header describes them.
unsafe fn measure(
    (inos, count, min_run): (*const u64, usize, u64),
    monitor: *const xfslens_monitor,
    savings: Option<&mut MaybeUninit<xfslens_savings>>,
    work: impl FnOnce(&[Ino], Option<u64>, &mut Monitor<'_>) -> Result<Savings>,
) -> c_int {
    let measure = || {
        // SAFETY: the caller vouches for them.
        let (inos, mut monitor) = unsafe { (array(inos, count, "inos")?, monitor_of(monitor)?) };
        let inos: Vec<Ino> = inos.iter().copied().map(Ino).collect();
        let Savings { files, scanned_bytes, changed_files, saved_bytes, realtime_saved_bytes, .. } =
            work(&inos, (min_run > 0).then_some(min_run), &mut monitor)?;
        Ok(xfslens_savings {
            files,
            scanned_bytes,
            changed_files,
            saved_bytes,
            realtime_saved_bytes,
            reserved: [0; 3],
        })
    };
    guard(|| give(savings, "savings", measure))
}

/// Shares the blocks of `count` files whose bytes are equal. No file's contents or times change.
///
/// A directory stands for all below it, and a `count` of 0 for the whole filesystem. So that files are
/// not shredded, runs shorter than `min_run` bytes are shared sparingly: 0 means 64 KiB, and 1 shares
/// all that is equal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_edit_dedupe(
    edit: Option<&mut xfslens_edit>,
    inos: *const u64,
    count: usize,
    min_run: u64,
    monitor: *const xfslens_monitor,
    savings: Option<&mut MaybeUninit<xfslens_savings>>,
) -> c_int {
    let dedupe = |inos: &[Ino], min_run, monitor: &mut Monitor<'_>| {
        apply(edit, |edit| edit.dedupe(inos, min_run, monitor))
    };
    // SAFETY: the header's contract.
    unsafe { measure((inos, count, min_run), monitor, savings, dedupe) }
}

/// Gives what `xfslens_edit_dedupe()` would save. It refuses what that would refuse, and writes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_duplicates(
    fs: Option<&xfslens_fs>,
    inos: *const u64,
    count: usize,
    min_run: u64,
    monitor: *const xfslens_monitor,
    savings: Option<&mut MaybeUninit<xfslens_savings>>,
) -> c_int {
    let find = |inos: &[Ino], min_run, monitor: &mut Monitor<'_>| {
        Ok(required(fs, "fs")?.0.duplicates(inos, min_run, monitor)?)
    };
    // SAFETY: the header's contract.
    unsafe { measure((inos, count, min_run), monitor, savings, find) }
}
