//! The figures of `statfs`, worked out from the AG headers as a read-write mount does.

use super::report::SpaceUse;
use super::reserves::{Reserves, reserve_pool, rt_trees_reserve};
use crate::addr::{AgBlock, Ino};
use crate::btree::Batch;
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_within};
use crate::format::features::Feature;
use crate::format::realtime_files::ByteOrder;
use crate::fs::{Ag, Filesystem};

/// Blocks that the kernel keeps back in each AG: four to refill the free list, four to split an extent tree.
const SET_ASIDE_PER_AG: u64 = 8;
/// Zones that a zoned filesystem keeps back: three for garbage collection, and one to write on meanwhile.
const RESERVED_ZONES: u64 = 4;
/// `XFS_DIFLAG_RTINHERIT`: the files made in this directory are realtime files.
const FLAG_RT_INHERIT: u16 = 0x100;
/// The AGs whose headers the device is told of at once.
const AGS_AHEAD: usize = 256;

/// The size of one section and what is left of it, in bytes, as `df` shows them on a read-write mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Capacity {
    /// The section without an internal log, or without the zones that are kept for garbage collection.
    pub size: u64,
    /// All of `size` that is not available. That includes what the kernel reserves.
    pub used: u64,
    /// What nothing holds. It exceeds `available` by what the kernel reserves.
    pub free: u64,
    /// What files can still take.
    pub available: u64,
    /// Whether the figures are those of the realtime section.
    pub realtime: bool,
}

impl Filesystem {
    /// What `df` would show for the mount point.
    ///
    /// That is the realtime section if the root directory sends new files there, and otherwise the data device.
    pub fn capacity(&self) -> Result<Capacity> {
        let has_section = self.geometry().realtime_blocks > 0;
        if has_section && self.root()?.core().flags.get() & FLAG_RT_INHERIT != 0 {
            return self.rt_capacity();
        }
        self.data_capacity()
    }

    /// The capacity of the data device. It reads each AG's headers, and fails if any is damaged.
    pub fn data_capacity(&self) -> Result<Capacity> {
        let FreeBlocks { free, available, .. } = FreeBlocks::of(self)?;
        let log = self.geometry().internal_log().map_or(0, |(.., len)| len);
        Ok(self.capacity_in_bytes(self.geometry().blocks - u64::from(log), free, available, false))
    }

    /// The capacity of the realtime section. [`ErrorKind::Unsupported`] without one.
    pub fn rt_capacity(&self) -> Result<Capacity> {
        let (geometry, sb) = (self.geometry(), &self.geometry().superblock);
        if geometry.realtime_blocks == 0 {
            return Err(Error::new(ErrorKind::Unsupported, "this filesystem has no realtime section"));
        }
        let (free, reserved) = (self.free_rt_blocks()?, sb.rtreserved.get());
        let reserved = match geometry.has(Feature::Zoned) {
            true => reserved.saturating_add(RESERVED_ZONES * u64::from(geometry.rt_group_blocks)),
            false => 0,
        };
        let size = geometry.realtime_blocks.saturating_sub(reserved);
        Ok(self.capacity_in_bytes(size, free, free.saturating_sub(reserved), true))
    }

    fn free_rt_blocks(&self) -> Result<u64> {
        let (geometry, sb) = (self.geometry(), &self.geometry().superblock);
        let unit = u64::from(geometry.rt_extent_blocks);
        // Only the primary superblock keeps its counter up, and for zones there is none.
        if self.origin().superblock_ag.0 == 0 && !geometry.has(Feature::Zoned) {
            let rule = expect_within("free realtime extents", 0, sb.rextents.get(), sb.frextents.get());
            rule.map_err(|error| error.at(Place::of(Structure::Superblock)))?;
            return Ok(sb.frextents.get().saturating_mul(unit));
        }
        if geometry.rt_group_count > 0 {
            return self.rt_groups().map(|group| Ok(u64::from(group.blocks() - group.used_blocks()?))).sum();
        }
        let bitmap = self.linked_inode(Ino(sb.rbmino.get()))?;
        let runs = bitmap.bitmap_reader(ByteOrder::Little).free_runs(0..sb.rextents.get())?;
        Ok(runs.iter().map(|run| (run.end - run.start) * unit).sum())
    }

    fn capacity_in_bytes(&self, size: u64, free: u64, available: u64, realtime: bool) -> Capacity {
        let bytes = |blocks: u64| blocks.saturating_mul(self.geometry().block_size.into());
        let used = bytes(size.saturating_sub(available));
        Capacity { size: bytes(size), used, free: bytes(free), available: bytes(available), realtime }
    }
}

