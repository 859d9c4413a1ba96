//! The steps of a rebuild, in order: survey the inodes, compare them with the old trees, recover damaged
//! forks from the rmapbt, and write those forks and every AG's trees.

use std::path::Path;

use super::conflict::{self, Conflict, ConflictKind, Disagreements};
use super::survey::{Damage, Survey, fork_of};
use super::witness::{self, OldRmap, RebuiltFork};
use crate::addr::Ino;
use crate::analysis::{Mapping, refcounts_of};
use crate::answer::Caveats;
use crate::btree::Blueprint;
use crate::device::IfExists;
use crate::edit::group::Group;
use crate::edit::new_image::NewImage;
use crate::edit::refusals::expect_editable;
use crate::edit::space::Space;
use crate::edit::trim::TrimOptions;
use crate::edit::write_ag::sort_and_join;
use crate::edit::writer::Writer;
use crate::error::Result;
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::fs::{Ag, Filesystem};
use crate::monitor::Monitor;
use crate::trees::rmap::{Rmap, RmapRecord};

/// What a rebuild wrote anew.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rebuilt {
    /// The number of AGs that got new free-space, rmap and refcount trees: all of them.
    pub ags: u32,
    /// The damaged forks that got a new extent list or tree.
    pub forks: Vec<(Ino, Fork)>,
    /// The forks about which the evidence disagreed, in order of their inodes. Look at those files.
    pub conflicts: Vec<Conflict>,
}

impl Rebuilt {
    /// The [`conflicts`](Self::conflicts), as warnings.
    pub fn caveats(&self) -> Caveats {
        Caveats::of_warnings(self.conflicts.iter().map(Conflict::warning).collect())
    }
}

impl Filesystem {
    /// Writes an image to `output` whose free-space, rmap and refcount trees are made anew from the
    /// inodes, and whose damaged extent maps are made anew from the rmap trees.
    ///
    /// Fails, with no output, if an inode or an inode tree is damaged, if the rmap trees do not account
    /// for every block of a damaged fork, if a file's data may lie in blocks that would become free, or if
    /// the result does not pass [`check`](Self::check). Where the evidence about a file disagrees, the
    /// file is among [`Rebuilt::conflicts`].
    pub fn rebuild(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        monitor: &mut Monitor<'_>,
    ) -> Result<Rebuilt> {
        expect_editable(self)?;
        self.rebuild_into(NewImage::create(self, output.as_ref(), if_exists)?, monitor)
    }

