//! The reverse-mapping tree: from blocks to their owners. Shared blocks make its records overlap.

use std::cmp::Ordering;
use std::fmt;

use super::owner::{MappingFlags, Owner};
use super::rt_rmap;
use crate::addr::{AgBlock, FileBlock, Ino};
use crate::btree::{Scope, Shape, TreeKind, TreeOwner};
use crate::error::{Error, Result, Structure, expect_eq};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, Be64, layout, magic};
use crate::format::geometry::Geometry;

const ATTR: u64 = 1 << 63;
const BMBT: u64 = 1 << 62;
const UNWRITTEN: u64 = 1 << 61;
const FLAG_BITS: u32 = 3;
const OFFSET: u64 = (1 << 54) - 1;
/// No owner lies further below zero.
const SPECIAL_OWNERS: u64 = 9;

layout! {
    struct DiskRmapRecord: 24 {
        startblock: Be32,
        blockcount: Be32,
        owner: Be64,
        /// The flags above the file offset.
        offset: Be64,
    }
}

layout! {
    struct DiskRmapKey: 20 {
        startblock: Be32,
        owner: Be64,
        offset: Be64,
    }
}

/// A run of a group's blocks, and one of their owners.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RmapRecord {
    /// The first block.
    pub start: AgBlock,
    /// The number of blocks.
    pub len: u32,
    // These stay packed as on disk, since millions of records are kept and sorted.
    pub(crate) raw_owner: u64,
    pub(crate) raw_offset: u64,
}

impl RmapRecord {
    #[inline]
    pub(crate) fn new(
        start: AgBlock,
        len: u32,
        owner: Owner,
        offset: FileBlock,
        flags: MappingFlags,
    ) -> Self {
        Self { start, len, raw_owner: owner.to_raw(), raw_offset: pack(offset, flags) }
    }

    /// Who holds the blocks.
    #[inline]
    pub fn owner(&self) -> Owner {
        Owner::from_raw(self.raw_owner).unwrap_or(Owner::Free)
    }

    /// The same as [`Owner::to_raw`] gives it, at no cost.
    #[inline]
    pub fn raw_owner(&self) -> u64 {
        self.raw_owner
    }

    /// Where the first block lies in the owner's fork; 0 for an extent tree and for an owner that is no inode.
    #[inline]
    pub fn offset(&self) -> FileBlock {
        FileBlock(self.raw_offset & OFFSET)
    }

    /// How an inode holds the blocks.
    #[inline]
    pub fn flags(&self) -> MappingFlags {
        let has = |flag: u64| self.raw_offset & flag != 0;
        MappingFlags { attr: has(ATTR), bmbt: has(BMBT), unwritten: has(UNWRITTEN) }
    }

    /// Whether the file offset advances with the block.
    #[inline]
    pub(crate) fn has_offset(&self) -> bool {
        (self.raw_owner as i64 >= 0) & (self.raw_offset & BMBT == 0)
    }

    #[inline]
    fn from_disk(record: &DiskRmapRecord) -> Self {
        let (start, len) = (AgBlock(record.startblock.get()), record.blockcount.get());
        Self { start, len, raw_owner: record.owner.get(), raw_offset: record.offset.get() }
    }

    fn verify_in_full(self, scope: Scope<'_>) -> Result<()> {
        let geometry = scope.geometry;
        if let TreeOwner::RtGroup { group, .. } = scope.tree_owner {
            return rt_rmap::verify(self, geometry, group);
        }
        if self.start == AgBlock(0) && self.owner() == Owner::Fs {
            expect_eq("length of the headers' mapping", geometry.header_blocks, self.len)?;
        } else {
            geometry.expect_in_ag("mapping", scope.ag(), self.start, self.len)?;
        }
        self.verify_holder(geometry)
    }

