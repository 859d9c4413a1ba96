//! Who owns these blocks?

use std::ops::Range;

use super::block_set::{BlockSet, Positions};
use super::derive::derive;
use super::mapping::Mapping;
use crate::addr::{AgBlock, BlockAddr, GroupNumber};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::{Tree, TreeKind};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::{Filesystem, Group, GroupKind};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::free_space::FreeExtent;
use crate::trees::owner::Owner;
use crate::trees::rmap::RmapRecord;

impl Filesystem {
    /// Every mapping of `blocks`, free space included, clipped to them and in disk order.
    ///
    /// The rmap trees answer where they exist and are sound. Elsewhere one pass over all inodes
    /// does, so ask about many blocks at once or build an [`OwnerIndex`](crate::OwnerIndex).
    ///
    /// While the filesystem is mounted read-write, only the kernel knows what is free. Blocks that the
    /// disk lists as free are then left out, with a gap.
    pub fn owners(&self, blocks: &BlockSet<'_>, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<Mapping>>> {
        let answer = self.owners_at(&blocks.sorted_for(self.geometry())?, monitor)?;
        let (mut found, mut caveats) = answer.into_parts();
        if self.is_mounted() {
            let free = found.iter().filter(|mapping| mapping.owner == Owner::Free);
            if let Some(what) = describe(free.map(|mapping| mapping.span(self.geometry())), self.geometry()) {
                let message = format_args!("{what} not yet owned on disk, and may be in use by the mount");
                caveats.add_gap(Error::new(ErrorKind::NoData, message));
            }
            found.retain(|mapping| mapping.owner != Owner::Free);
        }
        Ok(Answer::new(found, caveats))
    }

