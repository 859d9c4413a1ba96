//! Files that the library writes.

use std::ffi::c_char;
use std::path::Path;

use xfs_core::IfExists;

use crate::boundary::{Result, known_flags, path};

/// Replace a regular file that has the output's path, once the new one is whole. An input never is.
pub const XFSLENS_OUTPUT_REPLACE: u32 = 1 << 0;

/// # Safety
/// `output` is NULL, or a string that lasts for `'a`.
pub(crate) unsafe fn output_of<'a>(output: *const c_char, flags: u32) -> Result<(&'a Path, IfExists)> {
    let replace = known_flags(flags, XFSLENS_OUTPUT_REPLACE)?(XFSLENS_OUTPUT_REPLACE);
    // SAFETY: the contract is the same.
    Ok((unsafe { path(output, "output") }?, if replace { IfExists::Replace } else { IfExists::Fail }))
}
