//! What one group's own trees say about the owners of its blocks: the first step of `owners`.
//!
//! The rmap tree is believed only if it and the free-space tree together account for every block
//! that was asked about. Otherwise the group is left to `derive`.

use std::ops::Range;

use super::block_set::Positions;
use super::inode_set::InodeSetBuilder;
use super::mapping::Mapping;
use super::packed_mapping::PackedMapping;
use crate::addr::{AgBlock, GroupNumber};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::{Tree, TreeKind};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::{Group, GroupKind};
use crate::range_set::push_joined;
use crate::trees::free_space::FreeExtent;
use crate::trees::owner::Owner;
use crate::trees::rmap::RmapRecord;

/// What to do with the rmap records of a group that is asked about as a whole.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WholeGroups {
    Keep,
    /// Verify them and note their inodes. The caller will scan the tree again.
    Verify,
}

pub(super) struct GroupOwners {
    /// Free space, and the rmap records that were kept.
    pub mappings: Vec<PackedMapping>,
    /// The blocks that the trees account for, or `None` if their owners have to be derived.
    pub accounted: Option<Positions>,
    /// Set if the rmap records were not kept: the inodes that they name.
    pub inodes_in_rmap: Option<InodeSetBuilder>,
}

/// Asks the trees of `group` about `share`, which lies in it.
pub(super) fn ask_group(group: Group<'_>, share: &Positions, whole: WholeGroups) -> Answer<GroupOwners> {
    let (fs, number, mut caveats) = (group.fs, group.number(), Caveats::default());
    let (geometry, mut mappings) = (fs.geometry(), Vec::new());
    let free = visit_free_space(group, share, |free| mappings.push(PackedMapping::new(free, geometry)));
    let free_count = mappings.len();

    if fs.uses_rmap() {
        let in_use = share.without(mappings.iter().map(PackedMapping::span));
        let is_whole = share.ranges() == [geometry.group_span(number)];
        let mut inodes = (is_whole && whole == WholeGroups::Verify).then(InodeSetBuilder::default);
        let mapped = visit_rmap(group, share, |mapping| match (&mut inodes, mapping.owner) {
            (None, _) => mappings.push(PackedMapping::new(mapping, geometry)),
            (Some(inodes), Owner::Inode(ino)) => inodes.insert(ino),
            (Some(_), _) => {}
        });
        let accounted = mapped.and_then(|mapped| {
            let unaccounted = in_use.without(mapped);
            if !lists_free_space(number, geometry) {
                expect_used_in_zone(group, is_whole, &unaccounted)?;
            } else if let Some(what) = describe(unaccounted.ranges().iter().cloned(), geometry) {
                if let Err(error) = &free {
                    // The rmap tree may well be right that nobody owns them.
                    caveats.add_gap(error.clone());
                } else if !fs.awaits_replay() {
                    let error =
                        Error::new(ErrorKind::Damaged, format_args!("{what} in use without a record"));
                    return Err(error.at(Place::of(Structure::RmapTree).in_group(number)));
                }
            }
            Ok(share.without(unaccounted.ranges().iter().cloned()))
        });
        match accounted {
            Ok(accounted) => {
                let owners = GroupOwners { mappings, accounted: Some(accounted), inodes_in_rmap: inodes };
                return Answer::new(owners, caveats);
            }
            Err(error) => {
                let message = format_args!("{error}; deriving owners from the inodes instead");
                caveats.warn(WarningKind::RmapDamaged, message);
                mappings.truncate(free_count);
            }
        }
    }
    // Even a free block is derived: on a damaged filesystem, a file may map it all the same.
    caveats.tolerate(free);
    Answer::new(GroupOwners { mappings, accounted: None, inodes_in_rmap: None }, caveats)
}

/// A zone has neither a free-space tree nor a bitmap.
pub(super) fn lists_free_space(group: GroupNumber, geometry: &Geometry) -> bool {
    matches!(group, GroupNumber::Ag(_)) || !geometry.has(Feature::Zoned)
}

