//! The two free-space trees: the same extents, ordered by place and by size.

use crate::addr::AgBlock;
use crate::btree::{Coordinate, Scope, Shape, TreeKind};
use crate::error::{Result, Structure};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, layout, magic};
use crate::format::geometry::Geometry;

layout! {
    /// Both the record and the key.
    struct DiskFreeExtent: 8 {
        startblock: Be32,
        blockcount: Be32,
    }
}

/// A run of free blocks in an AG.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FreeExtent {
    /// The first block.
    pub start: AgBlock,
    /// The number of blocks.
    pub len: u32,
}

/// Free space by block (`bno`).
#[derive(Debug)]
pub enum Bno {}

impl TreeKind for Bno {
    type Record = FreeExtent;
    type Key = AgBlock;
    type Position = AgBlock;
    type DiskRecord = DiskFreeExtent;
    type DiskKey = DiskFreeExtent;

    const SHAPE: Shape = Shape {
        structure: Structure::BnoTree,
        magics: (magic(b"ABTB"), magic(b"AB3B")),
        pointers: Pointers::Short,
        overlapping: false,
    };

    #[inline]
    fn decode(record: &DiskFreeExtent, scope: Scope<'_>) -> Result<FreeExtent> {
        let (start, len) = (AgBlock(record.startblock.get()), record.blockcount.get());
        scope.geometry.expect_in_ag("free extent", scope.ag(), start, len)?;
        Ok(FreeExtent { start, len })
    }

    fn decode_key(key: &DiskFreeExtent) -> AgBlock {
        AgBlock(key.startblock.get())
    }

    fn encode(record: &FreeExtent, _: &Geometry) -> DiskFreeExtent {
        Self::encode_key(record.start, record)
    }

    fn encode_key(key: AgBlock, record: &FreeExtent) -> DiskFreeExtent {
        DiskFreeExtent { startblock: key.0.into(), blockcount: record.len.into() }
    }

    #[inline]
    fn key(record: &FreeExtent) -> AgBlock {
        record.start
    }

    #[inline]
    fn high_key(record: &FreeExtent) -> AgBlock {
        record.start + (record.len - 1)
    }

    #[inline]
    fn position(key: AgBlock) -> AgBlock {
        key
    }

    #[inline]
    fn payload(_: &FreeExtent) -> [u64; 2] {
        [0, 0]
    }

    #[inline(always)]
    fn assemble(start: u64, len: u64, _: [u64; 2]) -> FreeExtent {
        FreeExtent { start: AgBlock(start as u32), len: len as u32 }
    }
}

/// Free space by size (`cnt`). The key is the length, then the start.
#[derive(Debug)]
pub enum Cnt {}

impl Coordinate for (u32, AgBlock) {
    #[inline(always)]
    fn coordinate(self) -> u64 {
        u64::from(self.0) << 32 | self.1.coordinate()
    }
}

impl TreeKind for Cnt {
    type Record = FreeExtent;
    type Key = (u32, AgBlock);
    type Position = (u32, AgBlock);
    type DiskRecord = DiskFreeExtent;
    type DiskKey = DiskFreeExtent;

    const SHAPE: Shape =
        Shape { structure: Structure::CntTree, magics: (magic(b"ABTC"), magic(b"AB3C")), ..Bno::SHAPE };

    #[inline]
    fn decode(record: &DiskFreeExtent, scope: Scope<'_>) -> Result<FreeExtent> {
        Bno::decode(record, scope)
    }

    fn decode_key(key: &DiskFreeExtent) -> Self::Key {
        (key.blockcount.get(), AgBlock(key.startblock.get()))
    }

    fn encode(record: &FreeExtent, geometry: &Geometry) -> DiskFreeExtent {
        Bno::encode(record, geometry)
    }

    fn encode_key((_, start): Self::Key, record: &FreeExtent) -> DiskFreeExtent {
        Bno::encode_key(start, record)
    }

    #[inline]
    fn key(record: &FreeExtent) -> Self::Key {
        (record.len, record.start)
    }

    #[inline]
    fn high_key(record: &FreeExtent) -> Self::Key {
        Self::key(record)
    }

    #[inline]
    fn position(key: Self::Key) -> Self::Key {
        key
    }

    fn describe((len, start): Self::Key) -> String {
        format!("(length {len}, block {start})")
    }

    #[inline]
    fn payload(_: &FreeExtent) -> [u64; 2] {
        [0, 0]
    }

    #[inline(always)]
    fn assemble(key: u64, _: u64, _: [u64; 2]) -> FreeExtent {
        FreeExtent { start: AgBlock(key as u32), len: (key >> 32) as u32 }
    }
}