    pub(crate) fn owners_at(
        &self,
        wanted: &Positions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Mapping>>> {
        let geometry = self.geometry();
        let shares = wanted.by_group(geometry);
        let ask =
            |unit: usize| self.group(shares[unit].0).map(|group| self.ask_group(group, &shares[unit].1));
        let replies = self.thread_pool(monitor).map("looking up owners", shares.len(), ask)?;

        let (mut parts, mut caveats) = (Vec::new(), Caveats::default());
        let ungrouped = wanted.within(geometry.blocks..u64::MAX).filter(|_| geometry.rt_group_count == 0);
        let mut to_derive: Vec<_> = ungrouped.collect();
        for reply in replies {
            let reply = reply?.report_to(&mut caveats);
            to_derive.extend_from_slice(reply.unanswered.ranges());
            parts.push(reply.mappings);
        }
        let mut doubts = Vec::new();
        if !to_derive.is_empty() {
            parts.push(
                derive(self, &Positions::new(to_derive), &mut doubts, monitor)?.report_to(&mut caveats),
            );
        }
        let mut found = parallel::concat(parts);
        parallel::sort_by_key(&mut found, self.volume.threads, &Mapping::sort_key);

        // After a gap, a block without an owner may have one that could not be read.
        if !caveats.is_partial() {
            let unowned = wanted.without(found.iter().map(|mapping| mapping.span(geometry)));
            // Where no tree or bitmap lists the free blocks, they are those that nobody owns.
            let listed = |(group, _): &&(GroupNumber, Positions)| lists_free_space(*group, geometry);
            let spans = shares.iter().filter(listed).map(|&(group, _)| geometry.group_span(group));
            if let Some(what) = describe(spans.flat_map(|span| unowned.within(span)), geometry) {
                if doubts.is_empty() {
                    caveats.warn(WarningKind::Unowned, format_args!("{what} neither free nor owned"));
                }
                doubts.into_iter().for_each(|doubt| caveats.add_gap(doubt));
            }
            let has_bitmaps = geometry.rt_group_count > 0 && !geometry.has(Feature::Zoned);
            if !has_bitmaps && add_idle_realtime_space(&unowned, geometry, &mut found) {
                parallel::sort_by_key(&mut found, self.volume.threads, &Mapping::sort_key);
            }
        }
        Ok(Answer::new(found, caveats))
    }

    /// What a group's own trees can tell of `share`.
    fn ask_group(&self, group: Group<'_>, share: &Positions) -> Answer<GroupReply> {
        let (geometry, mut caveats, mut mappings) = (self.geometry(), Caveats::default(), Vec::new());
        let (number, free) = (group.number(), free_space(group, share, &mut mappings));
        let free_count = mappings.len();
        let in_use = share.without(mappings.iter().map(|mapping| mapping.span(geometry)));
        if !self.uses_rmap() {
            caveats.tolerate(free);
            // Even a free block is derived: on a damaged filesystem, a file may map it all the same.
            return Answer::new(GroupReply { mappings, unanswered: share.clone() }, caveats);
        }

        let owned = group.rmap().and_then(|tree| {
            let to_mapping = |record: &RmapRecord| {
                Mapping::of_record_at(geometry.block_addr(number, record.start), record)
            };
            query(tree, number, share, geometry, to_mapping, &mut mappings)
        });
        let accounted = owned.and_then(|()| {
            let unaccounted =
                in_use.without(mappings[free_count..].iter().map(|mapping| mapping.span(geometry)));
            if !lists_free_space(number, geometry) {
                return expect_used_in_zone(group, share, &unaccounted);
            }
            match describe(unaccounted.ranges().iter().cloned(), geometry) {
                None => Ok(()),
                // The rmap tree may well be right that nobody owns them.
                Some(_) if free.is_err() => {
                    caveats.tolerate(free.clone());
                    Ok(())
                }
                Some(_) if self.awaits_replay() => Ok(()),
                Some(what) => {
                    let error =
                        Error::new(ErrorKind::Damaged, format_args!("{what} in use without a record"));
                    Err(error.at(Place::of(Structure::RmapTree).in_group(number)))
                }
            }
        });
        let Err(error) = accounted else {
            return Answer::new(GroupReply { mappings, unanswered: Positions::default() }, caveats);
        };
        caveats
            .warn(WarningKind::RmapDamaged, format_args!("{error}; deriving owners from the inodes instead"));
        caveats.tolerate(free);
        mappings.truncate(free_count);
        Answer::new(GroupReply { mappings, unanswered: share.clone() }, caveats)
    }
}

struct GroupReply {
    mappings: Vec<Mapping>,
    /// Blocks whose owners have to be derived.
    unanswered: Positions,
}

fn lists_free_space(group: GroupNumber, geometry: &Geometry) -> bool {
    matches!(group, GroupNumber::Ag(_)) || !geometry.has(Feature::Zoned)
}

/// Adds what the group lists as free in `share`: an AG in a tree, a realtime group in its bitmap.
fn free_space(group: Group<'_>, share: &Positions, found: &mut Vec<Mapping>) -> Result<()> {
    let (geometry, number) = (group.fs.geometry(), group.number());
    let free =
        |start: AgBlock, len: u64| Mapping::special(geometry.block_addr(number, start), len, Owner::Free);
    match group.kind {
        GroupKind::Ag(ag) => {
            let to_mapping = |extent: &FreeExtent| free(extent.start, extent.len.into());
            query(ag.bno()?, number, share, geometry, to_mapping, found)
        }
        GroupKind::Realtime(realtime) if lists_free_space(number, geometry) => {
            let base = geometry.group_span(number).start;
            let asked: Vec<_> =
                share.ranges().iter().map(|range| range.start - base..range.end - base).collect();
            let runs = realtime.free_in_bitmap(&asked)?;
            found.extend(runs.into_iter().map(|run| free(AgBlock(run.start as u32), run.end - run.start)));
            Ok(())
        }
        GroupKind::Realtime(_) => Ok(()),
    }
}

/// All that can confirm a zone's rmap tree is its count of used blocks, and that only for the whole zone.
fn expect_used_in_zone(zone: Group<'_>, share: &Positions, unowned: &Positions) -> Result<()> {
    if share.ranges() != [zone.fs.geometry().group_span(zone.number())] || zone.fs.awaits_replay() {
        return Ok(());
    }
    let unowned: u64 = unowned.ranges().iter().map(|range| range.end - range.start).sum();
    let rule = expect_eq("blocks that have a record", zone.used_blocks()?, zone.blocks() - unowned as u32);
    rule.map_err(|error| error.at(Place::of(Structure::RmapTree).in_group(zone.number())))
}

/// Adds the records of one of a group's trees that meet `share`, clipped to it, in order of their starts.
fn query<K: TreeKind<Position = AgBlock>>(
    tree: &Tree<K>,
    group: GroupNumber,
    share: &Positions,
    geometry: &Geometry,
    to_mapping: impl Fn(&K::Record) -> Mapping,
    found: &mut Vec<Mapping>,
) -> Result<()> {
    let span = geometry.group_span(group);
    for range in share.ranges() {
        let mut keep = |record: Result<K::Record>| {
            let mapping = to_mapping(&record?);
            found.push(mapping.clipped(&mapping.span(geometry), range));
            Ok(())
        };
        if *range == span {
            tree.scan().try_for_each(&mut keep)?;
        } else {
            let block = |position: u64| AgBlock((position - span.start) as u32);
            tree.overlapping(block(range.start)..=block(range.end - 1)).try_for_each(&mut keep)?;
        }
    }
    Ok(())
}

/// Reads as "3 blocks from 0/12 on are", or is `None` without any.
fn describe(mut ranges: impl Iterator<Item = Range<u64>>, geometry: &Geometry) -> Option<String> {
    let first = ranges.next()?;
    let start = geometry.at_position(first.start);
    Some(match ranges.chain([first]).map(|range| range.end - range.start).sum::<u64>() {
        1 => format!("block {start} is"),
        count => format!("{count} blocks from {start} on are"),
    })
}

/// Realtime blocks that no file maps are free. Tells whether there were any.
pub(crate) fn add_idle_realtime_space(
    unowned: &Positions,
    geometry: &Geometry,
    found: &mut Vec<Mapping>,
) -> bool {
    let (section, before) = (&geometry.realtime, found.len());
    if unowned.within(geometry.blocks..u64::MAX).next().is_none() {
        return false;
    }
    for group in (0..section.group_count).map(|group| section.group(group)) {
        let all = Mapping::special(BlockAddr::Realtime(group.start), group.end - group.start, Owner::Free);
        unowned.clip(all, geometry, found);
    }
    found.len() > before
}
