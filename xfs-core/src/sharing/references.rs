//! Who else holds some blocks: from the refcount and rmap trees, or from a pass over the inodes.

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
use crate::fs::{Filesystem, Group};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::owner::MappingFlags;
use crate::trees::refcount::{RefcountKey, RefcountRecord};
use crate::trees::rmap::RmapRecord;

/// Blocks that each have `refcount` mappings.
#[derive(Clone)]
pub(super) struct Counted {
    pub span: Range<u64>,
    pub refcount: u32,
}

/// The refcount records that meet `wanted`, in disk order, and perhaps some between them.
pub(super) fn refcounts(
    fs: &Filesystem,
    wanted: &Footprint,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<Counted>> {
    if !fs.geometry().has(Feature::Reflink) {
        return Ok(Vec::new());
    }
    in_each_group(fs, "reading reference counts", wanted, monitor, |group, base, share| {
        let mut found = Vec::new();
        let keep = |record: RefcountRecord| {
            let start = base + u64::from(record.start.0);
            found.push(Counted { span: start..start + u64::from(record.len), refcount: record.refcount });
        };
        visit_meeting(group.refcount()?, base, share, RefcountKey::shared, keep).map(|()| found)
    })
}

/// The file data that the rmap trees record in `wanted`.
pub(super) fn runs_in_rmap(
    fs: &Filesystem,
    wanted: &Footprint,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<(Ino, Run)>> {
    in_each_group(fs, "looking up owners", wanted, monitor, |group, base, share| {
        let mut found = Vec::new();
        let keep = |record: RmapRecord| {
            let run = Run::new(record.offset().0, base + u64::from(record.start.0), record.len.into(), false);
            let is_data = record.flags() == MappingFlags::default();
            found.extend(
                record.owner().ino().filter(|_| is_data && wanted.meets(run.span())).map(|ino| (ino, run)),
            );
        };
        visit_meeting(group.rmap()?, base, share, |block| block, keep).map(|()| found)
    })
}

/// The runs that meet `wanted`, of every regular file that is not `known` already.
pub(super) fn runs_in_inodes(
    fs: &Filesystem,
    wanted: &Footprint,
    known: impl Fn(Ino) -> bool + Sync,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<(Ino, Run)>>> {
    let scanned = scan_inodes(fs, monitor, Vec::new, |found, inode, caveats: &mut Caveats| {
        if inode.file_type() == FileType::File && !known(inode.ino()) {
            inode.visit_runs(|run| {
                found.extend(
                    caveats
                        .tolerate(run)
                        .filter(|run| wanted.meets(run.span()))
                        .map(|run| (inode.ino(), run)),
                );
            });
        }
    })?;
    let (parts, caveats) = scanned.into_parts();
    Ok(Answer::new(parallel::concat(parts), caveats))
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

/// Joins what `ask` finds in each group that `wanted` touches, given the group, its first position and its share.
fn in_each_group<T: Send>(
    fs: &Filesystem,
    stage: &'static str,
    wanted: &Footprint,
    monitor: &mut Monitor<'_>,
    ask: impl Fn(Group<'_>, u64, &Positions) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    let shares = wanted.positions().by_group(fs.geometry());
    let replies = fs.thread_pool(monitor).map(stage, shares.len(), |unit| {
        let (number, share) = &shares[unit];
        ask(fs.group(*number)?, fs.geometry().group_span(*number).start, share)
    })?;
    replies.into_iter().try_fold(Vec::new(), |mut all, reply| {
        if all.is_empty() {
            return reply;
        }
        all.append(&mut reply?);
        Ok(all)
    })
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
