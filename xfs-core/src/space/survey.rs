//! Accounting for every block of the data device: first each AG's own structures, then the inodes.
//!
//! Only sums are kept, so memory does not follow the number of files. The rmap trees are not asked:
//! they know neither a file's type nor its size.

use super::capacity::FreeBlocks;
use super::files::count_files;
use super::free_space::visit_free_extents;
use super::report::{SpaceReport, SpaceTally, SpaceUse};
use crate::addr::AgNumber;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::TreeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::format::features::Feature;
use crate::fs::{Ag, Filesystem};
use crate::monitor::Monitor;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

impl Filesystem {
    /// Where the space of the data device is, in one pass over the AGs' trees and the inodes.
    ///
    /// The rows add up to the device even after damage: what could not be read is [`SpaceUse::Unknown`].
    pub fn space(&self, monitor: &mut Monitor<'_>) -> Result<Answer<SpaceReport>> {
        let (geometry, ags) = (self.geometry(), self.ags().collect::<Vec<_>>());
        let of_ag = |(survey, caveats): &mut (AgSurvey, Caveats), unit: usize| {
            survey.add(self, ags[unit], caveats);
        };
        let parts =
            self.thread_pool(monitor).fold("reading AG structures", ags.len(), Default::default, of_ag)?;
        let (parts, mut caveats) = Caveats::gather(parts).into_parts();
        let AgSurvey { mut tally, free, is_free_doubted, mut without_refcounts } =
            parts.into_iter().fold(AgSurvey::default(), AgSurvey::merged);

        let mut of_mount = Caveats::default();
        match of_mount.tolerate(FreeBlocks::of(self)).filter(|_| !is_free_doubted) {
            Some(FreeBlocks { available, reserved, .. }) => {
                tally.add(SpaceUse::Available, available);
                reserved.into_iter().for_each(|(kind, blocks)| tally.add(kind, blocks));
            }
            None => tally.add(SpaceUse::Free, free),
        }
        caveats.absorb(of_mount);

        without_refcounts.sort_unstable();
        count_files(self, &without_refcounts, &mut tally, monitor)?.report_to(&mut caveats);
        self.expect_all_counted(tally.total(), &mut caveats);
        Ok(Answer::new(tally.into_report(geometry.blocks, geometry.block_size, SpaceUse::Unknown), caveats))
    }

    /// Sound structures that do not add up are damage, unless the disk is known to be behind.
    fn expect_all_counted(&self, counted: u64, caveats: &mut Caveats) {
        let blocks = self.geometry().blocks;
        let message = match counted.checked_sub(blocks) {
            Some(0) => return,
            Some(excess) => {
                format!("{excess} blocks are claimed twice, and are left out of the files' share")
            }
            None if caveats.is_partial() => return,
            None => format!("{} blocks are neither free nor owned", blocks - counted),
        };
        if self.awaits_replay() || self.is_mounted() {
            caveats.warn(WarningKind::Unowned, message);
        } else {
            caveats.add_gap(Error::new(ErrorKind::Damaged, message));
        }
    }
}

/// What some AGs hold that belongs to no inode.
#[derive(Default)]
struct AgSurvey {
    tally: SpaceTally,
    /// The free blocks that could be read, those on the free lists included.
    free: u64,
    /// Whether the AGFs' counts of those could not all be confirmed.
    is_free_doubted: bool,
    /// The AGs whose refcount trees could not be read. They add nothing to the tally's repeats.
    without_refcounts: Vec<AgNumber>,
}

