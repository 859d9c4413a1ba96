//! The refcount tree: how many mappings each shared block has, and what is staged for copy on write.

use std::fmt;
use std::iter::FusedIterator;

use super::rt_refcount;
use crate::addr::AgBlock;
use crate::btree::{Coordinate, Overlapping, Scope, Shape, Tree, TreeKind};
use crate::error::{Result, Structure, expect_eq, expect_within};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, layout, magic};
use crate::format::geometry::Geometry;

const COW: u32 = 1 << 31;

layout! {
    struct DiskRefcountRecord: 12 {
        startblock: Be32,
        blockcount: Be32,
        refcount: Be32,
    }
}

/// A run of blocks that are shared, or staged for a copy on write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RefcountRecord {
    /// The first block.
    pub start: AgBlock,
    /// The number of blocks.
    pub len: u32,
    /// The mappings of each block: at least 2, or 1 if staged. One file can have several of them.
    pub refcount: u32,
    /// Whether the blocks are staged for a copy on write.
    pub cow: bool,
}

impl RefcountRecord {
    /// Checks the count, and leaves the place to the caller.
    #[inline]
    fn from_disk(record: &DiskRefcountRecord) -> Result<Self> {
        let (key, refcount) = (record.startblock.get(), record.refcount.get());
        let cow = key & COW != 0;
        if cow {
            expect_eq("reference count of staged blocks", 1, refcount)?;
        } else {
            expect_within("reference count of shared blocks", 2, u32::MAX, refcount)?;
        }
        Ok(Self { start: AgBlock(key & !COW), len: record.blockcount.get(), refcount, cow })
    }
}

/// Orders refcount records: all shared ones by block, then all staged ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RefcountKey(pub(crate) u32);

impl RefcountKey {
    /// The key of `block` among the shared records.
    #[inline]
    pub fn shared(block: AgBlock) -> Self {
        Self(block.0.min(!COW))
    }

    /// The key of `block` among the copy-on-write records.
    #[inline]
    pub fn cow(block: AgBlock) -> Self {
        Self(Self::shared(block).0 | COW)
    }
}

impl Coordinate for RefcountKey {
    #[inline(always)]
    fn coordinate(self) -> u64 {
        self.0.into()
    }
}

impl fmt::Debug for RefcountKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for RefcountKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} block {}", if self.0 & COW == 0 { "shared" } else { "staged" }, self.0 & !COW)
    }
}

/// Reference counts (`refcount`), of an AG or of a realtime group.
#[derive(Debug)]
pub enum Refcount {}

impl TreeKind for Refcount {
    type Record = RefcountRecord;
    type Key = RefcountKey;
    type Position = RefcountKey;
    type DiskRecord = DiskRefcountRecord;
    type DiskKey = Be32;

    const SHAPE: Shape = Shape {
        structure: Structure::RefcountTree,
        magics: (magic(b"R3FC"), magic(b"R3FC")),
        pointers: Pointers::Short,
        overlapping: false,
    };
    const REALTIME_SHAPE: Shape = rt_refcount::SHAPE;
    const ROOT_LINK: usize = rt_refcount::ROOT_LINK;

    #[inline]
    fn decode(record: &DiskRefcountRecord, scope: Scope<'_>) -> Result<RefcountRecord> {
        let record = RefcountRecord::from_disk(record)?;
        if !scope.holds(record.start, record.len) {
            scope.expect_held("counted extent", record.start, record.len)?;
        }
        Ok(record)
    }

    fn decode_key(key: &Be32) -> RefcountKey {
        RefcountKey(key.get())
    }

    fn encode(record: &RefcountRecord, _: &Geometry) -> DiskRefcountRecord {
        let startblock = Self::key(record).0.into();
        DiskRefcountRecord { startblock, blockcount: record.len.into(), refcount: record.refcount.into() }
    }

    fn encode_key(key: RefcountKey, _: &RefcountRecord) -> Be32 {
        key.0.into()
    }

    #[inline]
    fn key(record: &RefcountRecord) -> RefcountKey {
        RefcountKey(record.start.0 | u32::from(record.cow) << COW.trailing_zeros())
    }

    #[inline]
    fn high_key(record: &RefcountRecord) -> RefcountKey {
        RefcountKey(Self::key(record).0 + (record.len - 1))
    }

    #[inline]
    fn position(key: RefcountKey) -> RefcountKey {
        key
    }

    fn describe(key: RefcountKey) -> String {
        key.to_string()
    }

    #[inline]
    fn payload(record: &RefcountRecord) -> [u64; 2] {
        [record.refcount.into(), 0]
    }

    #[inline(always)]
    fn assemble(key: u64, len: u64, [refcount, _]: [u64; 2]) -> RefcountRecord {
        let key = key as u32;
        RefcountRecord {
            start: AgBlock(key & !COW),
            len: len as u32,
            refcount: refcount as u32,
            cow: key & COW != 0,
        }
    }
}

/// A run of blocks that are all shared equally, or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Piece {
    /// The first block.
    pub start: AgBlock,
    /// The number of blocks.
    pub len: u32,
    /// The mappings of each block, or `None` if it has at most one.
    pub refcount: Option<u32>,
}

/// A range of blocks cut into shared and unshared [`Piece`]s, in order. Ends after an error.
pub struct Pieces<'a> {
    /// `None` where nothing can be shared.
    shared: Option<Overlapping<'a, Refcount>>,
    /// The shared record that comes after the current unshared piece.
    held: Option<RefcountRecord>,
    next: AgBlock,
    end: AgBlock,
}

impl<'a> Pieces<'a> {
    pub(crate) fn new(tree: Option<&'a Tree<Refcount>>, start: AgBlock, len: u32) -> Self {
        let keys = RefcountKey::shared(start)..=RefcountKey::shared(start + len.saturating_sub(1));
        Self { shared: tree.map(|tree| tree.overlapping(keys)), held: None, next: start, end: start + len }
    }
}

impl Iterator for Pieces<'_> {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = (self.next < self.end).then_some(self.next)?;
        let record = self.held.take().map(Ok).or_else(|| self.shared.as_mut()?.next());
        let (end, refcount) = match record {
            None => (self.end, None),
            Some(Ok(record)) if record.start > start => {
                self.held = Some(record);
                (record.start, None)
            }
            Some(Ok(record)) => (self.end.min(record.start + record.len), Some(record.refcount)),
            Some(Err(error)) => {
                self.next = self.end;
                return Some(Err(error));
            }
        };
        self.next = end;
        Some(Ok(Piece { start, len: end - start, refcount }))
    }
}

impl FusedIterator for Pieces<'_> {}
