//! The files that take part.

use std::cmp::Reverse;
use std::ops::Range;

use super::swap::is_swap_file;
use crate::addr::Ino;
use crate::analysis::scan_inodes;
use crate::edit::draft::Draft;
use crate::edit::file::File;
use crate::edit::refusals::{expect_plain_file, expect_writable};
use crate::edit::runs::count;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::fs::Inode;
use crate::monitor::Monitor;
use crate::parallel;

pub(super) struct Candidate {
    pub ino: Ino,
    pub size: u64,
    pub realtime: bool,
    /// The offset and the blocks of each written extent, up to the end of the file.
    pub extents: Vec<(u64, Range<u64>)>,
}

/// The files among `roots` and below those that are directories, or all files. Each comes once.
///
/// Of equal blocks the first stays, so the files with the longest extents come first.
///
/// A file that cannot be edited is refused if it is named, and passed over if it is only found. A swap
/// file is always passed over. Realtime files cannot be edited, and take part only `with_realtime`.
pub(super) fn gather(
    draft: &mut Draft<'_>,
    roots: &[Ino],
    with_realtime: bool,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<Candidate>> {
    let (fs, mut found) = (draft.fs, Vec::new());
    if roots.is_empty() {
        let parts = scan_inodes(fs, monitor, Vec::new, |found, inode, caveats| {
            found.extend(caveats.tolerate(candidate(draft, inode, with_realtime)).flatten());
        })?;
        found = parallel::concat(parts.complete()?);
    }
    for (done, &root) in (0..).zip(roots) {
        let inode = fs.inode(root)?;
        if inode.file_type() != FileType::Dir {
            if !(with_realtime && inode.is_realtime()) {
                expect_writable(draft.file(root)?, false)?;
            }
            found.extend(candidate(draft, &inode, with_realtime)?);
            continue;
        }
        for (seen, entry) in inode.walk(usize::MAX)?.enumerate() {
            if seen % 1024 == 0 {
                monitor.report("listing files", done, roots.len() as u64)?;
            }
            found.extend(candidate(draft, &entry?.inode, with_realtime)?);
        }
    }
    found.sort_unstable_by_key(|file| file.ino);
    found.dedup_by_key(|file| file.ino);
    found.sort_by_cached_key(|file| {
        let blocks: u64 = file.extents.iter().map(|(_, blocks)| count(blocks)).sum();
        Reverse(blocks.checked_div(file.extents.len() as u64))
    });
    Ok(found)
}

fn candidate(draft: &Draft<'_>, inode: &Inode<'_>, with_realtime: bool) -> Result<Option<Candidate>> {
    let takes_part = || with_realtime && inode.is_realtime() || expect_plain_file(inode).is_ok();
    if inode.file_type() != FileType::File || !takes_part() || is_swap_file(inode)? {
        return Ok(None);
    }
    let file = match draft.files.get(&inode.ino()) {
        Some(edited) => edited,
        None => &File::read(inode)?,
    };
    let blocks = file.size().div_ceil(inode.geometry().block_size.into());
    let written = file.map.within(0..blocks).filter(|(_, placement)| !placement.unwritten);
    let extents = written.map(|(offsets, placement)| (offsets.start, placement.blocks(&offsets))).collect();
    Ok(expect_writable(file, false).is_ok().then_some(Candidate {
        ino: file.ino,
        size: file.size(),
        realtime: inode.is_realtime(),
        extents,
    }))
}
