//! An edit: its start, its operations on files, and its end.

use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;

use xfs_core::{Edit, Ino, Timestamp};

use crate::boundary::{Failure, Keeping, Result, array, give, required};
use crate::error::{free, guard};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::output::output_of;

/// Changes to regular files, on their way to a new image.
pub struct xfslens_edit(Keeping<Option<Edit<'static>>>);

fn committed() -> Failure {
    Failure::invalid("the edit has ended with its commit")
}

/// Runs one operation. It works for any lifetime, so nothing that borrows the filesystem can leave it.
pub(super) fn apply<T>(
    edit: Option<&mut xfslens_edit>,
    operation: impl FnOnce(&mut Edit<'_>) -> xfs_core::Result<T>,
) -> Result<T> {
    Ok(operation(required(edit, "edit")?.0.as_mut().ok_or_else(committed)?)?)
}

/// Starts an edit that will become the image at `output`. `flags` are `XFSLENS_OUTPUT_` flags.
///
/// The filesystem is checked first, and is never written to. Damage, a dirty log, v4, a metadump and
/// features that cannot be kept consistent are refused.
///
/// Each operation sees those before it, and counts in bytes. One that is refused for its arguments
/// changes nothing. After any other failure, such as -ENOSPC, every later call fails in the same way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_edit_new(
    fs: Option<&xfslens_fs>,
    output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    edit: Option<&mut MaybeUninit<Box<xfslens_edit>>>,
) -> c_int {
    let start = || {
        // SAFETY: the header's contract.
        let ((output, if_exists), mut monitor) = unsafe { (output_of(output, flags)?, monitor_of(monitor)?) };
        let fs = &required(fs, "fs")?.0;
        // SAFETY: the edit leaves the handle only in `apply` and in its commit, while the handle lives.
        let edit = unsafe { Keeping::new(fs, |fs| Ok(Some(fs.edit(output, if_exists, &mut monitor)?))) }?;
        Ok(Box::new(xfslens_edit(edit)))
    };
    guard(|| give(edit, "edit", start))
}

/// Makes the file `destination` share, from `at`, the `len` bytes at `offset` of `source`, as FICLONERANGE does.
///
/// A `len` of 0 means all up to the end of `source`. `offset`, `at` and `len` must be whole blocks,
/// except that a range may end with `source` if it also reaches the end of `destination`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_edit_clone_range(
    edit: Option<&mut xfslens_edit>,
    source: u64,
    offset: u64,
    len: u64,
    destination: u64,
    at: u64,
) -> c_int {
    guard(|| apply(edit, |edit| edit.clone_range(Ino(source), offset, len, Ino(destination), at)).map(|()| 0))
}

/// Writes all `len` bytes of `data` at `at` of a file, as pwrite() does. Shared blocks are copied first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_edit_write(
    edit: Option<&mut xfslens_edit>,
    ino: u64,
    at: u64,
    data: *const c_void,
    len: usize,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let data = unsafe { array(data.cast(), len, "data") }?;
        apply(edit, |edit| edit.write(Ino(ino), at, data)).map(|()| 0)
    })
}

/// Makes a range of a file read as zeros, as FALLOC_FL_PUNCH_HOLE does. A block is freed with its last mapping.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_edit_punch(
    edit: Option<&mut xfslens_edit>,
    ino: u64,
    offset: u64,
    len: u64,
) -> c_int {
    guard(|| apply(edit, |edit| edit.punch(Ino(ino), offset, len)).map(|()| 0))
}

/// Sets the time that changed files get, in place of that of the commit, so that the image is reproducible.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_edit_set_time(
    edit: Option<&mut xfslens_edit>,
    seconds: i64,
    nanoseconds: u32,
) -> c_int {
    guard(|| {
        if nanoseconds >= 1_000_000_000 {
            return Err(Failure::invalid("the argument `nanoseconds` is a second or more"));
        }
        apply(edit, |edit| {
            edit.set_time(Timestamp { seconds, nanoseconds });
            Ok(0)
        })
    })
}

/// Writes the new image, checks it, syncs it and gives it its name. On failure there is none.
///
/// Either way, all that is left to do with `edit` is to free it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_edit_commit(
    edit: Option<&mut xfslens_edit>,
    monitor: *const xfslens_monitor,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let mut monitor = unsafe { monitor_of(monitor) }?;
        required(edit, "edit")?.0.take().ok_or_else(committed)?.commit(&mut monitor)?;
        Ok(0)
    })
}

/// Frees an edit. One that was not committed leaves nothing behind.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_edit_free(edit: Option<Box<xfslens_edit>>) {
    free(edit);
}
