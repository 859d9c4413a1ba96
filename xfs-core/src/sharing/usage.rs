//! What do these files use, and what would deleting them free?

use super::footprint::Footprint;
use super::gather::gather;
use super::holdings::Hold;
use super::references::{or_scan, refcounts, runs_in_inodes};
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
        let holds = &mut inventory.holdings.holds;
        parallel::sort_by_key(holds, self.volume.threads, &|hold: &Hold| hold.start);
        let footprint = Footprint::new(holds.iter().map(Hold::span));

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

        let outsiders = runs_in_inodes(self, &footprint, |ino| files.binary_search(&ino).is_ok(), monitor)?;
        outsiders.report_to(&mut caveats).iter().for_each(|(_, run)| inventory.add_outsider(run.span()));
        Ok(Answer::new(inventory.usage(subjects), caveats))
    }
}
