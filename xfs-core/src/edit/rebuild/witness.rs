//! Recovering damaged forks from the old rmapbt, and finding forks that read well but are outvoted by the
//! AG's trees.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::survey::{Damage, ForkId, Survey, blocks_in, fork_of};
use crate::addr::Ino;
use crate::analysis::{Mapping, Positions, extents_of, refcounts_of};
use crate::edit::group::blocks_of;
use crate::edit::write_ag::sort_and_join;
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Ag, Filesystem, Inode};
use crate::trees::extents::Extent;
use crate::trees::rmap::{Rmap, RmapRecord};

/// The extents that the rmapbt gives a damaged fork.
pub(super) struct RebuiltFork {
    pub ino: Ino,
    pub fork: Fork,
    pub extents: Vec<Extent>,
    /// All blocks that the rmapbt gives it, those of its old bmbt included.
    pub blocks: u64,
    /// Whether the inode's own map could be read, and says otherwise.
    pub overrules: bool,
}

/// The records in the blocks of an AG's rmap tree that can still be reached.
pub(super) struct OldRmap {
    pub records: Vec<RmapRecord>,
    /// Whether there are no others, as on a filesystem without rmap.
    pub complete: bool,
}

impl OldRmap {
    pub fn read(fs: &Filesystem, ag: Ag<'_>) -> Self {
        let mut old = Self { records: Vec::new(), complete: !fs.geometry().has(Feature::Rmap) };
        if let Ok(mut walk) = ag.walk::<Rmap>() {
            old.complete = true;
            while let Some(step) = walk.next_step() {
                old.complete &= step.is_ok();
                old.records.extend_from_slice(step.map_or(&[], |step| step.records));
            }
        }
        old
    }
}

/// The forks that read well but are contradicted by an AG's rmap, free-space and refcount trees together.
///
/// Against the rmap tree alone, the inode is believed.
pub(super) fn outvoted(fs: &Filesystem, ag: Ag<'_>, old: &[RmapRecord], survey: &Survey) -> Vec<ForkId> {
    let is_trusted =
        |record: &&RmapRecord| fork_of(record).is_some_and(|fork| !survey.damaged.contains_key(&fork));
    let theirs = || old.iter().filter(is_trusted);
    let ours = || survey.mappings[ag.number().0 as usize].iter().filter(is_trusted);
    if theirs().eq(ours()) || !other_trees_agree(fs, ag, old) {
        return Vec::new();
    }
    let mut by_inodes = old.iter().filter(|record| !is_trusted(record)).chain(ours()).copied().collect();
    sort_and_join(&mut by_inodes);
    if other_trees_agree(fs, ag, &by_inodes) {
        return Vec::new();
    }
    let (theirs, ours): (HashSet<_>, HashSet<_>) = (theirs().collect(), ours().collect());
    theirs.symmetric_difference(&ours).filter_map(|record| fork_of(record)).collect()
}

fn other_trees_agree(fs: &Filesystem, ag: Ag<'_>, mappings: &[RmapRecord]) -> bool {
    let geometry = fs.geometry();
    let free = ag.bno().is_ok_and(|tree| {
        let listed = tree
            .scan()
            .map(|free| free.ok().map(|free| blocks_of(geometry, ag.number(), free.start, free.len)));
        listed.eq(unmapped(geometry, ag, mappings).into_iter().map(Some))
    });
    let counts = || {
        let derived = refcounts_of(mappings.iter().copied());
        ag.refcount().is_ok_and(|tree| tree.scan().map(Result::ok).eq(derived.into_iter().map(Some)))
    };
    free && (!geometry.has(Feature::Reflink) || counts())
}

/// The blocks of `ag` that none of `mappings`, which are sorted, covers.
pub(super) fn unmapped(geometry: &Geometry, ag: Ag<'_>, mappings: &[RmapRecord]) -> Vec<Range<u64>> {
    let blocks = |start, len| blocks_of(geometry, ag.number(), start, len);
    let whole = Positions::new(vec![blocks(Default::default(), ag.blocks())]);
    whole.without(mappings.iter().map(|record| blocks(record.start, record.len))).ranges().to_vec()
}

