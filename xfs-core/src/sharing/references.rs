//! Who else maps some blocks: from the refcount and rmap trees, or from a pass over the inodes.
//!
//! `usage` and `who_shares` ask the trees first, and fall back on the inodes where a tree is
//! missing or damaged.

use std::ops::Range;

use super::footprint::Footprint;
use super::layout::Run;
use crate::addr::{AgBlock, Ino};
use crate::analysis::{Positions, scan_inodes};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::{Tree, TreeKind};
use crate::error::{ErrorKind, Result};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::realtime::GroupFile;
use crate::fs::{Filesystem, Group, GroupKind};
use crate::monitor::Monitor;
use crate::trees::owner::MappingFlags;
use crate::trees::refcount::{RefcountKey, RefcountRecord};
use crate::trees::rmap::RmapRecord;

/// Blocks that each have `refcount` mappings.
#[derive(Clone)]
pub(super) struct RefcountSpan {
    pub span: Range<u64>,
    pub refcount: u32,
}

/// The refcount records that meet `wanted`, in disk order, and perhaps some between them.
pub(super) fn refcounts(
    fs: &Filesystem,
    wanted: &Footprint,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<RefcountSpan>> {
    if !fs.geometry().has(Feature::Reflink) {
        return Ok(Vec::new());
    }
    let parts = in_each_group(fs, "reading reference counts", wanted, monitor, |group, base, share| {
        let mut found = Vec::new();
        let keep = |record: RefcountRecord| {
            let start = base + u64::from(record.start.0);
            found
                .push(RefcountSpan { span: start..start + u64::from(record.len), refcount: record.refcount });
        };
        visit_meeting(group.refcount()?, base, share, RefcountKey::shared, keep).map(|()| found)
    })?;
    let join = |mut all: Vec<_>, mut more| {
        all.append(&mut more);
        all
    };
    Ok(parts.into_iter().reduce(join).unwrap_or_default())
}

/// Visits the file data that the rmap trees record in `wanted`, in disk order, with a state for each group.
///
/// It may visit other runs too. `counts` are the sorted reference counts of `wanted`.
pub(super) fn visit_rmap_runs<S: Send>(
    fs: &Filesystem,
    (wanted, counts): (&Footprint, &[RefcountSpan]),
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, Ino, Run) + Sync,
) -> Result<Vec<S>> {
    in_each_group(fs, "looking up owners", wanted, monitor, |group, base, share| {
        let keep = |state: &mut S, record: RmapRecord| {
            if let Some(ino) = record.owner().ino().filter(|_| record.flags() == MappingFlags::default()) {
                let position = base + u64::from(record.start.0);
                visit(state, ino, Run::new(record.offset().0, position, record.len.into(), false));
            }
        };
        let (tree, mut state) = (group.rmap()?, new_state());
        if is_worth_a_scan(group, counts) {
            if tree.scan().visit(usize::MAX, |record| keep(&mut state, record)).is_ok() {
                return Ok(state);
            }
            // The damage may lie in a part of the tree that the queries do not need.
            state = new_state();
        }
        visit_meeting(tree, base, share, |block| block, |record| keep(&mut state, record)).map(|()| state)
    })
}

/// Whether queries would read so much of a large rmap tree that a scan, which leaves the cache alone, is better.
///
/// Each reference in `counts` has an rmap record, though one record may serve several counts.
fn is_worth_a_scan(group: Group<'_>, counts: &[RefcountSpan]) -> bool {
    const MIN_REFERENCES: u64 = 1 << 14;
    /// About an eighth of the records in a leaf of 4 KiB.
    const REFERENCES_PER_BLOCK: u64 = 16;
    let span = group.fs.geometry().group_span(group.number());
    let first_at = |position: u64| counts.partition_point(|count| count.span.start < position);
    let in_group = &counts[first_at(span.start)..first_at(span.end)];
    let references: u64 = in_group.iter().map(|count| u64::from(count.refcount)).sum();
    let tree_blocks = || match group.kind {
        GroupKind::Ag(ag) => ag.agf().map(|agf| agf.rmap_blocks.get().into()),
        GroupKind::Realtime(group) => group.file(GroupFile::Rmap).map(|inode| inode.metadata().blocks),
    };
    references >= MIN_REFERENCES
        && tree_blocks().is_ok_and(|blocks| references / REFERENCES_PER_BLOCK >= blocks)
}

/// Visits each regular file that is not `known` already with its runs that meet `wanted`, if it has any.
///
/// This is one pass over all inodes, with a state for each thread.
pub(super) fn scan_runs<S: Send>(
    fs: &Filesystem,
    wanted: &Footprint,
    known: impl Fn(Ino) -> bool + Sync,
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, Ino, &mut [Run]) + Sync,
) -> Result<Answer<Vec<S>>> {
    scan_inodes(fs, monitor, new_state, |state, inode, caveats: &mut Caveats| {
        let mut runs = Vec::new();
        if inode.file_type() == FileType::File && !known(inode.ino()) {
            inode.visit_runs(|run| runs.extend(caveats.tolerate(run).filter(|run| wanted.meets(run.span()))));
        }
        if !runs.is_empty() {
            visit(state, inode.ino(), &mut runs);
        }
    })
}

/// Turns a tree's failure into a warning, since the inodes can answer in its place.
pub(super) fn or_scan<T>(reply: Result<T>, kind: WarningKind, caveats: &mut Caveats) -> Result<Option<T>> {
    match reply {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
        Err(error) => {
            caveats.warn(kind, format_args!("{error}; reading all inodes instead"));
            Ok(None)
        }
    }
}

/// What `ask` finds in each group that `wanted` touches, given the group, its first position and its share.
fn in_each_group<T: Send>(
    fs: &Filesystem,
    stage: &'static str,
    wanted: &Footprint,
    monitor: &mut Monitor<'_>,
    ask: impl Fn(Group<'_>, u64, &Positions) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let shares = wanted.positions().by_group(fs.geometry());
    let replies = fs.thread_pool(monitor).map(stage, shares.len(), |unit| {
        let (number, share) = &shares[unit];
        ask(fs.group(*number)?, fs.geometry().group_span(*number).start, share)
    })?;
    replies.into_iter().collect()
}

/// Visits each record that meets `share` once, in order.
///
/// A long record is found again by each range that it meets. Once such repeats outweigh the new
/// records, the remaining ranges are asked about as one, which visits those between them too.
fn visit_meeting<K: TreeKind>(
    tree: &Tree<K>,
    base: u64,
    share: &Positions,
    position_of: impl Fn(AgBlock) -> K::Position,
    mut visit: impl FnMut(K::Record),
) -> Result<()> {
    const FREE_REPEATS: i64 = 4096;
    let position = |block: u64| position_of(AgBlock((block - base) as u32));
    let Some(final_block) = share.ranges().last().map(|range| range.end - 1) else { return Ok(()) };
    let (mut asked_through, mut credit) = (None, FREE_REPEATS);
    for range in share.ranges() {
        let last = if credit > 0 { range.end - 1 } else { final_block };
        for record in tree.overlapping(position(range.start)..=position(last)) {
            let record = record?;
            if asked_through.is_some_and(|asked| K::position(K::key(&record)) <= asked) {
                credit -= 1;
            } else {
                credit += 1;
                visit(record);
            }
        }
        if last == final_block {
            break;
        }
        asked_through = Some(position(last));
    }
    Ok(())
}
