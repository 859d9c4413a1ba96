//! A realtime bitmap against its summary, and both against the sizes that the superblock implies.
//!
//! `realtime` uses it for each rtgroup, and `rt_ungrouped` for a section without groups.

use std::ops::Range;

use super::code::Code;
use super::differences::differences;
use super::findings::Findings;
use crate::error::{Result, Structure, expect_within};
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::{ByteOrder, SUMMARY_MAGIC, bits_per_block, summarize, summary_blocks};
use crate::fs::Inode;

/// `file` is a bitmap or a summary.
pub(super) fn check_size(file: &Inode<'_>, kind: GroupFile, findings: &mut Findings) {
    let geometry = file.geometry();
    let blocks = match kind {
        GroupFile::Bitmap => geometry.superblock.rbmblocks.get().into(),
        _ => summary_blocks(geometry),
    };
    let (place, size) = (file.place(Structure::RealtimeBitmap), blocks << geometry.block_log);
    findings.expect_eq(Code::BadRealtimeFile, place, "size", size, file.size());
}

/// The runs of free realtime extents in a bitmap that stands for `extents` of them.
pub(super) fn free_runs(bitmap: &Inode<'_>, extents: u64, order: ByteOrder) -> Result<Vec<Range<u64>>> {
    let whole_blocks = extents.next_multiple_of(bits_per_block(bitmap.geometry()));
    let runs = bitmap.bitmap_reader(order).free_runs(0..whole_blocks)?;
    let rule = expect_within("end of the last free run", 0, extents, runs.last().map_or(0, |run| run.end));
    rule.map(|()| runs).map_err(|error| error.at(bitmap.place(Structure::RealtimeBitmap)))
}

/// Without `runs`, because the bitmap is in doubt, the blocks of the summary are only verified.
pub(super) fn check_summary(
    summary: &Inode<'_>,
    runs: Option<&[Range<u64>]>,
    order: ByteOrder,
    findings: &mut Findings,
) {
    let (geometry, mut found) = (summary.geometry(), Vec::new());
    for block in 0..summary_blocks(geometry) {
        let Some(words) = findings.tolerate(summary.read_words(block, SUMMARY_MAGIC, order)) else { return };
        found.extend((block * words.len() as u64..).zip(words).filter(|&(_, count)| count != 0));
    }
    let Some(runs) = runs else { return };
    let counts = summarize(runs, geometry);
    if let Some((expected, found)) = differences(&Vec::from_iter(counts), &found, |word| word.0).next() {
        let what = format!("word {} of the summary", expected.or(found).map_or(0, |word| word.0));
        let [expected, found] = [expected, found].map(|side| side.map_or(0, |word| word.1));
        let place = summary.place(Structure::RealtimeBitmap);
        findings.expect_eq(Code::RealtimeSummary, place, &what, expected, found);
    }
}