/// The free blocks of the data device, and how a mount divides them.
pub(super) struct FreeBlocks {
    /// Those in the free-space trees and on the free lists.
    pub free: u64,
    pub available: u64,
    /// The rest of them.
    pub reserved: [(SpaceUse, u64); 6],
}

/// What one AG has, and what it asks for.
struct AgShare {
    free: u64,
    rmap_blocks: u64,
    rmap_reserve: u64,
    refcount_reserve: u64,
    finobt_reserve: u64,
}

impl AgShare {
    fn of(fs: &Filesystem, ag: Ag<'_>) -> Result<Self> {
        let (agf, reserves) = (ag.agf()?, Reserves::exact(fs, ag.number())?);
        let free = u64::from(agf.freeblks.get()) + u64::from(agf.flcount.get());
        let rmap_blocks = if fs.geometry().has(Feature::Rmap) { agf.rmap_blocks.get().into() } else { 0 };
        expect_within("free blocks and those of the rmap tree", 0, ag.blocks().into(), free + rmap_blocks)
            .map_err(|error| error.at(Place::of(Structure::Agf).in_ag(ag.number())))?;
        Ok(Self {
            free,
            rmap_blocks,
            rmap_reserve: reserves.rmap.saturating_sub(rmap_blocks),
            refcount_reserve: reserves.refcount.saturating_sub(agf.refcount_blocks.get().into()),
            finobt_reserve: reserves.finobt,
        })
    }

    fn of_all(fs: &Filesystem) -> Result<Vec<Self>> {
        let (geometry, ags, mut shares) = (fs.geometry(), fs.ags().collect::<Vec<_>>(), Vec::new());
        for ags in ags.chunks(AGS_AHEAD) {
            let starts = ags.iter().map(|ag| geometry.byte_of(ag.number(), AgBlock(0)));
            let headers = starts.map(|start| start..start + 3 * u64::from(geometry.sector_size));
            Batch::announce(&*fs.volume.device, headers);
            for &ag in ags {
                shares.push(Self::of(fs, ag)?);
            }
        }
        Ok(shares)
    }
}

impl FreeBlocks {
    pub fn of(fs: &Filesystem) -> Result<Self> {
        let (shares, for_rt_trees) = (AgShare::of_all(fs)?, rt_trees_reserve(fs)?);
        let sum = |field: fn(&AgShare) -> u64| shares.iter().map(field).sum::<u64>();
        let (free, pool) = (sum(|ag| ag.free), reserve_pool(fs.geometry()));
        let available = available_after_mount(&shares, pool, for_rt_trees).min(free);

        // Where a full filesystem cannot meet every reserve, the pool is the one that goes short.
        let mut left = free - available;
        let mut grant = |blocks: u64| {
            let granted = blocks.min(left);
            left -= granted;
            granted
        };
        let mut reserved = [
            (SpaceUse::SetAside, grant(SET_ASIDE_PER_AG * shares.len() as u64)),
            (SpaceUse::RmapReserve, grant(sum(|ag| ag.rmap_reserve))),
            (SpaceUse::RefcountReserve, grant(sum(|ag| ag.refcount_reserve))),
            (SpaceUse::FinobtReserve, grant(sum(|ag| ag.finobt_reserve))),
            (SpaceUse::RealtimeReserve, grant(for_rt_trees)),
            (SpaceUse::ReservePool, grant(pool)),
        ];
        // The kernel counts the root of each rmap tree twice: as used, and as reserved.
        reserved[0].1 += left;
        Ok(Self { free, available, reserved })
    }
}

/// Takes the reserves in the kernel's order, which decides the outcome when there is not enough for all.
///
/// The pool is filled first. Each later reserve comes whole from what is available, or else whole from the
/// pool, or else not at all.
fn available_after_mount(shares: &[AgShare], pool: u64, for_rt_trees: u64) -> u64 {
    // The kernel counts an rmap tree as free space, but for its root, and then reserves it again.
    let counted: u64 = shares.iter().map(|ag| ag.free + ag.rmap_blocks.saturating_sub(1)).sum();
    let mut available = counted.saturating_sub(SET_ASIDE_PER_AG * shares.len() as u64);
    let mut pool = pool.min(available);
    available -= pool;
    let mut reserve = |blocks: u64| {
        let source = [&mut available, &mut pool].into_iter().find(|source| **source >= blocks);
        source.map(|source| *source -= blocks).is_some()
    };
    for ag in shares {
        // The finobt is older than its reserve, so a mount can do without that.
        if reserve(ag.refcount_reserve + ag.finobt_reserve) || reserve(ag.refcount_reserve) {
            reserve(ag.rmap_reserve + ag.rmap_blocks);
        }
    }
    reserve(for_rt_trees);
    available
}
