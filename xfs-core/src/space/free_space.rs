//! The sizes of each AG's free extents, and whether they leave room for new inodes.

use super::inode_chunks::ChunkShape;
use super::reserves::{Reserves, free_list_len};
use crate::addr::AgNumber;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::btree::{Blueprint, TreeKind};
use crate::error::{Place, Result, Structure, expect_eq};
use crate::format::ag::Agf;
use crate::format::bytes::Be32;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::{Ag, Filesystem};
use crate::monitor::Monitor;
use crate::sharing::FreeBucket;
use crate::trees::free_space::{Bno, FreeExtent};
use crate::trees::rmap::Rmap;

/// The free space of one AG. Lengths count blocks, and leave out the few on the AG's free list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AgFreeSpace {
    /// The AG.
    pub ag: AgNumber,
    /// Its free blocks, those that the kernel reserves included.
    pub blocks: u64,
    /// The number of free extents.
    pub extents: u64,
    /// The length of the longest.
    pub longest: u64,
    /// The extents by their length, shortest first. Empty buckets are left out.
    pub buckets: Vec<FreeBucket>,
    /// The inodes that exist and are free. New files take those first.
    pub free_inodes: u64,
    /// Whether the kernel would find room here for another chunk of inodes, sparse or whole.
    pub fits_inode_chunk: bool,
}

impl Filesystem {
    /// The free space of each AG, from the free-space trees alone. An AG with damage there is left out.
    ///
    /// The answer has a [`WarningKind::NoRoomForInodes`] if no chunk of inodes can be added.
    pub fn free_space(&self, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<AgFreeSpace>>> {
        let (geometry, ags) = (self.geometry(), self.ags().collect::<Vec<_>>());
        let of_ag = |(found, caveats): &mut (Vec<_>, Caveats), unit: usize| {
            let free_space = self.free_space_of(ags[unit], caveats);
            found.extend(caveats.tolerate(free_space).flatten());
        };
        let parts =
            self.thread_pool(monitor).fold("reading free space", ags.len(), Default::default, of_ag)?;
        let (parts, mut caveats) = Caveats::gather(parts).into_parts();
        let mut found: Vec<AgFreeSpace> = crate::parallel::concat(parts);
        found.sort_unstable_by_key(|free_space| free_space.ag);

        if !caveats.is_partial() {
            let inodes: u64 =
                ags.iter().filter_map(|ag| ag.agi().ok()).map(|agi| u64::from(agi.count.get())).sum();
            let inode_blocks = inodes >> geometry.inodes_per_block_log;
            let limit = (geometry.blocks, geometry.superblock.imax_pct.into());
            warn_about_inodes(&found, ChunkShape::of(geometry), inode_blocks, limit, &mut caveats);
        }
        Ok(Answer::new(found, caveats))
    }

    /// `None` if the tree is damaged, which `caveats` is then told.
    fn free_space_of(&self, ag: Ag<'_>, caveats: &mut Caveats) -> Result<Option<AgFreeSpace>> {
        let (geometry, agf, agi) = (self.geometry(), ag.agf()?, ag.agi()?);
        let mut tally = FreeSpaceTally::new(ag.number(), ag.blocks(), ChunkShape::of(geometry));
        if !visit_free_extents(ag, caveats, |extent| tally.add(extent.start.0, extent.len)) {
            return Ok(None);
        }
        let refill = wanted_on_free_list(agf, geometry).saturating_sub(agf.flcount.get().into());
        let reserved = Reserves::exact(self, ag.number())?
            .outstanding(agf.rmap_blocks.get().into(), agf.refcount_blocks.get().into());
        Ok(Some(tally.finish(agi.freecount.get().into(), reserved, refill)))
    }
}

/// The length to which the kernel fills an AG's free list before it allocates.
fn wanted_on_free_list(agf: &Agf, geometry: &Geometry) -> u64 {
    // The root of a tree that is as high as it can get will never split.
    fn splitting<K: TreeKind>(height: Be32, most_records: u32, geometry: &Geometry) -> u32 {
        let highest = Blueprint::half_full::<K>(K::SHAPE.pointers, most_records as usize, geometry).height();
        height.get().min(highest - 1)
    }
    let (extents, has) = (geometry.ag_blocks.div_ceil(2), |feature| geometry.has(feature));
    let mappings = if has(Feature::Reflink) { u32::MAX } else { geometry.ag_blocks };
    let rmap = if has(Feature::Rmap) { splitting::<Rmap>(agf.rmap_level, mappings, geometry) } else { 0 };
    let [bno, cnt] = [agf.bno_level, agf.cnt_level].map(|height| splitting::<Bno>(height, extents, geometry));
    free_list_len(bno + cnt + rmap)
}

/// Visits an AG's free extents, and goes on after damage. Tells whether they are all there, as the AGF counts.
pub(super) fn visit_free_extents(
    ag: Ag<'_>,
    caveats: &mut Caveats,
    mut visit: impl FnMut(&FreeExtent),
) -> bool {
    let (gaps, mut blocks) = (caveats.gap_count(), 0);
    let Some(mut walk) = caveats.tolerate(ag.walk::<Bno>()) else { return false };
    while let Some(step) = walk.next_step() {
        for extent in caveats.tolerate(step).map_or(&[][..], |step| step.records) {
            blocks += u64::from(extent.len);
            visit(extent);
        }
    }
    let agrees = || {
        expect_eq("free blocks", blocks, ag.agf()?.freeblks.get().into())
            .map_err(|error| error.at(Place::of(Structure::Agf).in_ag(ag.number())))
    };
    caveats.gap_count() == gaps && caveats.tolerate(agrees()).is_some()
}

/// An AG's free extents, while they are being counted.
#[derive(Debug)]
pub struct FreeSpaceTally {
    found: AgFreeSpace,
    ag_len: u32,
    shape: ChunkShape,
    /// Extents and blocks, by the logarithm of the length.
    buckets: [(u64, u64); u32::BITS as usize],
}

impl FreeSpaceTally {
    /// Blocks that must stay free beside a new chunk, so that the inode tree can split: about its greatest height.
    const FOR_INODE_TREE: u64 = 3;

