//! Reading a deleted file's blocks to fill in what the metadata no longer says: its size, a symlink's target,
//! and whether the blocks were discarded.

use super::life::Life;
use super::reuse::Verdict;
use crate::addr::FileBlock;
use crate::format::inode::Fork;
use crate::fs::{Filesystem, Inode};
use crate::range_set::RangeSet;
use crate::trees::extents::Extent;

/// An extent that begins with this many bytes of zeros is not read further.
const ZEROS_READ: u64 = 1 << 20;

/// `extents` less the offsets in `gone`.
pub(super) fn without(extents: &[Extent], gone: &RangeSet) -> Vec<Extent> {
    let mut left = Vec::new();
    for extent in extents {
        let offsets = extent.offset.0..extent.end().0;
        let kept = RangeSet::new(vec![offsets.clone()]).without(gone.within(offsets));
        let part = |part: &std::ops::Range<u64>| Extent {
            len: (part.end - part.start) as u32,
            ..extent.tail_from(FileBlock(part.start))
        };
        left.extend(kept.ranges().iter().map(part));
    }
    left
}

/// Guesses a size that was not recorded: the end of the last written block, or of the text in it.
///
/// XFS pads a last block with zeros. They are cut off only after text, since many binary formats end in
/// zeros.
pub(super) fn guess_size(fs: &Filesystem, extents: &[Extent], reused: &RangeSet) -> u64 {
    let Some(last) = extents.iter().rfind(|extent| !extent.unwritten) else { return 0 };
    let (geometry, end) = (fs.geometry(), last.end().0);
    let size = end.saturating_mul(geometry.block_size.into()).min(i64::MAX as u64);
    let mut block = vec![0; geometry.block_size as usize];
    let read = fs.read_data(last.start.advanced(u64::from(last.len) - 1), 0, &mut block);
    let used = block.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let is_text =
        used > 0 && block[..used].iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
    let is_own = read.is_ok() && reused.within(end - 1..end).next().is_none();
    if is_own && is_text { size - (block.len() - used) as u64 } else { size }
}

/// Whether a written extent holds only zeros, as it would after a discard or in a sparse copy of the disk.
pub(super) fn looks_discarded(fs: &Filesystem, extents: &[Extent], size: u64) -> bool {
    let log = fs.geometry().block_log;
    let mut block = vec![0; 1 << log];
    extents.iter().filter(|extent| !extent.unwritten).any(|extent| {
        let blocks = size
            .div_ceil(1 << log)
            .min(extent.end().0)
            .saturating_sub(extent.offset.0)
            .min(ZEROS_READ >> log);
        let is_zeros = |index| {
            fs.read_data(extent.start.advanced(index), 0, &mut block).is_ok()
                && block.iter().all(|&byte| byte == 0)
        };
        blocks > 0 && (0..blocks).all(is_zeros)
    })
}

/// Where a deleted symlink pointed.
pub(super) fn target(life: &Life, inode: &Inode<'_>, verdict: &Verdict) -> Option<Vec<u8>> {
    if !life.has_data_fork || !verdict.reused.ranges().is_empty() {
        return None;
    }
    if life.state.is_some() {
        return inode.target().ok();
    }
    let text = inode.fork_bytes(Fork::Data).split(|&byte| byte == 0).next()?;
    (!text.is_empty() && !text.iter().any(u8::is_ascii_control)).then(|| text.to_vec())
}