    /// The same, and leaves out all deleted data, as [`trim`](Self::trim) does.
    ///
    /// Blocks that nothing owns are then gone from the new image, so look at [`Rebuilt::conflicts`] before
    /// the input is thrown away.
    pub fn rebuild_trimmed(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        options: &TrimOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Rebuilt> {
        expect_editable(self)?;
        let mut new_image = NewImage::create(self, output.as_ref(), if_exists)?;
        new_image.set_trim(options)?;
        self.rebuild_into(new_image, monitor)
    }

    fn rebuild_into(&self, new_image: NewImage<'_>, monitor: &mut Monitor<'_>) -> Result<Rebuilt> {
        let mut survey = Survey::take(self, monitor)?;
        let ags: Vec<Ag<'_>> = self.ags().collect();
        let compare = |unit: usize| {
            let (ag, old) = (ags[unit], OldRmap::read(self, ags[unit]));
            (witness::outvoted(self, ag, &old.records, &survey), Disagreements::find(self, ag, &old, &survey))
        };
        let compared = self.thread_pool(monitor).map("reading the old trees", ags.len(), compare)?;
        let (outvoted, disagreements): (Vec<_>, Vec<_>) = compared.into_iter().unzip();
        survey.damaged.extend(outvoted.into_iter().flatten().map(|fork| (fork, Damage::Lost)));
        Disagreements::expect_no_stray_extent(&disagreements, &survey, self.geometry())?;
        let rebuilt_forks = witness::forks_from_rmap(self, &survey)?;
        let mut conflicts = conflicts(&disagreements, &rebuilt_forks, &survey);
        conflict::name(&mut conflicts, self, monitor)?;

        let Survey { mut mappings, damaged, .. } = survey;
        let drop_damaged = |mappings: &mut Vec<Vec<RmapRecord>>| {
            for records in mappings {
                records.retain(|record| fork_of(record).is_none_or(|fork| !damaged.contains_key(&fork)));
            }
        };
        // The recovered extents must count as space in use now. They are dropped again below, since writing
        // their forks adds them back.
        drop_damaged(&mut mappings);
        for (ag, record) in
            rebuilt_forks.iter().flat_map(RebuiltFork::mappings).filter_map(Mapping::to_record)
        {
            mappings[ag.0 as usize].push(record);
        }
        let mut space = Space::new(self, 0);
        for (&ag, records) in ags.iter().zip(&mut mappings) {
            sort_and_join(records);
            space.groups.insert(ag.number(), self.group_of(ag, records)?);
        }
        drop_damaged(&mut mappings);

        let mut writer = Writer::new(self, space, new_image);
        for forks in rebuilt_forks.chunk_by(|a, b| a.ino == b.ino) {
            let (ino, mut inode) = (forks[0].ino, self.inode_bytes(forks[0].ino)?);
            for fork in forks {
                writer.write_fork((ino, &mut inode), fork.fork, &fork.extents, fork.blocks)?;
            }
            writer.write_inode(ino, &mut inode)?;
        }
        for (group, records) in std::mem::take(&mut writer.space.groups).into_values().zip(mappings) {
            monitor.report("writing trees", group.ag.0.into(), ags.len() as u64)?;
            writer.write_ag(group, records)?;
        }
        writer.finish("cannot rebuild, since damage would remain", monitor)?;
        Ok(Rebuilt {
            ags: ags.len() as u32,
            forks: rebuilt_forks.iter().map(|fork| (fork.ino, fork.fork)).collect(),
            conflicts,
        })
    }

    /// The group that sorted `mappings` describe.
    fn group_of(&self, ag: Ag<'_>, mappings: &[RmapRecord]) -> Result<Group> {
        let geometry = self.geometry();
        let tree =
            geometry.has(Feature::Rmap).then(|| Blueprint::rooted_in_block::<Rmap>(mappings.len(), geometry));
        let rmap_size = tree.map_or((0, 0), |tree| (tree.blocks() as u64, tree.height()));
        let mut group = Group::new(self, ag.number(), refcounts_of(mappings.iter().copied()), rmap_size)?;
        witness::unmapped(geometry, ag, mappings).into_iter().for_each(|blocks| group.free.give(blocks));
        Ok(group)
    }
}

/// One conflict for each fork: where the old trees contradict one that is kept, or the inode one that is
/// rebuilt.
fn conflicts(
    disagreements: &[Disagreements],
    rebuilt_forks: &[RebuiltFork],
    survey: &Survey,
) -> Vec<Conflict> {
    let found = disagreements.iter().flat_map(|ag| &ag.forks).copied();
    let overruled = rebuilt_forks.iter().filter(|fork| fork.overrules);
    let mut all: Vec<_> = found
        .filter(|(fork, _)| survey.damaged.get(fork) != Some(&Damage::Lost))
        .chain(overruled.map(|it| ((it.ino, it.fork == Fork::Attr), ConflictKind::RmapBelieved)))
        .collect();
    all.sort_unstable();
    all.dedup_by_key(|(fork, _)| *fork);
    let fork = |attr| if attr { Fork::Attr } else { Fork::Data };
    all.into_iter().map(|((ino, attr), kind)| Conflict { ino, fork: fork(attr), kind, path: None }).collect()
}

impl RebuiltFork {
    fn mappings(&self) -> impl Iterator<Item = Mapping> {
        self.extents.iter().map(|extent| Mapping::of_extent(self.ino, self.fork, extent))
    }
}
