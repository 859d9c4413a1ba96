//! Who shares with this file?

use super::footprint::Footprint;
use super::layout::Run;
use super::references::{or_scan, refcounts, runs_in_inodes, runs_in_rmap};
use super::sharers::Sharer;
use crate::addr::Ino;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::error::{Error, Result};
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;

impl Inode<'_> {
    /// Each other inode that maps a block of this regular file, in order of their numbers.
    ///
    /// The refcount trees tell which blocks are shared and the rmap trees with whom. Without rmap,
    /// a file that shares anything takes one pass over all inodes.
    pub fn sharers(&self, with_ranges: bool, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<Sharer>>> {
        let (fs, layout, mut caveats) = (self.fs, self.layout()?, Caveats::default());
        let own = Footprint::new(layout.runs.iter().map(Run::span));
        let mut others = match runs_in_trees(fs, &own, monitor, &mut caveats)? {
            Some(runs) => runs,
            None => runs_in_inodes(fs, &own, |ino| ino == self.ino(), monitor)?.report_to(&mut caveats),
        };
        others.retain(|&(ino, _)| ino != self.ino());
        Ok(Answer::new(layout.sharers(others, with_ranges), caveats))
    }
}

/// Every run that meets a shared block of `own`, or `None` if the trees cannot tell.
fn runs_in_trees(
    fs: &Filesystem,
    own: &Footprint,
    monitor: &mut Monitor<'_>,
    caveats: &mut Caveats,
) -> Result<Option<Vec<(Ino, Run)>>> {
    let Some(counts) = or_scan(refcounts(fs, own, monitor), WarningKind::RefcountDamaged, caveats)? else {
        return Ok(None);
    };
    let shared =
        Footprint::new(counts.iter().flat_map(|counted| own.positions().within(counted.span.clone())));
    if shared.positions().ranges().is_empty() {
        return Ok(Some(Vec::new()));
    }
    if !fs.uses_rmap() {
        return Ok(None);
    }
    let agreeing = runs_in_rmap(fs, &shared, monitor).and_then(|runs| {
        let counted =
            counts.iter().map(|it| u128::from(it.refcount) * u128::from(shared.count(it.span.clone())));
        let mapped = runs.iter().map(|(_, run)| u128::from(shared.count(run.span())));
        match (counted.sum::<u128>(), mapped.sum::<u128>()) {
            (counted, mapped) if counted == mapped => Ok(runs),
            (counted, mapped) => {
                Err(Error::damaged("references to shared blocks in the rmap tree", counted, mapped))
            }
        }
    });
    or_scan(agreeing, WarningKind::RmapDamaged, caveats)
}
