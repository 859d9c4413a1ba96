//! Finishing a replay in the AGs: freeing CoW staging extents, and writing new trees for each AG whose blocks
//! have changed owners.

use super::finish::Finisher;
use super::inode_trees::read_tree;
use crate::addr::{AgBlock, AgNumber};
use crate::analysis::Mapping;
use crate::btree::Seek;
use crate::edit::group::{Group, is_written_anew};
use crate::edit::runs::count;
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::fs::Ag;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::owner::Owner;
use crate::trees::refcount::RefcountKey;
use crate::trees::rmap::RmapRecord;

impl Finisher<'_> {
    /// Frees the blocks that were set aside for copies on write. Only the kernel's memory knew for which files.
    pub(super) fn free_staged(&mut self, ag: Ag<'_>) -> Result<()> {
        if !self.fs.geometry().has(Feature::Reflink) {
            return Ok(());
        }
        let on_disk = ag.refcount()?.lookup(RefcountKey::cow(AgBlock(0)), Seek::GreaterOrEqual)?;
        if on_disk.is_none() && !self.writer.space.groups.contains_key(&ag.number()) {
            return Ok(());
        }
        let staged = std::mem::take(&mut self.writer.space.group(ag.number())?.refcounts.staged);
        staged.iter().try_for_each(|(blocks, ())| self.free(blocks))
    }

    pub(super) fn write_groups(&mut self) -> Result<()> {
        for group in std::mem::take(&mut self.writer.space.groups).into_values().filter(|group| group.changed)
        {
            expect_agreement(self.fs.ag(group.ag)?)?;
            let mappings =
                if self.fs.geometry().has(Feature::Rmap) { self.mappings_of(&group)? } else { Vec::new() };
            self.writer.write_ag(group, mappings)?;
        }
        Ok(())
    }

    /// Gives the writer the reverse mappings of the forks that stay as they are.
    pub(super) fn list_lagging_forks(&mut self) -> Result<()> {
        for (ino, fork) in std::mem::take(&mut self.lagging) {
            if !self.rewritten.insert((ino, fork)) {
                continue;
            }
            let mut outcome = Ok(());
            self.fs.linked_inode(ino)?.visit_mappings(|mapping| match mapping {
                Ok(mapping) if fork_of(&mapping) == fork => self.writer.add_mapping(mapping),
                Ok(_) => {}
                Err(error) => outcome = Err(error),
            });
            outcome?;
        }
        Ok(())
    }

    /// The reverse mappings of an AG, without those of its own trees.
    fn mappings_of(&mut self, group: &Group) -> Result<Vec<RmapRecord>> {
        let (geometry, ag) = (self.fs.geometry(), group.ag);
        let mut records = self.writer.mappings.remove(&ag).unwrap_or_default();
        let mut add = |mapping: Mapping| records.extend(mapping.to_record().map(|(_, record)| record));
        for (blocks, ()) in group.refcounts.staged.iter() {
            add(Mapping::special(geometry.at_position(blocks.start), count(&blocks), Owner::Cow));
        }
        for record in self.fs.ag(ag)?.rmap()?.scan() {
            self.remains_of(Mapping::of_record(ag, &record?)).for_each(&mut add);
        }
        for record in &records {
            group.expect_in_use(Mapping::of_record(ag, record).span(geometry), geometry)?;
        }
        Ok(records)
    }

    /// The parts of an old reverse mapping that stay.
    pub(super) fn remains_of(&self, mapping: Mapping) -> impl Iterator<Item = Mapping> {
        let is_outdated = match mapping.owner {
            Owner::Inode(ino) => self.rewritten.contains(&(ino, fork_of(&mapping))),
            owner => owner == Owner::Cow || is_written_anew(owner),
        };
        let span = mapping.span(self.fs.geometry());
        let pieces = self.disowned.pieces(if is_outdated { 0..0 } else { span.clone() });
        pieces
            .filter(|(_, disowned)| disowned.is_none())
            .map(move |(piece, _)| mapping.clipped(&span, &piece))
    }
}

fn fork_of(mapping: &Mapping) -> Fork {
    if mapping.flags.attr { Fork::Attr } else { Fork::Data }
}

/// Damage, unless an AG's two free-space trees and its AGF agree. New trees would hide that from a check.
fn expect_agreement(ag: Ag<'_>) -> Result<()> {
    let at = |structure, ag: AgNumber| move |error: Error| error.at(Place::of(structure).in_ag(ag));
    let (by_block, mut by_size) = (read_tree::<Bno>(ag)?.0, read_tree::<Cnt>(ag)?.0);
    by_size.sort_unstable_by_key(|extent| extent.start);
    if by_block != by_size {
        let error = Error::damaged("free extents", "those of the tree by block", "others");
        return Err(at(Structure::CntTree, ag.number())(error));
    }
    let free = by_block.iter().map(|extent| u64::from(extent.len)).sum();
    expect_eq("free blocks", free, u64::from(ag.agf()?.freeblks.get()))
        .map_err(at(Structure::Agf, ag.number()))
}
