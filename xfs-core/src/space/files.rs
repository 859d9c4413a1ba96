//! The inodes' share of the data device, with each shared block counted once.
//!
//! The mappings of all files are added up, and the refcount trees tell how many of them are repeats.
//! Two kinds of mapping are remembered instead, since a sum cannot settle them:
//!
//! - Those of unlinked clones. A block is theirs only if its reference count leaves no other holder.
//! - Those of clones in an AG whose refcount tree is unreadable. They are counted as a set.

use std::ops::Range;

use super::report::{SpaceTally, SpaceUse};
use crate::addr::{AgNumber, BlockAddr};
use crate::analysis::{Mapping, Positions, scan_inodes};
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::format::inode::FLAG2_REFLINK;
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::refcount::RefcountKey;

/// Adds what the inodes hold to `tally`, whose `repeats` are those of the AGs that are not `without_refcounts`.
pub(super) fn count_files(
    fs: &Filesystem,
    without_refcounts: &[AgNumber],
    tally: &mut SpaceTally,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<()>> {
    let of_inode = |files: &mut Files, inode: &Inode<'_>, caveats: &mut Caveats| {
        files.add(inode, without_refcounts, caveats);
    };
    let (parts, mut caveats) = scan_inodes(fs, monitor, Files::default, of_inode)?.into_parts();
    parts.iter().for_each(|part| tally.absorb(&part.tally));
    let (unlinked, uncounted): (Vec<_>, Vec<_>) =
        parts.into_iter().map(|part| (part.of_unlinked_clones, part.without_refcounts)).unzip();

    // The unlinked clones count as data until it is known which blocks are theirs alone.
    tally.remove(SpaceUse::Data, tally.repeats);
    let theirs = caveats.tolerate(held_only_by(fs, &parallel::concat(unlinked))).unwrap_or(0);
    tally.remove(SpaceUse::Data, theirs);
    tally.add(SpaceUse::Unlinked, theirs);

    let uncounted = parallel::concat(uncounted);
    let mapped = length_of(&uncounted);
    let distinct = length_of(Positions::new(uncounted).ranges());
    tally.add(SpaceUse::Data, distinct);
    tally.repeats = tally.repeats.saturating_add(mapped - distinct);
    Ok(Answer::new((), caveats))
}

fn length_of(spans: &[Range<u64>]) -> u64 {
    spans.iter().map(|span| span.end - span.start).sum()
}

/// What one thread has seen.
#[derive(Default)]
struct Files {
    tally: SpaceTally,
    of_unlinked_clones: Vec<Range<u64>>,
    without_refcounts: Vec<Range<u64>>,
}

impl Files {
    fn add(&mut self, inode: &Inode<'_>, without_refcounts: &[AgNumber], caveats: &mut Caveats) {
        let (geometry, core) = (inode.geometry(), inode.core());
        let whole = match inode.is_internal() {
            true => Some(SpaceUse::MetadataFiles),
            false => (core.link_count() == 0).then_some(SpaceUse::Unlinked),
        };
        let (is_clone, end) =
            (core.has_flag2(FLAG2_REFLINK), inode.size().div_ceil(geometry.block_size.into()));
        inode.visit_mappings(|mapping| {
            let Some(mapping @ Mapping { start: BlockAddr::Data(ag, _), len, flags, .. }) =
                caveats.tolerate(mapping)
            else {
                return;
            };
            let may_be_shared = is_clone && !(flags.attr || flags.bmbt || flags.unwritten);
            if may_be_shared && without_refcounts.binary_search(&ag).is_ok() {
                return self.without_refcounts.push(mapping.span(geometry));
            }
            let kind = match (whole, inode.file_type()) {
                (Some(SpaceUse::Unlinked), _) if may_be_shared => {
                    self.of_unlinked_clones.push(mapping.span(geometry));
                    SpaceUse::Data
                }
                (Some(kind), _) => kind,
                _ if flags.bmbt => SpaceUse::ExtentTrees,
                _ if flags.attr => SpaceUse::Attributes,
                (_, FileType::Dir) => SpaceUse::Directories,
                (_, FileType::Symlink) => SpaceUse::Symlinks,
                _ => {
                    let within = end.saturating_sub(mapping.offset.0).min(len);
                    self.tally.add(SpaceUse::Preallocated, len - within);
                    return self
                        .tally
                        .add(if flags.unwritten { SpaceUse::Unwritten } else { SpaceUse::Data }, within);
                }
            };
            self.tally.add(kind, len);
        });
    }
}

/// The number of blocks of the data device that have no mapping but some of `spans`.
fn held_only_by(fs: &Filesystem, spans: &[Range<u64>]) -> Result<u64> {
    let mut edges: Vec<(u64, i64)> =
        spans.iter().flat_map(|span| [(span.start, 1), (span.end, -1)]).collect();
    edges.sort_unstable();
    let (mut mappings, mut blocks) = (0, 0);
    for pair in edges.windows(2) {
        let (start, end) = (pair[0].0, pair[1].0);
        mappings += pair[0].1;
        if mappings == 0 || start == end {
            continue;
        }
        // Every block from `start` to `end` is in the same number of spans, and so in one AG.
        let (ag, first) = fs.geometry().split_linear(start);
        let after = first + (end - start) as u32;
        let keys = RefcountKey::shared(first)..=RefcountKey::shared(first + (end - start - 1) as u32);
        blocks += end - start;
        for record in fs.ag(ag)?.refcount()?.overlapping(keys) {
            let record = record?;
            if i64::from(record.refcount) > mappings {
                blocks -= u64::from((record.start + record.len).min(after) - record.start.max(first));
            }
        }
    }
    Ok(blocks)
}
