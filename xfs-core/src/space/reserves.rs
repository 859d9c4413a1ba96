//! The free space that the kernel counts on, and that files must therefore leave alone.
//!
//! None of it is recorded on disk. The kernel works it out at each read-write mount, so that the trees
//! of an AG can grow to their worst case however full the filesystem gets.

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

/// The per-AG reservation: the blocks that each of three growing trees is promised; 0 where the tree is absent.
#[derive(Clone, Copy)]
pub(crate) struct Reserves {
    pub rmap: u64,
    pub refcount: u64,
    /// Less those that the tree has, which no edit changes.
    pub finobt: u64,
}

impl Reserves {
    /// Reads only the AGI. Where that does not count the finobt's blocks, the tree is taken to be its root.
    pub fn of(fs: &Filesystem, ag: AgNumber) -> Result<Self> {
        Ok(Self::beside_finobt(fs.geometry(), ag, fs.ag(ag)?.agi()?.fblocks.get().max(1).into()))
    }

    /// The same, but where the AGI does not count those blocks, the finobt's nodes are read as a mount does.
    pub fn exact(fs: &Filesystem, ag: AgNumber) -> Result<Self> {
        let (geometry, mut blocks) = (fs.geometry(), 0);
        if geometry.has(Feature::InobtCount) || !geometry.has(Feature::Finobt) {
            return Self::of(fs, ag);
        }
        fs.ag(ag)?.walk::<Finobt>()?.visit_addresses(|_, _| blocks += 1)?;
        Ok(Self::beside_finobt(geometry, ag, blocks))
    }

    fn beside_finobt(geometry: &Geometry, ag: AgNumber, finobt_blocks: u64) -> Self {
        // The log never gets new owners, so its blocks need no room in any tree.
        let log = geometry.internal_log().filter(|&(log_ag, ..)| log_ag == ag).map_or(0, |(.., len)| len);
        let blocks = u64::from(geometry.ag_len(ag) - log);
        let chunks = (blocks << geometry.inodes_per_block_log) / u64::from(INODES_PER_CHUNK);
        let with = |feature, blocks: u64| if geometry.has(feature) { blocks } else { 0 };
        Self {
            rmap: with(Feature::Rmap, worst_case::<Rmap>(blocks, geometry).max(blocks / 100)),
            refcount: with(Feature::Reflink, worst_case::<Refcount>(blocks, geometry)),
            finobt: with(
                Feature::Finobt,
                worst_case::<Finobt>(chunks, geometry).saturating_sub(finobt_blocks),
            ),
        }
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
pub(crate) fn free_list_len(heights: u32) -> u64 {
    2 * u64::from(heights)
}

/// The default size of the pool from which the kernel finishes what it has begun when space runs out.
pub(crate) fn reserve_pool(geometry: &Geometry) -> u64 {
    (geometry.blocks / 20).min(8192)
}

/// The free blocks that must remain for the realtime groups' trees, which grow on the data device.
///
/// They share one reserve: enough for a record for each realtime block, and at most a quarter of the device.
pub(crate) fn rt_trees_reserve(fs: &Filesystem) -> Result<u64> {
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
