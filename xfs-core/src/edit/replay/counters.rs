//! Recounting the superblock's inode and free-space counters from the AG headers. With lazy counters a
//! running kernel keeps them in memory, so after a crash those on disk are stale.

use zerocopy::FromBytes;

use super::finish::Finisher;
use super::inode_trees::read_tree;
use crate::addr::AgNumber;
use crate::edit::writer::QUOTAS_CHECKED;
use crate::error::Result;
use crate::format::checksum;
use crate::format::features::Feature;
use crate::format::superblock::{self, Superblock};
use crate::fs::Ag;
use crate::trees::free_space::{Bno, Cnt};

impl Finisher<'_> {
    /// Writes the superblock. If an AG's headers cannot be read, that is an error with `must_count`, and
    /// otherwise leaves the counters as they were.
    pub(super) fn write_superblock(&mut self, must_count: bool) -> Result<()> {
        let geometry = self.fs.geometry();
        if self.fs.origin().superblock_ag != AgNumber(0) {
            return Ok(());
        }
        let mut sector = self.fs.volume.read(0, geometry.sector_size)?;
        let (sb, _) = Superblock::mut_from_prefix(&mut sector).expect("a sector holds a superblock");
        match self.count() {
            Ok(counts) => [sb.icount, sb.ifree, sb.fdblocks] = counts.map(Into::into),
            Err(error) if must_count => return Err(error),
            Err(_) => {}
        }
        // A bitmap that cannot be read is for a check to report.
        if let Ok(free_extents) = self.count_free_rt_extents() {
            sb.frextents.set(free_extents);
        }
        if self.writer.usage_changed {
            // The next mount with quotas counts again.
            sb.qflags &= !QUOTAS_CHECKED;
        }
        if geometry.is_v5() {
            // As an unmount does: these bits only keep older kernels from replaying a log that they would
            // misread.
            sb.features_log_incompat.set(0);
            checksum::seal(&mut sector, superblock::CHECKSUM_AT);
        }
        self.writer.new_image.write(0, &sector)
    }

    /// The inodes, the free inodes and the free blocks.
    fn count(&self) -> Result<[u64; 3]> {
        self.fs.ags().try_fold([0; 3], |[inodes, free_inodes, free_blocks], ag| {
            let agi = self.agis.get(&ag.number()).map_or_else(|| ag.agi(), Ok)?;
            let [count, free] = [agi.count, agi.freecount].map(|count| u64::from(count.get()));
            Ok([inodes + count, free_inodes + free, free_blocks + self.free_blocks(ag)?])
        })
    }

    /// An AG's share of `sb_fdblocks`, which counts the AGFL and `agf_btreeblks` as free.
    fn free_blocks(&self, ag: Ag<'_>) -> Result<u64> {
        let written = self.writer.headers.get(&ag.number());
        let agf = written.map_or_else(|| ag.agf(), Ok)?;
        let below_roots = if written.is_some() || self.fs.geometry().has(Feature::LazyCount) {
            agf.btreeblks.get().into()
        } else {
            (read_tree::<Bno>(ag)?.1.len() + read_tree::<Cnt>(ag)?.1.len() - 2) as u64
        };
        Ok(u64::from(agf.freeblks.get()) + u64::from(agf.flcount.get()) + below_roots)
    }
}
