//! The extent map of a fork: from file offsets to blocks.

use crate::addr::{AgBlock, AgNumber, BlockAddr, FileBlock, FsBlock, RtBlock};
use crate::btree::{Scope, Seek, Shape, Tree, TreeKind, TreeOwner};
use crate::error::{Error, Result, Structure, expect_within};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be64, layout, magic};
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;

pub(crate) const LEN_BITS: u32 = 21;
pub(crate) const START_BITS: u32 = 52;
pub(crate) const OFFSET_BITS: u32 = 54;
pub(crate) const MAX_EXTENT_LEN: u64 = (1 << LEN_BITS) - 1;
/// One past the last block of any fork.
pub(crate) const FORK_END: FileBlock = FileBlock(1 << OFFSET_BITS);

layout! {
    /// One 128-bit integer. From the top: the unwritten bit, file offset, start block, length.
    struct DiskExtent: 16 {
        bits: [u8; 16],
    }
}

/// A run of a fork's blocks that lie next to each other on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Extent {
    /// Where it starts in the fork.
    pub offset: FileBlock,
    /// Where it starts on disk.
    pub start: BlockAddr,
    /// The number of blocks.
    pub len: u32,
    /// Whether it is allocated but reads as zeros.
    pub unwritten: bool,
}

impl Extent {
    /// The offset just past it.
    #[inline]
    pub fn end(&self) -> FileBlock {
        self.offset + self.len.into()
    }

    /// The part from `offset` on, which lies inside it.
    #[inline]
    pub(crate) fn tail_from(self, offset: FileBlock) -> Self {
        let skipped = offset - self.offset;
        Self { offset, start: self.start.advanced(skipped), len: self.len - skipped as u32, ..self }
    }
}

/// A fork's extents (`bmbt`), whether the inode holds them as a list or as the root of a tree.
#[derive(Debug)]
pub enum Extents {}

impl TreeKind for Extents {
    type Record = Extent;
    type Key = FileBlock;
    type Position = FileBlock;
    type DiskRecord = DiskExtent;
    type DiskKey = Be64;

    const SHAPE: Shape = Shape {
        structure: Structure::ExtentTree,
        magics: (magic(b"BMAP"), magic(b"BMA3")),
        pointers: Pointers::Long,
        overlapping: false,
    };
    /// For a file in small pieces, which may lie anywhere in the AGs.
    const NARROW_BITS: [u32; 2] = [14, 28];

    #[inline(always)]
    fn decode(record: &DiskExtent, scope: Scope<'_>) -> Result<Extent> {
        let bits = u128::from_be_bytes(record.bits);
        let field = |shift: u32, width: u32| (bits >> shift) as u64 & ((1 << width) - 1);
        let len = field(0, LEN_BITS) as u32;
        let start = field(LEN_BITS, START_BITS);
        let offset = FileBlock(field(LEN_BITS + START_BITS, OFFSET_BITS));
        let unwritten = bits >> 127 != 0;

        let start = match scope.tree_owner {
            TreeOwner::Inode { realtime: true, .. } => {
                BlockAddr::Realtime(scope.geometry.realtime.locate(start, len)?)
            }
            TreeOwner::Inode { fork: Fork::Attr, .. } if unwritten => {
                return Err(Error::damaged("state of an attribute fork's extent", "written", "unwritten"));
            }
            _ => {
                let (ag, block) = scope.geometry.locate("extent", FsBlock(start), len)?;
                BlockAddr::Data(ag, block)
            }
        };
        let extent = Extent { offset, start, len, unwritten };
        expect_within("end of an extent in its fork", FileBlock(1), FORK_END, extent.end())?;
        Ok(extent)
    }

    fn decode_key(key: &Be64) -> FileBlock {
        FileBlock(key.get())
    }

    fn encode(record: &Extent, geometry: &Geometry) -> DiskExtent {
        let start = match record.start {
            BlockAddr::Data(ag, block) => geometry.fsblock(ag, block).0,
            BlockAddr::Realtime(block) => geometry.realtime.pack(block),
        };
        let bits = u128::from(record.unwritten) << 127
            | u128::from(record.offset.0) << (LEN_BITS + START_BITS)
            | u128::from(start) << LEN_BITS
            | u128::from(record.len);
        DiskExtent { bits: bits.to_be_bytes() }
    }

    fn encode_key(key: FileBlock, _: &Extent) -> Be64 {
        key.0.into()
    }

    #[inline]
    fn key(record: &Extent) -> FileBlock {
        record.offset
    }

    #[inline]
    fn high_key(record: &Extent) -> FileBlock {
        record.offset + u64::from(record.len - 1)
    }

    #[inline]
    fn position(key: FileBlock) -> FileBlock {
        key
    }

    #[inline]
    fn payload(record: &Extent) -> [u64; 2] {
        let device = record.start.ag().map_or(0, |ag| u64::from(ag.0) + 1);
        [record.start.block(), device << 1 | u64::from(record.unwritten)]
    }

    #[inline(always)]
    fn assemble(offset: u64, len: u64, [block, tags]: [u64; 2]) -> Extent {
        let start = match (tags >> 1).checked_sub(1) {
            Some(ag) => BlockAddr::Data(AgNumber(ag as u32), AgBlock(block as u32)),
            None => on_realtime_device(block),
        };
        Extent { offset: FileBlock(offset), start, len: len as u32, unwritten: tags & 1 != 0 }
    }
}

/// Rare, and a branch that says so is cheaper than computing both kinds of address.
#[cold]
#[inline]
fn on_realtime_device(block: u64) -> BlockAddr {
    BlockAddr::Realtime(RtBlock(block))
}

impl Tree<Extents> {
    /// The whole extent that maps the block at `offset`, or `None` in a hole.
    #[inline(always)]
    pub fn extent_at(&self, offset: FileBlock) -> Result<Option<Extent>> {
        Ok(self.lookup(offset, Seek::LessOrEqual)?.filter(|extent| offset < extent.end()))
    }
}