/// Visits what the group lists as free in `share`: an AG in its bnobt, a realtime group in its bitmap.
fn visit_free_space(group: Group<'_>, share: &Positions, mut visit: impl FnMut(Mapping)) -> Result<()> {
    let (geometry, number) = (group.fs.geometry(), group.number());
    let free =
        |start: AgBlock, len: u64| Mapping::special(geometry.block_addr(number, start), len, Owner::Free);
    match group.kind {
        GroupKind::Ag(ag) => {
            query(group, ag.bno()?, share, |extent: &FreeExtent| free(extent.start, extent.len.into()), visit)
        }
        GroupKind::Realtime(realtime) if lists_free_space(number, geometry) => {
            let base = geometry.group_span(number).start;
            let asked: Vec<_> =
                share.ranges().iter().map(|range| range.start - base..range.end - base).collect();
            for run in realtime.free_in_bitmap(&asked)? {
                visit(free(AgBlock(run.start as u32), run.end - run.start));
            }
            Ok(())
        }
        GroupKind::Realtime(_) => Ok(()),
    }
}

/// Visits the rmap records in `share`, and returns the sorted runs of blocks that they cover.
fn visit_rmap(
    group: Group<'_>,
    share: &Positions,
    mut visit: impl FnMut(Mapping),
) -> Result<Vec<Range<u64>>> {
    let (geometry, number, mut covered) = (group.fs.geometry(), group.number(), Vec::new());
    let to_mapping =
        |record: &RmapRecord| Mapping::of_record_at(geometry.block_addr(number, record.start), record);
    query(group, group.rmap()?, share, to_mapping, |mapping| {
        push_joined(&mut covered, mapping.span(geometry));
        visit(mapping);
    })?;
    Ok(covered)
}

/// All that can confirm a zone's rmap tree is its count of used blocks, and that only for the whole zone.
fn expect_used_in_zone(zone: Group<'_>, is_whole: bool, unowned: &Positions) -> Result<()> {
    if !is_whole || zone.fs.awaits_replay() {
        return Ok(());
    }
    let unowned: u64 = unowned.ranges().iter().map(|range| range.end - range.start).sum();
    let rule = expect_eq("blocks that have a record", zone.used_blocks()?, zone.blocks() - unowned as u32);
    rule.map_err(|error| error.at(Place::of(Structure::RmapTree).in_group(zone.number())))
}

/// Visits the records of one of a group's trees that meet `share`, clipped to it, in order of their starts.
fn query<K: TreeKind<Position = AgBlock>>(
    group: Group<'_>,
    tree: &Tree<K>,
    share: &Positions,
    to_mapping: impl Fn(&K::Record) -> Mapping,
    mut visit: impl FnMut(Mapping),
) -> Result<()> {
    let geometry = group.fs.geometry();
    let span = geometry.group_span(group.number());
    for range in share.ranges() {
        let mut clip = |record: K::Record| {
            let mapping = to_mapping(&record);
            visit(mapping.clipped(&mapping.span(geometry), range));
        };
        if *range == span {
            tree.scan().visit(usize::MAX, clip)?;
        } else {
            let block = |position: u64| AgBlock((position - span.start) as u32);
            let mut records = tree.overlapping(block(range.start)..=block(range.end - 1));
            records.try_for_each(|record| record.map(&mut clip))?;
        }
    }
    Ok(())
}

/// Reads as "3 blocks from 0/12 on are", or is `None` without any.
pub(super) fn describe(mut ranges: impl Iterator<Item = Range<u64>>, geometry: &Geometry) -> Option<String> {
    let first = ranges.next()?;
    let start = geometry.at_position(first.start);
    Some(match ranges.chain([first]).map(|range| range.end - range.start).sum::<u64>() {
        1 => format!("block {start} is"),
        count => format!("{count} blocks from {start} on are"),
    })
}