    /// Checks that owner, flags and offset make sense together.
    pub(super) fn verify_holder(self, geometry: &Geometry) -> Result<()> {
        if self.raw_owner as i64 >= 0 {
            geometry.expect_ino("owner of a mapping", Ino(self.raw_owner))?;
        } else if self.owner() == Owner::Free {
            return Err(Error::damaged("owner of a mapping", "an inode or -3 to -9", self.raw_owner as i64));
        }
        let (flags, offset) = (self.raw_offset & !OFFSET, self.offset().0);
        let valid = if self.has_offset() {
            matches!(flags, 0 | ATTR | UNWRITTEN) && offset + u64::from(self.len) <= OFFSET + 1
        } else {
            self.raw_offset == 0 || self.raw_owner as i64 >= 0 && self.raw_offset & !ATTR == BMBT
        };
        if valid {
            return Ok(());
        }
        let what = format_args!("flags and offset of the mapping at block {}", self.start);
        Err(Error::damaged(
            what,
            format_args!("ones that suit owner {}", self.owner()),
            format_args!("{:#x}", { self.raw_offset }),
        ))
    }
}

#[inline]
fn pack(offset: FileBlock, flags: MappingFlags) -> u64 {
    let bit = |set: bool, flag: u64| if set { flag } else { 0 };
    offset.0 & OFFSET | bit(flags.attr, ATTR) | bit(flags.bmbt, BMBT) | bit(flags.unwritten, UNWRITTEN)
}

impl fmt::Debug for RmapRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RmapRecord")
            .field("start", &self.start)
            .field("len", &self.len)
            .field("owner", &self.owner())
            .field("offset", &self.offset())
            .field("flags", &self.flags())
            .finish()
    }
}

/// Orders reverse mappings: by block, owner, fork, and file offset.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RmapKey {
    pub(crate) block: AgBlock,
    pub(crate) raw_owner: u64,
    /// Without the unwritten flag, which old kernels left in keys and which may be stale there.
    pub(crate) raw_offset: u64,
}

impl RmapKey {
    /// The key of a mapping that starts at `block`. The unwritten flag takes no part.
    pub fn new(block: AgBlock, owner: Owner, offset: FileBlock, flags: MappingFlags) -> Self {
        let offset = offset.min(FileBlock(OFFSET));
        Self { block, raw_owner: owner.to_raw(), raw_offset: pack(offset, flags) & !UNWRITTEN }
    }

    /// Below every mapping that starts at `block`.
    pub fn lowest(block: AgBlock) -> Self {
        Self { block, raw_owner: 0, raw_offset: 0 }
    }

    /// Above every mapping that starts at `block`.
    pub fn highest(block: AgBlock) -> Self {
        Self { block, raw_owner: u64::MAX, raw_offset: u64::MAX }
    }
}

impl Ord for RmapKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (self.block, self.raw_owner, self.raw_offset).cmp(&(other.block, other.raw_owner, other.raw_offset))
    }
}

impl PartialOrd for RmapKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    /// Checks the order of every record that is read, as one long subtraction: among shared blocks,
    /// comparing field by field is a guess at every step.
    #[inline(always)]
    fn ge(&self, other: &Self) -> bool {
        let upper = |key: &Self| u128::from(key.block.0) << 64 | u128::from(key.raw_owner);
        upper(self) >= upper(other) + u128::from(self.raw_offset < other.raw_offset)
    }
}

impl fmt::Debug for RmapKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for RmapKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "(block {}, owner {}, offset {:#x})", self.block, self.raw_owner as i64, self.raw_offset)
    }
}

/// Reverse mappings (`rmap`), of an AG or of a realtime group.
#[derive(Debug)]
pub enum Rmap {}

impl TreeKind for Rmap {
    type Record = RmapRecord;
    type Key = RmapKey;
    type Position = AgBlock;
    type DiskRecord = DiskRmapRecord;
    type DiskKey = DiskRmapKey;

