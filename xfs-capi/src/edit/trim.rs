//! Writing a copy that holds no deleted data.

use std::ffi::{c_char, c_int};

use xfs_core::TrimOptions;

use super::transaction::{apply, xfslens_edit};
use crate::boundary::{Result, path, required};
use crate::error::guard;
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::output::output_of;

/// # Safety
/// Each is NULL or a string.
pub(super) unsafe fn trim_options_of(
    log_output: *const c_char,
    rt_output: *const c_char,
) -> Result<TrimOptions> {
    let mut options = TrimOptions::new();
    if !log_output.is_null() {
        // SAFETY: the contract is the same.
        options = options.log_output(unsafe { path(log_output, "log_output") }?);
    }
    if !rt_output.is_null() {
        // SAFETY: the contract is the same.
        options = options.rt_output(unsafe { path(rt_output, "rt_output") }?);
    }
    Ok(options)
}

/// Writes a sparse copy to `output` that holds the same files and nothing that was deleted.
///
/// `log_output` and `rt_output` are the paths for trimmed copies of an external log and of the
/// realtime device. With NULL that device is not copied, and keeps what was deleted on it; a dirty
/// external log needs its path. Other partitions are copied as they are. `flags` are
/// `XFSLENS_OUTPUT_` flags. If the filesystem is damaged, the call fails and there is no new image.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_trim(
    fs: Option<&xfslens_fs>,
    output: *const c_char,
    log_output: *const c_char,
    rt_output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let ((output, if_exists), options, mut monitor) = unsafe {
            (output_of(output, flags)?, trim_options_of(log_output, rt_output)?, monitor_of(monitor)?)
        };
        required(fs, "fs")?.0.trim(output, if_exists, &options, &mut monitor)?;
        Ok(0)
    })
}

/// Has the commit leave out all deleted data, as `xfslens_trim()` does. Otherwise the new image keeps it.
///
/// `log_output` and `rt_output` are as for that call, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_edit_set_trim(
    edit: Option<&mut xfslens_edit>,
    log_output: *const c_char,
    rt_output: *const c_char,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let options = unsafe { trim_options_of(log_output, rt_output) }?;
        apply(edit, |edit| edit.set_trim(&options)).map(|()| 0)
    })
}
