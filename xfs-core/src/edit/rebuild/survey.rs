//! The first step of a rebuild: deriving every AG's reverse mappings from the inodes and the inobt, and
//! listing the forks that are damaged.

use std::collections::BTreeMap;

use crate::addr::Ino;
use crate::analysis::{Mapping, scan_inodes, visit_ag_mappings};
use crate::check::is_well_shaped;
use crate::edit::write_ag::sort_and_join;
use crate::error::{Error, Result, Structure};
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::trees::owner::Owner;
use crate::trees::rmap::RmapRecord;

/// An inode, and whether it is the attribute fork that is meant.
pub(super) type ForkId = (Ino, bool);

pub(super) fn fork_of(record: &RmapRecord) -> Option<ForkId> {
    record.owner().ino().map(|ino| (ino, record.flags().attr))
}

pub(super) struct Survey {
    /// For each AG, in the rmap tree's order. The trees that are to be rebuilt are left out, and so
    /// are the leftovers of copies on write, which no file maps.
    pub mappings: Vec<Vec<RmapRecord>>,
    /// For each AG, what is left out above, as far as it can be found.
    pub structures: Vec<OldStructures>,
    /// The forks that must be written anew, whose mappings above do not count.
    pub damaged: BTreeMap<ForkId, Damage>,
}

/// The blocks of an AG's old trees, of its free list and of its unfinished copies on write.
pub(super) struct OldStructures {
    pub records: Vec<RmapRecord>,
    /// Whether none was hidden by damage.
    pub complete: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Damage {
    /// Its extents are not all there, or not all right.
    Lost,
    /// Its extents are sound, but its bmbt has wrong sibling pointers or underfull blocks.
    Misshapen,
}

impl Survey {
    pub fn take(fs: &Filesystem, monitor: &mut Monitor<'_>) -> Result<Self> {
        let mut survey = Self { mappings: Vec::new(), structures: Vec::new(), damaged: BTreeMap::new() };
        let mut obstacle = None;
        for ag in fs.ags() {
            let (mut kept, mut old) = (Vec::new(), OldStructures { records: Vec::new(), complete: true });
            // The old rmap tree's blocks need not be found: whatever nothing else owns becomes free.
            let _ = visit_ag_mappings(fs, ag, |mapping| match mapping {
                Ok(mapping) => {
                    let is_old = matches!(mapping.owner, Owner::Ag | Owner::Refc | Owner::Cow);
                    let list = if is_old { &mut old.records } else { &mut kept };
                    list.extend(mapping.to_record().map(|(_, record)| record));
                }
                Err(error) if is_rebuilt(&error) => old.complete = false,
                Err(error) => obstacle = Some(error),
            });
            survey.mappings.push(kept);
            survey.structures.push(old);
        }
        obstacle.map_or(Ok(()), |error| Err(unsure(&error)))?;

        let parts = scan_inodes(
            fs,
            monitor,
            Default::default,
            |(found, damaged): &mut (Vec<_>, Vec<_>), inode, _| {
                let add = |mapping: Mapping| found.extend(mapping.to_record());
                damaged.extend(read_forks(inode, add));
            },
        )?;
        for (found, damaged) in parts.complete().map_err(|error| unsure(&error))? {
            found.into_iter().for_each(|(ag, record)| survey.mappings[ag.0 as usize].push(record));
            survey.damaged.extend(damaged);
        }
        survey.mappings.iter_mut().for_each(sort_and_join);
        Ok(survey)
    }
}

/// Visits an inode's mappings, and returns its damaged forks.
fn read_forks(inode: &Inode<'_>, mut visit: impl FnMut(Mapping)) -> impl Iterator<Item = (ForkId, Damage)> {
    let (mut blocks, mut unreadable) = (0_u64, false);
    inode.visit_mappings(|mapping| match mapping {
        Ok(mapping) => {
            blocks += mapping.len;
            visit(mapping);
        }
        Err(_) => unreadable = true,
    });
    // A wrong count of blocks does not tell which fork is to blame.
    let miscounted = !unreadable && blocks != inode.core().nblocks.get();
    [Fork::Data, Fork::Attr].into_iter().filter_map(move |fork| {
        let is_lost = miscounted || unreadable && blocks_in(inode, fork).is_none();
        let is_misshapen = || inode.format(fork) == ForkFormat::Btree && !is_well_shaped(inode, fork);
        let damage = is_lost.then_some(Damage::Lost).or_else(|| is_misshapen().then_some(Damage::Misshapen));
        damage.map(|damage| ((inode.ino(), fork == Fork::Attr), damage))
    })
}

/// The blocks that a fork holds, if all of it can be read.
pub(super) fn blocks_in(inode: &Inode<'_>, fork: Fork) -> Option<u64> {
    let mut blocks = Some(0);
    inode.visit_fork_items(fork, |item| {
        let len = item.ok().map(|item| Mapping::of_fork_item(inode.ino(), fork, &item).len);
        blocks = blocks.zip(len).map(|(sum, len)| sum + len);
    });
    blocks
}

fn is_rebuilt(error: &Error) -> bool {
    use Structure::{Agf, Agfl, BnoTree, CntTree, RefcountTree, RmapTree};
    error.place().is_some_and(|place| {
        matches!(place.structure, Agf | Agfl | BnoTree | CntTree | RmapTree | RefcountTree)
    })
}

fn unsure(cause: &Error) -> Error {
    Error::new(
        cause.kind(),
        format_args!("cannot rebuild, since it is not known which blocks are in use: {cause}"),
    )
}