impl AgSurvey {
    fn add(&mut self, fs: &Filesystem, ag: Ag<'_>, caveats: &mut Caveats) {
        let geometry = fs.geometry();
        self.tally.add(SpaceUse::Headers, geometry.header_blocks.into());
        if let Some((.., len)) = geometry.internal_log().filter(|&(log_ag, ..)| log_ag == ag.number()) {
            self.tally.add(SpaceUse::Log, len.into());
        }
        // Each of its structures would meet this obstacle again.
        let has_agf = caveats.tolerate(ag.agf()).is_some();
        if has_agf {
            self.add_free_space(fs, ag, caveats);
        }
        self.is_free_doubted |= !has_agf;
        if geometry.has(Feature::Reflink) && !(has_agf && self.add_refcounts(ag, caveats)) {
            self.without_refcounts.push(ag.number());
        }
        if caveats.tolerate(ag.agi()).is_none() {
            return;
        }
        let mut inode_blocks = 0;
        self.add_tree::<Inobt>(ag, SpaceUse::InodeTrees, caveats, |chunk| {
            inode_blocks += chunk.block_runs(geometry).map(|(_, len)| u64::from(len)).sum::<u64>();
        });
        self.tally.add(SpaceUse::Inodes, inode_blocks);
        if geometry.has(Feature::Finobt) {
            self.add_blocks_of::<Finobt>(ag, SpaceUse::InodeTrees, caveats);
        }
    }

    fn add_free_space(&mut self, fs: &Filesystem, ag: Ag<'_>, caveats: &mut Caveats) {
        let is_sound = visit_free_extents(ag, caveats, |extent| self.free += u64::from(extent.len));
        let listed = caveats.tolerate(ag.free_list()).map(|list| list.blocks.len() as u64);
        self.free += listed.unwrap_or(0);
        self.is_free_doubted |= !is_sound || listed.is_none();
        // Damage in this tree has just been reported.
        self.add_blocks_of::<Bno>(ag, SpaceUse::FreeSpaceTrees, &mut Caveats::default());
        self.add_blocks_of::<Cnt>(ag, SpaceUse::FreeSpaceTrees, caveats);
        if fs.geometry().has(Feature::Rmap) {
            self.add_blocks_of::<Rmap>(ag, SpaceUse::RmapTrees, caveats);
        }
    }

    /// Tells whether the whole tree could be read.
    fn add_refcounts(&mut self, ag: Ag<'_>, caveats: &mut Caveats) -> bool {
        let (mut staged, mut repeats) = (0, 0u64);
        let is_whole = self.add_tree::<Refcount>(ag, SpaceUse::RefcountTrees, caveats, |record| {
            let len = u64::from(record.len);
            staged += if record.cow { len } else { 0 };
            repeats = repeats.saturating_add(len * u64::from(record.refcount.saturating_sub(1)));
        });
        self.tally.add(SpaceUse::Cow, staged);
        self.tally.repeats = self.tally.repeats.saturating_add(if is_whole { repeats } else { 0 });
        is_whole
    }

    /// Counts a tree's blocks and gives its records to `each`. Tells whether all of it could be read.
    fn add_tree<K: TreeKind>(
        &mut self,
        ag: Ag<'_>,
        kind: SpaceUse,
        caveats: &mut Caveats,
        mut each: impl FnMut(&K::Record),
    ) -> bool {
        let gaps = caveats.gap_count();
        let Some(mut walk) = caveats.tolerate(ag.walk::<K>()) else { return false };
        while let Some(step) = walk.next_step() {
            let Some(step) = caveats.tolerate(step) else { continue };
            self.tally.add(kind, 1);
            step.records.iter().for_each(&mut each);
        }
        caveats.gap_count() == gaps
    }

    /// Counts a tree's blocks from its nodes, without reading a leaf.
    fn add_blocks_of<K: TreeKind>(&mut self, ag: Ag<'_>, kind: SpaceUse, caveats: &mut Caveats) {
        caveats
            .tolerate(ag.walk::<K>().and_then(|walk| walk.visit_addresses(|_, _| self.tally.add(kind, 1))));
    }

    fn merged(mut self, mut other: Self) -> Self {
        self.tally.absorb(&other.tally);
        self.free += other.free;
        self.is_free_doubted |= other.is_free_doubted;
        self.without_refcounts.append(&mut other.without_refcounts);
        self
    }
}
