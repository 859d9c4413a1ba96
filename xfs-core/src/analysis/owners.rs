//! Who owns these blocks?

use std::ops::Range;

use super::block_set::{BlockSet, Positions};
use super::derive::derive;
use super::mapping::Mapping;
use crate::addr::{AgBlock, AgNumber, BlockAddr, RtBlock};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::{Tree, TreeKind};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::free_space::FreeExtent;
use crate::trees::owner::Owner;

impl Filesystem {
    /// Every mapping of `blocks`, free space included, clipped to them and in disk order.
    ///
    /// The rmap trees answer where they exist and are sound. Elsewhere, and for realtime blocks,
    /// one pass over all inodes does, so ask about many blocks at once or build an
    /// [`OwnerIndex`](crate::OwnerIndex).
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
        let shares = wanted.by_ag(geometry);
        let ask = |unit: usize| self.ask_ag(shares[unit].0, &shares[unit].1);
        let replies = self.crew(monitor).map("looking up owners", shares.len(), ask)?;

        let (mut parts, mut caveats) = (Vec::new(), Caveats::default());
        let mut to_derive: Vec<_> = wanted.within(geometry.blocks..u64::MAX).collect();
        for reply in replies {
            let reply = reply.report_to(&mut caveats);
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
            if let Some(what) = describe(unowned.within(0..geometry.blocks), geometry) {
                if doubts.is_empty() {
                    caveats.warn(WarningKind::Unowned, format_args!("{what} neither free nor owned"));
                }
                doubts.into_iter().for_each(|doubt| caveats.add_gap(doubt));
            }
            if add_idle_realtime_space(&unowned, geometry, &mut found) {
                parallel::sort_by_key(&mut found, self.volume.threads, &Mapping::sort_key);
            }
        }
        Ok(Answer::new(found, caveats))
    }

    /// What an AG's own trees can tell of `share`.
    fn ask_ag(&self, number: AgNumber, share: &Positions) -> Answer<AgReply> {
        let (geometry, mut caveats, mut mappings) = (self.geometry(), Caveats::default(), Vec::new());
        let free = self.ag(number).and_then(|ag| ag.bno()).and_then(|tree| {
            let to_mapping = |free: &FreeExtent| {
                Mapping::special(BlockAddr::Data(number, free.start), free.len.into(), Owner::Free)
            };
            query(tree, number, share, geometry, to_mapping, &mut mappings)
        });
        let free_count = mappings.len();
        let in_use = share.without(mappings.iter().map(|mapping| mapping.span(geometry)));
        if !self.uses_rmap() {
            caveats.tolerate(free);
            // Even a free block is derived: on a damaged filesystem, a file may map it all the same.
            return Answer::new(AgReply { mappings, unanswered: share.clone() }, caveats);
        }

        let owned = self.ag(number).and_then(|ag| ag.rmap()).and_then(|tree| {
            query(tree, number, share, geometry, |record| Mapping::of_record(number, record), &mut mappings)
        });
        let accounted = owned.and_then(|()| {
            let unaccounted =
                in_use.without(mappings[free_count..].iter().map(|mapping| mapping.span(geometry)));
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
                    Err(error.at(Place::of(Structure::RmapTree).in_ag(number)))
                }
            }
        });
        let Err(error) = accounted else {
            return Answer::new(AgReply { mappings, unanswered: Positions::default() }, caveats);
        };
        caveats
            .warn(WarningKind::RmapDamaged, format_args!("{error}; deriving owners from the inodes instead"));
        caveats.tolerate(free);
        mappings.truncate(free_count);
        Answer::new(AgReply { mappings, unanswered: share.clone() }, caveats)
    }
}

struct AgReply {
    mappings: Vec<Mapping>,
    /// Blocks whose owners have to be derived.
    unanswered: Positions,
}

/// Adds the records of one of an AG's trees that meet `share`, clipped to it, in order of their starts.
fn query<K: TreeKind<Position = AgBlock>>(
    tree: &Tree<K>,
    ag: AgNumber,
    share: &Positions,
    geometry: &Geometry,
    to_mapping: impl Fn(&K::Record) -> Mapping,
    found: &mut Vec<Mapping>,
) -> Result<()> {
    let base = geometry.linear(ag, AgBlock(0));
    for range in share.ranges() {
        let mut keep = |record: Result<K::Record>| {
            let mapping = to_mapping(&record?);
            found.push(mapping.clipped(&mapping.span(geometry), range));
            Ok(())
        };
        if range.end - range.start == u64::from(geometry.ag_len(ag)) {
            tree.scan().try_for_each(&mut keep)?;
        } else {
            let block = |position: u64| AgBlock((position - base) as u32);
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

/// Realtime blocks that no file maps are free, but for the superblock's. Tells whether there were any.
pub(crate) fn add_idle_realtime_space(
    unowned: &Positions,
    geometry: &Geometry,
    found: &mut Vec<Mapping>,
) -> bool {
    let (section, before) = (&geometry.realtime, found.len());
    if unowned.within(geometry.blocks..u64::MAX).next().is_none() {
        return false;
    }
    let reserved = RtBlock(if section.has_superblock { section.extent_blocks.into() } else { 0 });
    let mut add = |start: RtBlock, end: RtBlock, owner: Owner| {
        if start < end {
            unowned.clip(Mapping::special(BlockAddr::Realtime(start), end - start, owner), geometry, found);
        }
    };
    add(RtBlock(0), reserved, Owner::Fs);
    for group in (0..section.group_count).map(|group| section.group(group)) {
        add(group.start.max(reserved), group.end, Owner::Free);
    }
    found.len() > before
}
