//! The two inode trees: every chunk of 64 inodes, and those chunks that have a free one.

use crate::addr::{AgBlock, AgInode};
use crate::btree::{Scope, Shape, TreeKind};
use crate::error::{Error, Result, Structure, expect_eq, expect_within};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be16, Be32, Be64, layout, magic};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;

pub(crate) const INODES_PER_CHUNK: u32 = 64;
const INODES_PER_HOLE: u32 = 4;

layout! {
    /// Without sparse inodes, `holemask` and `count` are the zero upper bytes of `freecount`.
    struct DiskInodeChunk: 16 {
        startino: Be32,
        holemask: Be16,
        count: u8,
        freecount: u8,
        free: Be64,
    }
}

/// 64 consecutive inode numbers. In the masks, bit 0 is the first of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct InodeChunk {
    /// The first inode.
    pub start: AgInode,
    /// The inodes that exist on disk: all of them, unless the chunk is sparse.
    pub present: u64,
    /// The inodes that exist and are free.
    pub free: u64,
}

impl InodeChunk {
    /// The number of inodes that exist on disk.
    pub fn count(&self) -> u32 {
        self.present.count_ones()
    }

    /// The number of those that are free.
    pub fn free_count(&self) -> u32 {
        self.free.count_ones()
    }

    #[inline]
    pub(crate) fn in_use(&self) -> u64 {
        self.present & !self.free
    }

    /// The start and length of each run of blocks that holds the chunk's inodes.
    ///
    /// A block with room for several chunks is counted with the first of them.
    pub(crate) fn block_runs(&self, geometry: &Geometry) -> impl Iterator<Item = (AgBlock, u32)> {
        let (start, per_block) = (self.start, 1 << geometry.inodes_per_block_log);
        let mut rest = if start.0.is_multiple_of(per_block) { self.present } else { 0 };
        std::iter::from_fn(move || {
            let first = (rest != 0).then(|| rest.trailing_zeros())?;
            let count = (rest >> first).trailing_ones();
            rest &= u64::MAX.checked_shl(first + count).unwrap_or(0);
            Some((geometry.block_of_inode(start + first), count.div_ceil(per_block)))
        })
    }
}

/// An inode tree: [`Inobt`] or [`Finobt`].
#[derive(Debug)]
pub enum InodeChunks<const ONLY_WITH_FREE: bool> {}

/// Every inode chunk (`ino`).
pub type Inobt = InodeChunks<false>;
/// The inode chunks with a free inode (`fino`).
pub type Finobt = InodeChunks<true>;

impl<const ONLY_WITH_FREE: bool> TreeKind for InodeChunks<ONLY_WITH_FREE> {
    type Record = InodeChunk;
    type Key = AgInode;
    type Position = AgInode;
    type DiskRecord = DiskInodeChunk;
    type DiskKey = Be32;

    const SHAPE: Shape = Shape {
        structure: if ONLY_WITH_FREE { Structure::FinoTree } else { Structure::InoTree },
        magics: if ONLY_WITH_FREE {
            (magic(b"FIBT"), magic(b"FIB3"))
        } else {
            (magic(b"IABT"), magic(b"IAB3"))
        },
        pointers: Pointers::Short,
        overlapping: false,
    };

    fn decode(record: &DiskInodeChunk, scope: Scope<'_>) -> Result<InodeChunk> {
        let geometry = scope.geometry;
        let start = AgInode(record.startino.get());
        let per_block = 1 << geometry.inodes_per_block_log;
        let alignment = INODES_PER_CHUNK.min(per_block);
        if !start.0.is_multiple_of(alignment) {
            return Err(Error::damaged(
                "first inode of a chunk",
                format_args!("a multiple of {alignment}"),
                start,
            ));
        }
        let blocks = INODES_PER_CHUNK.div_ceil(per_block);
        geometry.expect_in_ag("inode chunk", scope.ag(), geometry.block_of_inode(start), blocks)?;

        let hole = |bit: u32| u64::from(record.holemask.get() >> bit & 1) * (0xf << (bit * INODES_PER_HOLE));
        let present = !(0..u16::BITS).map(hole).sum::<u64>();
        let chunk = InodeChunk { start, present, free: record.free.get() & present };
        if geometry.has(Feature::SparseInodes) {
            expect_eq("inodes in a chunk", chunk.count(), record.count.into())?;
            expect_eq("inodes in use in a chunk's holes", 0, (!record.free.get() & !present).count_ones())?;
            expect_within("inodes in a chunk", INODES_PER_HOLE, INODES_PER_CHUNK, chunk.count())?;
        } else {
            expect_eq(
                "upper bytes of a free count",
                0,
                u32::from(record.holemask.get()) << 8 | u32::from(record.count),
            )?;
        }
        expect_eq("free inodes in a chunk", chunk.free_count(), record.freecount.into())?;
        Ok(chunk)
    }

    fn decode_key(key: &Be32) -> AgInode {
        AgInode(key.get())
    }

    fn encode(record: &InodeChunk, geometry: &Geometry) -> DiskInodeChunk {
        let hole = |bit: u32| u16::from(record.present >> (bit * INODES_PER_HOLE) & 1 == 0) << bit;
        DiskInodeChunk {
            startino: record.start.0.into(),
            holemask: (0..u16::BITS).map(hole).sum::<u16>().into(),
            count: if geometry.has(Feature::SparseInodes) { record.count() as u8 } else { 0 },
            freecount: record.free_count() as u8,
            free: (!record.in_use()).into(),
        }
    }

    fn encode_key(key: AgInode, _: &InodeChunk) -> Be32 {
        key.0.into()
    }

    #[inline]
    fn key(record: &InodeChunk) -> AgInode {
        record.start
    }

    #[inline]
    fn high_key(record: &InodeChunk) -> AgInode {
        record.start + (INODES_PER_CHUNK - 1)
    }

    #[inline]
    fn position(key: AgInode) -> AgInode {
        key
    }

    #[inline]
    fn payload(record: &InodeChunk) -> [u64; 2] {
        [record.present, record.free]
    }

    #[inline(always)]
    fn assemble(start: u64, _: u64, [present, free]: [u64; 2]) -> InodeChunk {
        InodeChunk { start: AgInode(start as u32), present, free }
    }
}
