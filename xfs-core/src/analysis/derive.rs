//! What the rmap trees would say, worked out from the inodes and the groups' other structures.
//!
//! `owners` falls back on this without rmap, and where an rmap tree is damaged. `check`, `map` and
//! the rebuild use the part that lists a group's own metadata.

use super::block_set::Positions;
use super::inode_scan::scan_inodes;
use super::mapping::Mapping;
use super::packed_mapping::PackedMapping;
use crate::addr::{AgBlock, BlockAddr};
use crate::answer::{Answer, Caveats};
use crate::btree::TreeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::features::Feature;
use crate::fs::{Ag, Filesystem, Group, GroupKind};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::owner::Owner;
use crate::trees::refcount::{Refcount, RefcountKey, RefcountRecord};
use crate::trees::rmap::Rmap;

/// The mappings of `wanted`, clipped to it and in the rmap tree's order. Free space is left out.
///
/// Only they are kept, so memory follows the answer and not the filesystem. Failures to read an rmap
/// tree's nodes go to `doubts`, since they matter only if some block is left without an owner.
pub(super) fn derive(
    fs: &Filesystem,
    wanted: &Positions,
    doubts: &mut Vec<Error>,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<PackedMapping>>> {
    let geometry = fs.geometry();
    let keep = |mapping: Result<Mapping>, found: &mut Vec<PackedMapping>, caveats: &mut Caveats| match mapping
    {
        Ok(mapping) => {
            found.extend(wanted.clip(mapping, geometry).map(|part| PackedMapping::new(part, geometry)))
        }
        Err(error) => caveats.add_gap(error),
    };

    let shares = wanted.by_group(geometry);
    let groups: Vec<Group<'_>> = shares.iter().map(|&(group, _)| fs.group(group)).collect::<Result<_>>()?;
    let of_group = |((found, doubts), caveats): &mut ((Vec<_>, Vec<Error>), Caveats), unit: usize| {
        doubts.extend(visit_group_mappings(groups[unit], |mapping| keep(mapping, found, caveats)).err());
    };
    let parts =
        fs.thread_pool(monitor).fold("reading AG structures", groups.len(), Default::default, of_group)?;
    let (parts, mut caveats) = Caveats::gather(parts).into_parts();
    let (mut parts, failures): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    doubts.extend(failures.into_iter().flatten());

    let of_inodes = scan_inodes(
        fs,
        monitor,
        Default::default,
        |(found, doubts): &mut (Vec<_>, Vec<_>), inode, caveats| {
            inode.visit_mappings(|mapping| match mapping {
                // As with an AG's, damage in a realtime group's rmap tree hides no more than that tree's own blocks.
                Err(error) if inode.holds_rt_rmap() => doubts.push(error),
                mapping => keep(mapping, found, caveats),
            });
        },
    )?;
    for (found, failures) in of_inodes.report_to(&mut caveats) {
        parts.push(found);
        doubts.extend(failures);
    }

    let mut found = parallel::concat(parts);
    parallel::sort_by_key(&mut found, fs.volume.threads, &|&mapping| mapping);
    // A file's extents were joined as they were read. Metadata is not shared, so its parts are neighbours now.
    found.dedup_by(|next, kept| kept.absorb(next, geometry));
    Ok(Answer::new(found, caveats))
}

/// Visits the blocks of `group` that are in use and belong to no inode, in no order. Goes on after damage.
///
/// Fails, after all the rest, if a read error hid blocks of the rmap tree.
pub(crate) fn visit_group_mappings(group: Group<'_>, visit: impl FnMut(Result<Mapping>)) -> Result<()> {
    match group.kind {
        GroupKind::Ag(ag) => visit_ag_mappings(group.fs, ag, visit),
        GroupKind::Realtime(realtime) => {
            visit_rt_mappings(group, group.fs.geometry().realtime.superblock_blocks(realtime.number), visit);
            Ok(())
        }
    }
}

/// A realtime group's trees lie on the data device. It holds only staged blocks, and perhaps a superblock.
fn visit_rt_mappings(group: Group<'_>, superblock_blocks: u32, mut visit: impl FnMut(Result<Mapping>)) {
    let geometry = group.fs.geometry();
    if superblock_blocks > 0 {
        visit(Ok(Mapping::special(group.start(), superblock_blocks.into(), Owner::Fs)));
    }
    if !geometry.has(Feature::Reflink) {
        return;
    }
    let staged = RefcountKey::cow(AgBlock(0))..=RefcountKey::cow(AgBlock(u32::MAX));
    let to_mapping = |record: RefcountRecord| {
        Mapping::special(geometry.block_addr(group.number(), record.start), record.len.into(), Owner::Cow)
    };
    match group.refcount() {
        Ok(tree) => tree.range(staged).for_each(|record| visit(record.map(to_mapping))),
        Err(error) => visit(Err(error)),
    }
}

pub(crate) fn visit_ag_mappings(
    fs: &Filesystem,
    ag: Ag<'_>,
    visit: impl FnMut(Result<Mapping>),
) -> Result<()> {
    let geometry = fs.geometry();
    let mut mappings = AgMappings { ag, visit };
    mappings.add(AgBlock(0), geometry.header_blocks, Owner::Fs);
    if let Some((_, start, len)) = geometry.internal_log().filter(|&(log_ag, ..)| log_ag == ag.number()) {
        mappings.add(start, len, Owner::Log);
    }
    match ag.free_list() {
        Ok(list) => list.blocks.into_iter().for_each(|block| mappings.add(block, 1, Owner::Ag)),
        Err(error) => (mappings.visit)(Err(error)),
    }
    mappings.tree::<Bno>(Owner::Ag, |_, _| {});
    mappings.tree::<Cnt>(Owner::Ag, |_, _| {});
    mappings.tree::<Inobt>(Owner::Inobt, |mappings, chunk| {
        chunk.block_runs(geometry).for_each(|(start, len)| mappings.add(start, len, Owner::Inodes));
    });
    if geometry.has(Feature::Finobt) {
        mappings.tree::<Finobt>(Owner::Inobt, |_, _| {});
    }
    if geometry.has(Feature::Reflink) {
        mappings.tree::<Refcount>(Owner::Refc, |mappings, record| {
            if record.cow {
                mappings.add(record.start, record.len, Owner::Cow);
            }
        });
    }
    if geometry.has(Feature::Rmap) { mappings.rmap_blocks() } else { Ok(()) }
}

/// Visits the blocks of an AG's own structures.
struct AgMappings<'fs, V> {
    ag: Ag<'fs>,
    visit: V,
}

