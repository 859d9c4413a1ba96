//! What do these files use, and what would deleting them free? The answer for an image.
//!
//! `gather` reads the subjects into an [`Inventory`](super::Inventory). The refcount trees then say
//! how many mappings each of their blocks has in all, which tells whether an outsider has one too.

use super::extent_table::OwnedExtent;
use super::footprint::Footprint;
use super::gather::gather;
use super::layout::Run;
use super::references::{or_scan, refcounts, scan_runs};
use super::report::{UsageOptions, UsageReport};
use super::subject::Subject;
use crate::answer::{Answer, WarningKind};
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::parallel;

impl Filesystem {
    /// The space that each of `subjects` uses, and that all use together. Their order changes no figure.
    ///
    /// Each directory and file is read once, however the subjects nest or repeat, and nothing else is
    /// read but the refcount trees. Where those are damaged, one pass over all inodes stands in for them.
    pub fn usage(
        &self,
        subjects: &[Subject],
        options: UsageOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<UsageReport>> {
        let ((mut inventory, files), mut caveats) = gather(self, subjects, options, monitor)?.into_parts();
        let extents = &mut inventory.table.extents;
        parallel::sort_by_key(extents, self.volume.threads, &|extent: &OwnedExtent| extent.start);
        let footprint = Footprint::new(extents.iter().map(OwnedExtent::span));

        if let Some(counts) =
            or_scan(refcounts(self, &footprint, monitor), WarningKind::RefcountDamaged, &mut caveats)?
        {
            inventory.counts = counts;
            let (report, undercounted) = inventory.report(subjects);
            let Some(position) = undercounted else { return Ok(Answer::new(report, caveats)) };
            let block = self.geometry().at_position(position);
            let message = format_args!(
                "block {block} has more mappings than its reference count; reading all inodes instead"
            );
            caveats.warn(WarningKind::RefcountDamaged, message);
            inventory.counts.clear();
        }

        let keep = |spans: &mut Vec<_>, _, runs: &mut [Run]| spans.extend(runs.iter().map(|run| run.span()));
        let outsiders = scan_runs(self, &footprint, |ino| files.contains(ino), monitor, Vec::new, keep)?;
        outsiders.report_to(&mut caveats).into_iter().flatten().for_each(|span| inventory.add_outsider(span));
        Ok(Answer::new(inventory.usage(subjects), caveats))
    }
}