/// The damaged forks, if the records that survive add up to each inode's own count of its blocks.
pub(super) fn forks_from_rmap(fs: &Filesystem, survey: &Survey) -> Result<Vec<RebuiltFork>> {
    let mut by_inode: BTreeMap<Ino, Vec<Mapping>> =
        survey.damaged.keys().map(|&(ino, _)| (ino, Vec::new())).collect();
    let is_lost = |fork: &ForkId| survey.damaged.get(fork) == Some(&Damage::Lost);
    for ag in fs.ags().filter(|_| !survey.damaged.is_empty()) {
        for record in OldRmap::read(fs, ag).records {
            if let Some((ino, _)) = fork_of(&record).filter(is_lost) {
                by_inode.entry(ino).or_default().push(Mapping::of_record(ag.number(), &record));
            }
        }
    }
    let mut rebuilt_forks = Vec::new();
    for (ino, mut mappings) in by_inode {
        let unsure = |why: &dyn std::fmt::Display| {
            let error = Error::new(ErrorKind::Damaged, format_args!("damaged, and cannot be rebuilt: {why}"));
            error.at(Place::of(Structure::ExtentTree).of_inode(ino))
        };
        let (inode, mut total) = (fs.linked_inode(ino)?, 0);
        if let Some(place) = inode.place_of_rt_tree().filter(|_| survey.damaged.contains_key(&(ino, false))) {
            let message = "damaged, and cannot be rebuilt: only xfs_repair mends a realtime group's trees";
            return Err(Error::new(ErrorKind::Damaged, message).at(place));
        }
        if !fs.geometry().has(Feature::Rmap) && [(ino, false), (ino, true)].iter().any(is_lost) {
            return Err(unsure(&"this filesystem was made without rmapbt"));
        }
        for fork in [Fork::Data, Fork::Attr] {
            let (attr, format) = (fork == Fork::Attr, inode.format(fork));
            let has_map = matches!(format, ForkFormat::Extents | ForkFormat::Btree)
                && !inode.fork_bytes(fork).is_empty();
            if !survey.damaged.contains_key(&(ino, attr)) {
                total += blocks_in(&inode, fork).unwrap_or(0);
            } else if !attr && inode.is_realtime() {
                return Err(unsure(&"the AGs' rmap trees do not cover the realtime device"));
            } else if has_map {
                if !is_lost(&(ino, attr)) {
                    inode.visit_fork_items(fork, |item| {
                        mappings.extend(item.map(|item| Mapping::of_fork_item(ino, fork, &item)));
                    });
                }
                let blocks = mappings
                    .iter()
                    .filter(|mapping| mapping.flags.attr == attr)
                    .map(|mapping| mapping.len)
                    .sum();
                let extents = extents_of(ino, fork, mappings.clone(), inode.geometry())
                    .complete()
                    .map_err(|error| unsure(&error))?;
                total += blocks;
                let overrules = own_extents(&inode, fork).is_some_and(|own| own != extents);
                rebuilt_forks.push(RebuiltFork { ino, fork, extents, blocks, overrules });
            }
        }
        let counted = inode.core().nblocks.get();
        if total != counted {
            return Err(unsure(&format_args!(
                "the inode counts {counted} blocks, but the rmap trees account for {total}"
            )));
        }
    }
    Ok(rebuilt_forks)
}

/// What the inode says of a fork, joined as extents from the rmapbt are. `None` unless all of it can be read.
fn own_extents(inode: &Inode<'_>, fork: Fork) -> Option<Vec<Extent>> {
    let mut mappings = Vec::new();
    inode.visit_fork_items(fork, |item| {
        mappings.push(item.ok().map(|item| Mapping::of_fork_item(inode.ino(), fork, &item)));
    });
    extents_of(inode.ino(), fork, mappings.into_iter().collect::<Option<_>>()?, inode.geometry())
        .complete()
        .ok()
}
