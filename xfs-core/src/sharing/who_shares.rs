//! Who shares with this file? The answer for an image, which feeds the arithmetic in `sharers`.

use super::footprint::Footprint;
use super::layout::Run;
use super::references::{RefcountSpan, or_scan, refcounts, scan_runs, visit_rmap_runs};
use super::sharers::{Sharer, SharerCounts};
use crate::addr::Ino;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::error::{Error, Result};
use crate::fs::Inode;
use crate::monitor::Monitor;

impl Inode<'_> {
    /// Each other inode that maps a block of this regular file, in order of their numbers.
    ///
    /// The refcount trees tell which blocks are shared and the rmap trees with whom. Without rmap,
    /// a file that shares anything takes one pass over all inodes.
    pub fn sharers(&self, with_ranges: bool, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<Sharer>>> {
        let (fs, layout, mut caveats) = (self.fs, self.layout()?, Caveats::default());
        let own = Footprint::new(layout.runs.iter().map(Run::span));
        let new_counts = || SharerCounts::new(&own, with_ranges);
        let parts = match self.sharers_in_trees(&own, new_counts, monitor, &mut caveats)? {
            Some(parts) => parts,
            None => {
                let add = |counts: &mut SharerCounts<'_>, ino, runs: &mut [Run]| {
                    runs.sort_unstable_by_key(|run| (run.position, run.offset));
                    runs.iter().for_each(|&run| counts.add(ino, run));
                };
                scan_runs(fs, &own, |ino| ino == self.ino(), monitor, new_counts, add)?
                    .report_to(&mut caveats)
            }
        };
        Ok(Answer::new(parts.into_iter().fold(new_counts(), SharerCounts::merged).finish(&layout), caveats))
    }

    /// The counts of each group in which `own` has shared blocks, or `None` if the trees cannot tell.
    fn sharers_in_trees<'a>(
        &self,
        own: &Footprint,
        new_counts: impl Fn() -> SharerCounts<'a> + Sync,
        monitor: &mut Monitor<'_>,
        caveats: &mut Caveats,
    ) -> Result<Option<Vec<SharerCounts<'a>>>> {
        let fs = self.fs;
        let Some(refcounts) = or_scan(refcounts(fs, own, monitor), WarningKind::RefcountDamaged, caveats)?
        else {
            return Ok(None);
        };
        let shared =
            Footprint::new(refcounts.iter().flat_map(|count| own.positions().within(count.span.clone())));
        if shared.positions().ranges().is_empty() {
            return Ok(Some(Vec::new()));
        }
        if !fs.uses_rmap() {
            return Ok(None);
        }

        let add = |(counts, references): &mut (SharerCounts<'a>, u128), ino: Ino, run: Run| {
            let blocks = shared.count(run.span());
            *references += u128::from(blocks);
            if blocks > 0 && ino != self.ino() {
                counts.add(ino, run);
            }
        };
        let parts = visit_rmap_runs(fs, (&shared, &refcounts), monitor, || (new_counts(), 0), add);
        let agreeing = parts.and_then(|parts| {
            expect_references(&refcounts, &shared, parts.iter().map(|(_, references)| references).sum())?;
            Ok(parts.into_iter().map(|(counts, _)| counts).collect())
        });
        or_scan(agreeing, WarningKind::RmapDamaged, caveats)
    }
}

/// The rmap trees must have `mapped` as many references to the `shared` blocks as the refcount trees count.
fn expect_references(refcounts: &[RefcountSpan], shared: &Footprint, mapped: u128) -> Result<()> {
    let references =
        |count: &RefcountSpan| u128::from(count.refcount) * u128::from(shared.count(count.span.clone()));
    match refcounts.iter().map(references).sum::<u128>() {
        counted if counted == mapped => Ok(()),
        counted => Err(Error::damaged("references to shared blocks in the rmap tree", counted, mapped)),
    }
}
