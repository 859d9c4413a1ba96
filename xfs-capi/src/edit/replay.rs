//! Writing a crashed filesystem with a clean log.

use std::ffi::{c_char, c_int};

use xfs_core::ReplayOptions;

use crate::boundary::{path, required};
use crate::error::guard;
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::output::output_of;

/// Keep the new image without checking it, so that `xfs_repair` can mend it without discarding the log.
pub const XFSLENS_REPLAY_ALLOW_DAMAGE: u32 = 1 << 16;

/// Writes the filesystem to `output` as a mount and an unmount would leave it. One that is clean is copied.
///
/// A dirty external log needs `log_output`, the path for its clean copy; otherwise that may be NULL.
/// `flags` are `XFSLENS_OUTPUT_` and `XFSLENS_REPLAY_` flags. If the log is dirty and was not
/// replayed, or the result is damaged, the call fails and there is no new image.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_replay(
    fs: Option<&xfslens_fs>,
    output: *const c_char,
    log_output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
) -> c_int {
    guard(|| {
        let output_flags = flags & !XFSLENS_REPLAY_ALLOW_DAMAGE;
        // SAFETY: the header's contract.
        let ((output, if_exists), mut monitor) =
            unsafe { (output_of(output, output_flags)?, monitor_of(monitor)?) };
        let mut options = ReplayOptions::new().allow_damage(flags != output_flags);
        if !log_output.is_null() {
            // SAFETY: the header's contract.
            options = options.log_output(unsafe { path(log_output, "log_output") }?);
        }
        required(fs, "fs")?.0.replay(output, if_exists, &options, &mut monitor)?;
        Ok(0)
    })
}
