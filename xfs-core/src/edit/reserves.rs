//! The free space that the kernel counts on, and that files must therefore leave alone.
//!
//! None of it is recorded on disk. The kernel works it out at each mount, so that the trees of an AG
//! can grow to their worst case however full the filesystem gets.

use crate::addr::AgNumber;
use crate::btree::{Blueprint, TreeKind};
use crate::error::Result;
use crate::format::ag::Agf;
use crate::format::btree::Pointers;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::trees::RealtimeTree;
use crate::trees::inodes::{Finobt, INODES_PER_CHUNK};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// The blocks that each of an AG's three growing trees is promised; 0 where the tree is absent.
#[derive(Clone, Copy)]
pub(super) struct Reserves {
    rmap: u64,
    refcount: u64,
    /// Less those that the tree has, which no edit changes.
    finobt: u64,
}

impl Reserves {
    pub fn of(fs: &Filesystem, ag: AgNumber) -> Result<Self> {
        let geometry = fs.geometry();
        let log = geometry.internal_log().filter(|&(home, ..)| home == ag).map_or(0, |(.., len)| len);
        let blocks = u64::from(geometry.ag_len(ag) - log);
        let chunks = (blocks << geometry.inodes_per_block_log) / u64::from(INODES_PER_CHUNK);
        let with = |feature, blocks: u64| if geometry.has(feature) { blocks } else { 0 };
        // Where the AGI does not count the tree's blocks, it has at least its root.
        let finobt_blocks = fs.ag(ag)?.agi()?.fblocks.get().max(1);
        Ok(Self {
            rmap: with(Feature::Rmap, worst_case::<Rmap>(blocks, geometry).max(blocks / 100)),
            refcount: with(Feature::Reflink, worst_case::<Refcount>(blocks, geometry)),
            finobt: with(
                Feature::Finobt,
                worst_case::<Finobt>(chunks, geometry).saturating_sub(finobt_blocks.into()),
            ),
        })
    }

    /// The free blocks that must remain beside trees of these sizes.
    pub fn outstanding(self, rmap_blocks: u64, refcount_blocks: u64) -> u64 {
        self.rmap.saturating_sub(rmap_blocks) + self.refcount.saturating_sub(refcount_blocks) + self.finobt
    }

    /// The blocks that an AG has beyond its reserves. The kernel warns at mount if that is negative.
    pub fn surplus(self, agf: &Agf) -> i64 {
        let outstanding = self.outstanding(agf.rmap_blocks.get().into(), agf.refcount_blocks.get().into());
        i64::from(agf.freeblks.get()) + i64::from(agf.flcount.get()) - outstanding as i64
    }
}

fn worst_case<K: TreeKind>(records: u64, geometry: &Geometry) -> u64 {
    Blueprint::half_full::<K>(K::SHAPE.pointers, records as usize, geometry).blocks() as u64
}

/// The length of the free list beside free-space and rmap trees whose heights add up to `heights`.
///
/// One allocation can split each tree from leaf to root twice.
pub(super) fn free_list_len(heights: u32) -> u64 {
    2 * u64::from(heights)
}

/// The free blocks that must remain for the realtime groups' trees, which grow on the data device.
///
/// They share one reserve: enough for a record for each realtime block, and at most a quarter of the device.
fn outstanding_for_rt_groups(fs: &Filesystem) -> Result<u64> {
    fn promised_and_used<K: RealtimeTree>(fs: &Filesystem, records: u32, at_least: u32) -> Result<[u64; 2]> {
        let geometry = fs.geometry();
        let largest = Blueprint::half_full::<K>(Pointers::Long, records as usize, geometry).blocks() as u64;
        let mut groups = geometry.rt_group_numbers().filter(|_| geometry.has(K::FEATURE));
        groups.try_fold([0, 0], |[promised, used]: [u64; 2], group| {
            let blocks = fs.rt_group(group)?.file(K::FILE)?.core().nblocks.get();
            Ok([promised + largest.max(at_least.into()), used.saturating_add(blocks)])
        })
    }
    let (geometry, blocks) = (fs.geometry(), fs.geometry().rt_group_blocks);
    let rmap = promised_and_used::<Rmap>(fs, blocks, blocks / 100)?;
    let refcount = promised_and_used::<Refcount>(fs, blocks / geometry.rt_extent_blocks.max(1), 0)?;
    Ok((rmap[0] + refcount[0]).min(geometry.blocks / 4).saturating_sub(rmap[1].saturating_add(refcount[1])))
}

/// The blocks that file data may take in the whole filesystem. It can be negative.
pub(super) fn available(fs: &Filesystem) -> Result<i64> {
    // The pool from which the kernel finishes what it has begun when space runs out.
    let mut available = -((fs.geometry().blocks / 20).min(8192) as i64);
    for ag in fs.ags() {
        let agf = ag.agf()?;
        let heights = agf.bno_level.get() + agf.cnt_level.get() + u32::from(fs.geometry().has(Feature::Rmap));
        available += Reserves::of(fs, ag.number())?.surplus(agf) - free_list_len(heights) as i64;
    }
    Ok(available - outstanding_for_rt_groups(fs)? as i64)
}
