//! The blocks that an imaging tool has to copy.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::UsedExtent;

use crate::boundary::{Loans, Result, flag, give, known_flags, required};
use crate::bytes::answer_bytes;
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::open::xfslens_fs;

/// Believe the free-space trees whatever the state of the log. The last writes before a crash may be left out.
pub const XFSLENS_USED_IGNORE_LOG: u32 = 1 << 0;

/// The used extent is a whole AG whose free space cannot be trusted.
pub const XFSLENS_FLAG_PRESUMED: u32 = 1 << 4;

/// A run of blocks that are not known to be free.
#[repr(C)]
pub struct xfslens_used_extent {
    /// The AG.
    pub ag: u32,
    /// `XFSLENS_FLAG_PRESUMED`.
    pub flags: u32,
    /// The first block.
    pub start: u32,
    /// The number of blocks.
    pub len: u32,
    /// Zero.
    pub reserved: [u32; 2],
}

impl xfslens_used_extent {
    fn new(UsedExtent { ag, start, len, presumed, .. }: UsedExtent, _: &mut Loans) -> Self {
        Self { ag: ag.0, flags: flag(presumed, XFSLENS_FLAG_PRESUMED), start: start.0, len, reserved: [0; 2] }
    }
}

/// Lists the blocks of the data device that are in use, in disk order, for `xfslens_next_used_extents()`.
///
/// `flags` are `XFSLENS_USED_` flags. No block that may matter is left out: an AG counts as used
/// throughout if its free-space trees are unreadable or disagree, and so does every AG unless the log
/// is known to be clean. `xfslens_iter_warnings()` says why.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_used_blocks(
    fs: Option<&xfslens_fs>,
    flags: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || {
        let ignore_log = ignores_log(flags)?;
        let mut blocks = required(fs, "fs")?.0.used_blocks(ignore_log);
        let extents: Vec<_> = blocks.by_ref().collect();
        Ok(xfslens_iter::over(extents, xfslens_used_extent::new).with(blocks.caveats()))
    };
    guard(|| give(iter, "iter", list))
}

/// Lists the bytes of the image that a faithful copy needs, as `xfslens used` does, for `xfslens_next_byte_ranges()`.
///
/// That is all but what holds only this filesystem's free space: partition tables, other volumes and the
/// image's last block are kept. `flags` are `XFSLENS_USED_` flags.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_used_bytes(
    fs: Option<&xfslens_fs>,
    flags: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    guard(|| give(iter, "iter", || Ok(answer_bytes(required(fs, "fs")?.0.used_bytes(ignores_log(flags)?)?))))
}

/// The same for a realtime device of its own, in its bytes. -EOPNOTSUPP if the filesystem has none.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_rt_used_bytes(
    fs: Option<&xfslens_fs>,
    flags: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    guard(|| {
        give(iter, "iter", || Ok(answer_bytes(required(fs, "fs")?.0.rt_used_bytes(ignores_log(flags)?)?)))
    })
}

fn ignores_log(flags: u32) -> Result<bool> {
    Ok(known_flags(flags, XFSLENS_USED_IGNORE_LOG)?(XFSLENS_USED_IGNORE_LOG))
}

/// Reads used extents.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_used_extents(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_used_extent,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
