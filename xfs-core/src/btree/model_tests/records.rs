//! Random records that are valid for each kind of tree.

use xfs_testkit::Rng;

use super::sandbox::{AG_BLOCKS, LAST_AG_SHORTFALL, geometry};
use crate::addr::{AgBlock, AgInode, AgNumber, BlockAddr, FileBlock, Ino};
use crate::format::geometry::Geometry;
use crate::trees::extents::Extent;
use crate::trees::free_space::FreeExtent;
use crate::trees::inodes::InodeChunk;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::refcount::RefcountRecord;
use crate::trees::rmap::RmapRecord;

/// The starts and lengths of runs that do not overlap, and often touch. Rare long gaps crowd the rest into few buckets.
fn runs(rng: &mut Rng, count: usize) -> Vec<(u32, u32)> {
    let mut end = 10;
    let next = |_| {
        let gap = if rng.u32(..300) == 0 { rng.u32(..20_000) } else { rng.u32(..3) * rng.u32(..4) };
        let (start, len) = (end + gap, rng.u32(1..8));
        end = start + len;
        (start, len)
    };
    (0..count).map(next).collect()
}

pub fn free_extents(rng: &mut Rng, count: usize, _: &Geometry) -> Vec<FreeExtent> {
    runs(rng, count).into_iter().map(|(start, len)| FreeExtent { start: AgBlock(start), len }).collect()
}

pub fn refcounts(rng: &mut Rng, count: usize, _: &Geometry) -> Vec<RefcountRecord> {
    let runs = runs(rng, count);
    let record = |(start, len)| {
        let refcount = [1, 2, 3, u32::MAX][rng.usize(..4)];
        RefcountRecord { start: AgBlock(start), len, refcount, cow: refcount == 1 }
    };
    runs.into_iter().map(record).collect()
}

pub fn extents(rng: &mut Rng, count: usize, _: &Geometry) -> Vec<Extent> {
    let runs = runs(rng, count);
    let extent = |(index, (offset, len)): (usize, (u32, u32))| Extent {
        offset: FileBlock(u64::from(offset) + if index > count / 2 { 1 << 53 } else { 0 }),
        start: BlockAddr::Data(
            AgNumber(rng.u32(..3)),
            AgBlock(rng.u32(10..AG_BLOCKS - LAST_AG_SHORTFALL - 10)),
        ),
        len,
        unwritten: rng.bool(),
    };
    runs.into_iter().enumerate().map(extent).collect()
}

pub fn inode_chunks(rng: &mut Rng, count: usize, geometry: &Geometry) -> Vec<InodeChunk> {
    let (mut start, stride) = (1024, 64.max(1 << geometry.inodes_per_block_log));
    let chunk = |_| {
        start += stride * rng.u32(1..3);
        let sparse = geometry.is_v5() && rng.bool();
        let present = if sparse { u64::MAX << (4 * rng.u32(..16)) } else { u64::MAX };
        InodeChunk { start: AgInode(start), present, free: rng.u64(..) & present }
    };
    (0..count).map(chunk).collect()
}

fn data_of(ino: u64, start: u32, len: u32) -> RmapRecord {
    RmapRecord::new(AgBlock(start), len, Owner::Inode(Ino(ino)), FileBlock(0), MappingFlags::default())
}

pub fn owners_of_one_block(count: u64) -> Vec<RmapRecord> {
    (0..count).map(|index| data_of(4096 + index, 10, 1)).collect()
}

/// Mostly of one owner each, so that a tree has leaves of both sorts.
pub fn rarely_shared_mappings(rng: &mut Rng, count: usize, _: &Geometry) -> Vec<RmapRecord> {
    let runs = runs(rng, count);
    let record = |(start, len)| {
        let beyond = if rng.u32(..400) == 0 { rng.u32(..2000) } else { 0 };
        data_of(4096 + rng.u64(..1 << 20), start, len + beyond)
    };
    runs.into_iter().map(record).collect()
}

/// Crowded onto few blocks, with some records that reach over very many others.
pub fn reverse_mappings(rng: &mut Rng, count: usize, _: &Geometry) -> Vec<RmapRecord> {
    let blocks = 1 + count as u32 / [1, 8, 200][rng.usize(..3)];
    let record = |index: usize| {
        let start = AgBlock(10 + rng.u32(..blocks));
        let len = if rng.u8(..20) == 0 { rng.u32(1..=blocks) } else { rng.u32(1..5) };
        let kind = rng.u8(..12);
        let flags = MappingFlags { attr: kind == 0, bmbt: kind == 1, unwritten: kind == 2 };
        let owner = if kind == 3 { Owner::Cow } else { Owner::Inode(Ino(4096 + rng.u64(..50))) };
        let offset = if kind == 1 || kind == 3 { 0 } else { (index * 7919 % 100_003) as u64 };
        RmapRecord::new(start, len, owner, FileBlock(offset), flags)
    };
    (0..count).map(record).collect()
}

#[test]
fn the_quick_test_of_an_owner_agrees_with_unpacking_it() {
    for geometry in [geometry(4, 9), geometry(5, 12), geometry(5, 16)] {
        for ag in [0, 1, 2, 3, 1 << 32, u64::MAX] {
            for block in [0, geometry.header_blocks, AG_BLOCKS - LAST_AG_SHORTFALL, AG_BLOCKS] {
                let edge = (ag << geometry.ag_block_bits | u64::from(block)) << geometry.inodes_per_block_log;
                for ino in [Ino(edge.wrapping_sub(1)), Ino(edge)] {
                    assert_eq!(geometry.could_be_ino(ino), geometry.split_ino(ino).is_some(), "{ino}");
                }
            }
        }
    }
}
