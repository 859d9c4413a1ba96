//! How much an edit may allocate without eating into what the kernel reserves at mount.

use crate::error::Result;
use crate::format::features::Feature;
use crate::fs::Filesystem;
pub(super) use crate::space::{Reserves, free_list_len};
use crate::space::{reserve_pool, rt_trees_reserve};

/// The blocks that file data may take in the whole filesystem.
///
/// Unlike the figure of a mount it can be negative, since no reserve is given up to make ends meet.
pub(super) fn available(fs: &Filesystem) -> Result<i64> {
    let mut available = -(reserve_pool(fs.geometry()) as i64);
    for ag in fs.ags() {
        let agf = ag.agf()?;
        let heights = agf.bno_level.get() + agf.cnt_level.get() + u32::from(fs.geometry().has(Feature::Rmap));
        available += Reserves::of(fs, ag.number())?.surplus(agf) - free_list_len(heights) as i64;
    }
    Ok(available - rt_trees_reserve(fs)? as i64)
}
