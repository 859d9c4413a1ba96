//! Finding which blocks of a deleted file have been used again since.
//!
//! **Problem.** Being free now proves nothing, since a later file may have come and gone.
//!
//! **Rule.** Every known use of a block is a *claim*: by today's owners, by other deleted files, and by each
//! fork and metadata block in the log. A claim that lasts until the file's release, or beyond, has
//! overwritten it.
//!
//! ```text
//! time -->      file A |=======| released
//! claim 1  |====|                                 ended before: harmless
//! claim 2                           |====|        A's data is gone, though the block is free today
//! ```
//!
//! The exception is a reflinked copy that had the block before the release and has not changed since. Once
//! the other sharer is gone, a write goes in place, so any later change counts as reuse.
//!
//! Claims and extents are sorted by block and compared in one sweep.

use std::collections::HashMap;
use std::ops::Range;

use super::extent_records::span;
use super::life::Life;
use super::maps::Map;
use super::search::Evidence;
use crate::addr::Ino;
use crate::answer::Answer;
use crate::error::Result;
use crate::format::inode::{Dinode, FLAG2_REFLINK};
use crate::monitor::Monitor;
use crate::range_set::RangeSet;
use crate::remains::{Moment, NOW};
use crate::trees::owner::Owner;

/// What has become of one file's blocks.
#[derive(Default)]
pub(super) struct Verdict {
    /// As offsets in the file.
    pub reused: RangeSet,
    /// Who has some of them today could not be found out.
    pub is_unsure: bool,
}

struct Claim<'a> {
    blocks: Range<u64>,
    holder: Holder<'a>,
    since: Moment,
    until: Moment,
}

#[derive(Clone, Copy)]
enum Holder<'a> {
    Metadata,
    /// The data of a file that is in use.
    Current(Ino),
    Logged(&'a Life),
    /// The last map of a deleted file.
    Deleted(&'a Life),
}

/// A verdict for each of `maps`.
pub(super) fn judge(
    evidence: &Evidence<'_>,
    maps: &[Map<'_>],
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<Verdict>>> {
    let (fs, geometry) = (evidence.fs, evidence.fs.geometry());
    let (mut claims, mut extents, mut asked) = (Vec::new(), Vec::new(), fs.block_set());
    for (index, map) in maps.iter().enumerate() {
        for extent in &map.extents {
            let (blocks, holder) = (span(extent, geometry), Holder::Deleted(map.life));
            asked.add_positions(blocks.clone());
            extents.push((blocks.clone(), index, extent.offset.0));

            claims.push(Claim { blocks, holder, since: 0, until: map.life.released() });
        }
    }
    for ((blocks, ino), &(since, until)) in &evidence.claims.0 {
        let holder =
            ino.and_then(|ino| evidence.lives.at(ino, until)).map_or(Holder::Metadata, Holder::Logged);
        claims.push(Claim { blocks: blocks.clone(), holder, since, until });
    }
    let (owners, caveats) =
        if extents.is_empty() { Default::default() } else { fs.owners(&asked, monitor)?.into_parts() };
    let accounted = RangeSet::new(owners.iter().map(|mapping| mapping.span(geometry)).collect());
    for mapping in owners {
        let holder = match mapping.owner {
            Owner::Free => continue,
            Owner::Inode(ino) if !mapping.flags.attr && !mapping.flags.bmbt => Holder::Current(ino),
            _ => Holder::Metadata,
        };
        claims.push(Claim { blocks: mapping.span(geometry), holder, since: 0, until: NOW });
    }

    let (mut reused, mut unsure) = (vec![Vec::new(); maps.len()], vec![false; maps.len()]);
    let mut current: HashMap<Ino, Option<Dinode>> = HashMap::new();
    claims.sort_unstable_by_key(|claim| claim.blocks.start);
    extents.sort_unstable_by_key(|extent| extent.0.start);
    let mut reached = 0;
    let (mut coming, mut open) = (claims.iter().peekable(), Vec::<&Claim<'_>>::new());
    for (done, (blocks, index, offset)) in extents.iter().enumerate() {
        if done % 1024 == 0 {
            monitor.report("looking for reused blocks", done as u64, extents.len() as u64)?;
        }
        open.extend(std::iter::from_fn(|| coming.next_if(|claim| claim.blocks.start < blocks.end)));
        if std::mem::replace(&mut reached, blocks.start) < blocks.start {
            open.retain(|claim| claim.blocks.end > blocks.start);
        }
        for claim in open.iter().filter(|claim| claim.blocks.start < blocks.end) {
            let core_of = |ino| {
                *current.entry(ino).or_insert_with(|| fs.linked_inode(ino).ok().map(|inode| *inode.core()))
            };
            if claim.is_later_than(maps[*index].life) && !claim.is_shared_with(maps[*index].life, core_of) {
                let in_file =
                    |position: u64| offset + (position.clamp(blocks.start, blocks.end) - blocks.start);
                reused[*index].push(in_file(claim.blocks.start)..in_file(claim.blocks.end));
                // The whole extent is lost, so stop: thousands of short-lived files may have claimed the same
                // blocks.
                if claim.blocks.start <= blocks.start && blocks.end <= claim.blocks.end {
                    break;
                }
            }
        }
        unsure[*index] |= accounted.within(blocks.clone()).next().as_ref() != Some(blocks);
    }
    let verdict = |(reused, is_unsure)| Verdict { reused: RangeSet::new(reused), is_unsure };
    Ok(Answer::new(reused.into_iter().zip(unsure).map(verdict).collect(), caveats))
}

impl Claim<'_> {
    fn is_later_than(&self, life: &Life) -> bool {
        match self.holder {
            Holder::Logged(other) | Holder::Deleted(other) if std::ptr::eq(other, life) => false,
            // Before the log's beginning, only the clock gives an order.
            Holder::Deleted(other) => (self.until, other.last_time()) >= (life.released(), life.last_time()),
            _ => self.until >= life.released(),
        }
    }

    fn is_shared_with(&self, life: &Life, core_of: impl FnOnce(Ino) -> Option<Dinode>) -> bool {
        let (core, last_write) = match self.holder {
            _ if !life.may_share() => return false,
            Holder::Metadata => return false,
            Holder::Current(ino) => (core_of(ino), None),
            Holder::Logged(other) | Holder::Deleted(other) => {
                (other.state.map(|state| state.core), other.end.map(|end| end.mtime))
            }
        };
        let had_it_before = self.since < life.released().max(1);
        core.is_some_and(|core| {
            let last_change = Some(core.timestamp(core.ctime)).max(last_write);
            had_it_before && core.has_flag2(FLAG2_REFLINK) && last_change < life.last_time()
        })
    }
}