    /// For an AG of `ag_len` blocks.
    pub fn new(ag: AgNumber, ag_len: u32, shape: ChunkShape) -> Self {
        let (blocks, extents, longest, buckets, free_inodes, fits_inode_chunk) = Default::default();
        let found = AgFreeSpace { ag, blocks, extents, longest, buckets, free_inodes, fits_inode_chunk };
        Self { found, ag_len, shape, buckets: Default::default() }
    }

    /// Counts the free extent of `len` blocks at `start`.
    pub fn add(&mut self, start: u32, len: u32) {
        let Some(log) = len.checked_ilog2() else { return };
        let (found, start, len) = (&mut self.found, u64::from(start), u64::from(len));
        found.blocks += len;
        found.extents += 1;
        found.longest = found.longest.max(len);
        found.fits_inode_chunk =
            found.fits_inode_chunk || self.shape.fits_in(start..start + len, self.ag_len);
        let (extents, blocks) = &mut self.buckets[log as usize];
        (*extents, *blocks) = (*extents + 1, *blocks + len);
    }

    /// The blocks that have been counted.
    pub fn blocks(&self) -> u64 {
        self.found.blocks
    }

    /// The result, where `reserved` blocks are promised to the AG's trees and its free list lacks `refill`.
    pub fn finish(self, free_inodes: u64, reserved: u64, refill: u64) -> AgFreeSpace {
        let Self { found, shape, buckets, .. } = self;
        // What the shorter extents cannot cover of the reserve comes out of the longest.
        let from_longest = refill + reserved.saturating_sub(found.blocks - found.longest);
        let is_searched = found.longest >= shape.longest_needed() + from_longest
            && found.blocks >= shape.longest_needed() + reserved + refill + Self::FOR_INODE_TREE;
        let bucket = |(log, &(extents, blocks))| FreeBucket { min_len: 1u64 << log, extents, blocks };
        AgFreeSpace {
            buckets: buckets.iter().enumerate().map(bucket).filter(|bucket| bucket.extents > 0).collect(),
            free_inodes,
            fits_inode_chunk: found.fits_inode_chunk && is_searched,
            ..found
        }
    }
}

/// Warns if no chunk of inodes can be added: for want of room in all of `ags`, or because chunks already take
/// `inode_blocks`, and may take only a percentage of the device.
pub fn warn_about_inodes(
    ags: &[AgFreeSpace],
    shape: ChunkShape,
    inode_blocks: u64,
    (device_blocks, percent): (u64, u64),
    caveats: &mut Caveats,
) {
    let (chunk, (len, alignment)) = (u64::from(shape.blocks), shape.smallest());
    let cause = if percent > 0 && inode_blocks + chunk > device_blocks * percent / 100 / chunk * chunk {
        format!("inodes have reached their limit of {percent}% of the filesystem (imaxpct)")
    } else if ags.iter().any(|ag| ag.fits_inode_chunk) {
        return;
    } else if ags.iter().any(|ag| ag.longest < shape.longest_needed() && ag.blocks >= 16 * chunk) {
        format!(
            "free space is too fragmented for a new chunk of inodes, which needs {len} blocks in a row at a \
             multiple of {alignment}, in an AG with a free extent of {}",
            shape.longest_needed()
        )
    } else {
        "no AG has room for a new chunk of inodes beside its reserves".into()
    };
    let when = match ags.iter().map(|ag| ag.free_inodes).sum::<u64>() {
        0 => "no inode is free, so".into(),
        1 => "once the last free inode is taken,".into(),
        free => format!("once the {free} free inodes are taken,"),
    };
    let message = format_args!("{cause}; {when} making a file fails with \"No space left on device\"");
    caveats.warn(WarningKind::NoRoomForInodes, message);
}
