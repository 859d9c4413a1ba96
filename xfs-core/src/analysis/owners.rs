//! Who owns these blocks?
//!
//! Each group's trees are asked first (`group_owners`). The owners in groups without a sound rmap
//! tree are then derived from the inodes (`derive`), and what is left without any owner is reported.
//! `owner_scan` hands the same answer out a record at a time.

use super::block_set::{BlockSet, Positions};
use super::derive::derive;
use super::group_owners::{WholeGroups, ask_group, describe, lists_free_space};
use super::inode_set::InodeSetBuilder;
use super::mapping::Mapping;
use super::packed_mapping::{PackedMapping, unpack_all};
use crate::addr::{BlockAddr, GroupNumber};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::owner::Owner;

/// The owners of some blocks.
#[derive(Default)]
pub(super) struct FoundOwners {
    /// In order.
    pub mappings: Vec<PackedMapping>,
    /// The groups whose rmap records are not among them, in order, and the inodes that those name.
    pub in_rmap: Vec<GroupNumber>,
    pub inodes_in_rmap: InodeSetBuilder,
}

impl Filesystem {
    /// Every mapping of `blocks`, free space included, clipped to them and in disk order.
    ///
    /// The rmap trees answer where they exist and are sound. Elsewhere one pass over all inodes
    /// does, so ask about many blocks at once or build an [`OwnerIndex`](crate::OwnerIndex). For
    /// millions of mappings, [`scan_owners`](Self::scan_owners) takes far less memory.
    ///
    /// While the filesystem is mounted read-write, only the kernel knows what is free. Blocks that the
    /// disk lists as free are then left out, with a gap.
    pub fn owners(&self, blocks: &BlockSet<'_>, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<Mapping>>> {
        let (found, caveats) = self.current_owners(blocks, WholeGroups::Keep, monitor)?.into_parts();
        Ok(Answer::new(unpack_all(found.mappings, self.geometry()), caveats))
    }

    /// The mappings of `wanted` as they are on disk, whether the filesystem is mounted or not.
    pub(crate) fn owners_at(
        &self,
        wanted: &Positions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Mapping>>> {
        let (found, caveats) = self.find_owners(wanted, WholeGroups::Keep, monitor)?.into_parts();
        Ok(Answer::new(unpack_all(found.mappings, self.geometry()), caveats))
    }

    /// What is on disk, less the free space if a mount may have used it since.
    pub(super) fn current_owners(
        &self,
        blocks: &BlockSet<'_>,
        whole: WholeGroups,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<FoundOwners>> {
        let wanted = blocks.sorted_for(self.geometry())?;
        let (mut found, mut caveats) = self.find_owners(&wanted, whole, monitor)?.into_parts();
        if self.is_mounted() {
            let free = found.mappings.iter().filter(|mapping| mapping.owner() == Owner::Free);
            if let Some(what) = describe(free.map(PackedMapping::span), self.geometry()) {
                let message = format_args!("{what} not yet owned on disk, and may be in use by the mount");
                caveats.add_gap(Error::new(ErrorKind::NoData, message));
            }
            found.mappings.retain(|mapping| mapping.owner() != Owner::Free);
        }
        Ok(Answer::new(found, caveats))
    }

    fn find_owners(
        &self,
        wanted: &Positions,
        whole: WholeGroups,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<FoundOwners>> {
        let geometry = self.geometry();
        let shares = wanted.by_group(geometry);
        let ask =
            |unit: usize| self.group(shares[unit].0).map(|group| ask_group(group, &shares[unit].1, whole));
        let replies = self.thread_pool(monitor).map("looking up owners", shares.len(), ask)?;

        let (mut found, mut caveats) = (FoundOwners::default(), Caveats::default());
        let (mut parts, mut accounted, mut doubts) = (Vec::new(), Vec::new(), Vec::new());
        let ungrouped = wanted.within(geometry.blocks..u64::MAX).filter(|_| geometry.rt_group_count == 0);
        let mut to_derive: Vec<_> = ungrouped.collect();
        for (reply, (group, share)) in replies.into_iter().zip(&shares) {
            let reply = reply?.report_to(&mut caveats);
            parts.push(reply.mappings);
            match reply.accounted {
                Some(blocks) => accounted.extend_from_slice(blocks.ranges()),
                None => to_derive.extend_from_slice(share.ranges()),
            }
            if let Some(inodes) = reply.inodes_in_rmap {
                found.in_rmap.push(*group);
                found.inodes_in_rmap.append(inodes);
            }
        }
        if !to_derive.is_empty() {
            let derived = derive(self, &Positions::new(to_derive), &mut doubts, monitor)?;
            parts.push(derived.report_to(&mut caveats));
        }
        let sort =
            |mappings: &mut [PackedMapping]| parallel::sort_by_key(mappings, self.volume.threads, &|&it| it);
        found.mappings = parallel::concat(parts);
        sort(&mut found.mappings);

        // After a gap, a block without an owner may have one that could not be read.
        if !caveats.is_partial() {
            let unowned = wanted.without(accounted).without(found.mappings.iter().map(PackedMapping::span));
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
            let free = if has_bitmaps { Vec::new() } else { free_realtime_space(&unowned, geometry) };
            if !free.is_empty() {
                found.mappings.extend(free.into_iter().map(|free| PackedMapping::new(free, geometry)));
                sort(&mut found.mappings);
            }
        }
        Ok(Answer::new(found, caveats))
    }
}

/// The realtime blocks among `unowned`, as free space. Gaps between zones are left out.
pub(crate) fn free_realtime_space(unowned: &Positions, geometry: &Geometry) -> Vec<Mapping> {
    let (section, mut free) = (&geometry.realtime, Vec::new());
    if unowned.within(geometry.blocks..u64::MAX).next().is_some() {
        for group in (0..section.group_count).map(|group| section.group(group)) {
            let all =
                Mapping::special(BlockAddr::Realtime(group.start), group.end - group.start, Owner::Free);
            free.extend(unowned.clip(all, geometry));
        }
    }
    free
}