    const SHAPE: Shape = Shape {
        structure: Structure::RmapTree,
        magics: (magic(b"RMB3"), magic(b"RMB3")),
        pointers: Pointers::Short,
        overlapping: true,
    };
    const REALTIME_SHAPE: Shape = rt_rmap::SHAPE;
    /// For short mappings: those of small files, or of clones that have been written to.
    const NARROW_BITS: [u32; 2] = [11, 27];

    #[cold]
    fn decode(record: &DiskRmapRecord, scope: Scope<'_>) -> Result<RmapRecord> {
        let record = RmapRecord::from_disk(record);
        record.verify_in_full(scope).map(|()| record)
    }

    /// Takes written data of a possible inode, at an offset that leaves room for any length.
    #[inline(always)]
    fn quick_decoder(scope: Scope<'_>) -> impl Fn(&DiskRmapRecord) -> Option<RmapRecord> {
        let ((first, end), could_be_ino) = (scope.bounds(), scope.geometry.ino_test());
        move |record| {
            let record = RmapRecord::from_disk(record);
            let (start, len) = (u64::from(record.start.0), u64::from(record.len));
            let is_plain = start >= first.into()
                && start + len <= end.into()
                && len > 0
                && could_be_ino(Ino(record.raw_owner))
                && record.raw_offset < OFFSET - u64::from(u32::MAX);
            is_plain.then_some(record)
        }
    }

    fn decode_key(key: &DiskRmapKey) -> RmapKey {
        let block = AgBlock(key.startblock.get());
        RmapKey { block, raw_owner: key.owner.get(), raw_offset: key.offset.get() & !UNWRITTEN }
    }

    fn encode(record: &RmapRecord, _: &Geometry) -> DiskRmapRecord {
        DiskRmapRecord {
            startblock: record.start.0.into(),
            blockcount: record.len.into(),
            owner: record.raw_owner.into(),
            offset: record.raw_offset.into(),
        }
    }

    fn encode_key(key: RmapKey, _: &RmapRecord) -> DiskRmapKey {
        DiskRmapKey {
            startblock: key.block.0.into(),
            owner: key.raw_owner.into(),
            offset: key.raw_offset.into(),
        }
    }

    #[inline(always)]
    fn key(record: &RmapRecord) -> RmapKey {
        RmapKey {
            block: record.start,
            raw_owner: record.raw_owner,
            raw_offset: record.raw_offset & !UNWRITTEN,
        }
    }

    #[inline(always)]
    fn high_key(record: &RmapRecord) -> RmapKey {
        let (low, rest) = (Self::key(record), record.len - 1);
        let advance = if record.has_offset() { rest.into() } else { 0 };
        RmapKey { block: low.block + rest, raw_offset: low.raw_offset + advance, ..low }
    }

    #[inline(always)]
    fn position(key: RmapKey) -> AgBlock {
        key.block
    }

    fn describe(key: RmapKey) -> String {
        key.to_string()
    }

    #[inline]
    fn payload(record: &RmapRecord) -> [u64; 2] {
        // The negative owners come to lie just below the inodes, and the flags below the offset.
        [record.raw_owner.wrapping_add(SPECIAL_OWNERS), record.raw_offset.rotate_left(FLAG_BITS)]
    }

    #[inline(always)]
    fn assemble(start: u64, len: u64, [owner, offset]: [u64; 2]) -> RmapRecord {
        let (raw_owner, raw_offset) = (owner.wrapping_sub(SPECIAL_OWNERS), offset.rotate_right(FLAG_BITS));
        RmapRecord { start: AgBlock(start as u32), len: len as u32, raw_owner, raw_offset }
    }

    fn key_to_words(key: RmapKey) -> [u64; 3] {
        [key.block.0.into(), key.raw_owner, key.raw_offset]
    }

    fn key_from_words([block, raw_owner, raw_offset]: [u64; 3]) -> RmapKey {
        RmapKey { block: AgBlock(block as u32), raw_owner, raw_offset }
    }
}