impl<V: FnMut(Result<Mapping>)> AgMappings<'_, V> {
    fn add(&mut self, start: AgBlock, len: u32, owner: Owner) {
        (self.visit)(Ok(Mapping::special(BlockAddr::Data(self.ag.number(), start), len.into(), owner)));
    }

    /// Gives a tree's blocks to `owner`, and its records to `each`.
    fn tree<K: TreeKind>(&mut self, owner: Owner, mut each: impl FnMut(&mut Self, &K::Record)) {
        let mut walk = match self.ag.walk::<K>() {
            Ok(walk) => walk,
            Err(error) => return (self.visit)(Err(error)),
        };
        while let Some(step) = walk.next_step() {
            match step {
                Ok(step) => {
                    step.block.into_iter().for_each(|block| self.add(block.block, 1, owner));
                    step.records.iter().for_each(|record| each(self, record));
                }
                Err(error) => (self.visit)(Err(error)),
            }
        }
    }

    /// The rmap tree's own blocks, which its nodes tell without a leaf being read.
    ///
    /// Deriving is what stands in for a damaged rmap tree, so damage here is no gap. The blocks
    /// below a bad node go unnamed, and are reported as unowned if they are asked about.
    fn rmap_blocks(&mut self) -> Result<()> {
        let Ok(walk) = self.ag.walk::<Rmap>() else { return Ok(()) };
        match walk.visit_addresses(|_, block| self.add(block, 1, Owner::Ag)) {
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            _ => Ok(()),
        }
    }
}
