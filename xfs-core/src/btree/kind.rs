//! What differs from one tree to another.

use std::fmt::Debug;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::addr::{AgBlock, AgInode, AgNumber, FileBlock, FsBlock, Ino, RtGroupNumber};
use crate::error::{Place, Result, Structure};
use crate::format::btree::Pointers;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;

/// One of XFS's B+trees. Only this crate implements it.
pub trait TreeKind: Sized + Send + Sync + 'static {
    /// What the leaves hold.
    type Record: Copy + Debug + PartialEq + Send + Sync;
    /// What records are ordered by. No two have the same.
    type Key: Copy + Debug + Ord + Send + Sync;
    /// The leading part of a key: the line along which each record covers an interval.
    type Position: Coordinate + Copy + Debug + Default + Ord + Send + Sync;

    /// The key of a record.
    fn key(record: &Self::Record) -> Self::Key;

    #[doc(hidden)]
    const SHAPE: Shape;
    /// The shape that it has in a realtime group, for the two kinds that are found there.
    #[doc(hidden)]
    const REALTIME_SHAPE: Shape = Self::SHAPE;
    /// The bytes that a root in an inode's fork allots to each link.
    #[doc(hidden)]
    const ROOT_LINK: usize = link_size::<Self>(Pointers::Long);
    /// In a cached record of one word, the bits of each position and of the first payload. The second has the rest.
    #[doc(hidden)]
    const NARROW_BITS: [u32; 2] = [24, 15];
    #[doc(hidden)]
    type DiskRecord: FromBytes + IntoBytes + KnownLayout + Immutable + Unaligned;
    #[doc(hidden)]
    type DiskKey: FromBytes + IntoBytes + KnownLayout + Immutable + Unaligned;

    /// Decodes a record and checks all that can be said of it alone.
    #[doc(hidden)]
    fn decode(record: &Self::DiskRecord, scope: Scope<'_>) -> Result<Self::Record>;
    /// A quicker way to the usual records of one block, with its bounds worked out once. It leaves the rest to `decode`.
    #[doc(hidden)]
    #[inline]
    fn quick_decoder(_: Scope<'_>) -> impl Fn(&Self::DiskRecord) -> Option<Self::Record> {
        |_| None
    }
    #[doc(hidden)]
    fn decode_key(key: &Self::DiskKey) -> Self::Key;
    #[doc(hidden)]
    fn encode(record: &Self::Record, geometry: &Geometry) -> Self::DiskRecord;
    /// `key` is the low or the high key of `record`.
    #[doc(hidden)]
    fn encode_key(key: Self::Key, record: &Self::Record) -> Self::DiskKey;
    /// The greatest key that a record covers.
    #[doc(hidden)]
    fn high_key(record: &Self::Record) -> Self::Key;
    #[doc(hidden)]
    fn position(key: Self::Key) -> Self::Position;
    /// A key as messages give it.
    #[doc(hidden)]
    fn describe(key: Self::Key) -> String {
        Self::position(key).coordinate().to_string()
    }
    /// What a record holds besides its interval. The closer neighbours' values are, the less memory they take.
    #[doc(hidden)]
    fn payload(record: &Self::Record) -> [u64; 2];
    /// The record that starts at the coordinate `start`, covers `len` positions and has `payload`.
    /// It may be given any numbers, from a node that is being overwritten, and must not panic.
    #[doc(hidden)]
    fn assemble(start: u64, len: u64, payload: [u64; 2]) -> Self::Record;
    /// A key as a cached branch holds it: its position, and what else it has where records overlap.
    #[doc(hidden)]
    fn key_to_words(key: Self::Key) -> [u64; 3] {
        [Self::position(key).coordinate(), 0, 0]
    }
    #[doc(hidden)]
    fn key_from_words([position, ..]: [u64; 3]) -> Self::Key {
        Self::key(&Self::assemble(position, 1, [0; 2]))
    }
}

/// A position as an integer with the same order.
pub trait Coordinate {
    fn coordinate(self) -> u64;
}

macro_rules! coordinates {
    ($($address:ty),*) => {
        $(impl Coordinate for $address {
            #[inline(always)]
            fn coordinate(self) -> u64 {
                self.0.into()
            }
        })*
    };
}

coordinates!(AgBlock, AgInode, FileBlock);

/// The constants of a tree's blocks.
pub struct Shape {
    pub structure: Structure,
    /// On v4, then on v5. A tree that v4 lacks gives the same twice.
    pub magics: (u32, u32),
    pub pointers: Pointers,
    /// Whether records can overlap, so that each pointer has a high key beside its low key.
    pub overlapping: bool,
}

/// Whom a tree belongs to.
#[derive(Clone, Copy, Debug)]
pub enum TreeOwner {
    Ag(AgNumber),
    /// `realtime` says that the fork's extents lie in the realtime section.
    Inode {
        ino: Ino,
        fork: Fork,
        realtime: bool,
    },
    /// `ino` is the metadata file that holds the root.
    RtGroup {
        group: RtGroupNumber,
        ino: Ino,
    },
}

/// All that a block and its records are checked against.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub geometry: &'a Geometry,
    pub tree_owner: TreeOwner,
}

impl Scope<'_> {
    /// The AG of an AG's tree; for an inode's tree, one that holds no blocks.
    #[inline]
    pub(crate) fn ag(self) -> AgNumber {
        match self.tree_owner {
            TreeOwner::Ag(ag) => ag,
            TreeOwner::Inode { .. } | TreeOwner::RtGroup { .. } => AgNumber(u32::MAX),
        }
    }

    /// The first block that a record of this group's tree may cover, and the end of the group.
    #[inline(always)]
    pub(crate) fn bounds(self) -> (u32, u32) {
        match self.tree_owner {
            TreeOwner::RtGroup { group, .. } => {
                (self.geometry.realtime.superblock_blocks(group), self.geometry.realtime.group_len(group))
            }
            _ => (self.geometry.header_blocks, self.geometry.ag_len(self.ag())),
        }
    }

    /// Whether a record of this group's tree may cover the `len` blocks from `start`.
    #[inline(always)]
    pub(crate) fn holds(self, start: AgBlock, len: u32) -> bool {
        let (first, end) = self.bounds();
        u64::from(start.0) + u64::from(len) <= end.into() && start.0 >= first && len > 0
    }

    /// Damage, unless the group [`holds`](Self::holds) those blocks.
    #[cold]
    pub(crate) fn expect_held(self, what: &str, start: AgBlock, len: u32) -> Result<()> {
        match self.tree_owner {
            TreeOwner::RtGroup { group, .. } => {
                self.geometry.realtime.expect_in_group(what, group, start, len)
            }
            _ => self.geometry.expect_in_ag(what, self.ag(), start, len),
        }
    }

    #[inline]
    pub(crate) fn shape<K: TreeKind>(self) -> Shape {
        if matches!(self.tree_owner, TreeOwner::RtGroup { .. }) { K::REALTIME_SHAPE } else { K::SHAPE }
    }

    /// What the tree's blocks must name as their owner.
    pub(crate) fn owner(self) -> u64 {
        match self.tree_owner {
            TreeOwner::Ag(ag) => ag.0.into(),
            TreeOwner::Inode { ino, .. } | TreeOwner::RtGroup { ino, .. } => ino.0,
        }
    }

    pub(crate) fn place(self, structure: Structure) -> Place {
        match self.tree_owner {
            TreeOwner::Ag(ag) => Place::of(structure).in_ag(ag),
            TreeOwner::Inode { ino, .. } => Place::of(structure).of_inode(ino),
            TreeOwner::RtGroup { group, ino } => Place::of(structure).of_inode(ino).in_group(group.into()),
        }
    }

    /// The block that an on-disk pointer of this tree names.
    #[inline]
    pub(crate) fn follow(self, pointer: u64) -> Result<(AgNumber, AgBlock)> {
        match self.tree_owner {
            TreeOwner::Ag(ag) => {
                let block = AgBlock(pointer as u32);
                self.geometry.expect_in_ag("pointer", ag, block, 1).map(|()| (ag, block))
            }
            TreeOwner::Inode { .. } | TreeOwner::RtGroup { .. } => {
                self.geometry.locate("pointer", FsBlock(pointer), 1)
            }
        }
    }
}

/// The bytes that the keys of one pointer take.
pub(crate) const fn keys_size<K: TreeKind>() -> usize {
    size_of::<K::DiskKey>() * if K::SHAPE.overlapping { 2 } else { 1 }
}

/// The bytes that one pointer takes, with its keys.
pub(crate) const fn link_size<K: TreeKind>(pointers: Pointers) -> usize {
    keys_size::<K>() + pointers.size()
}

/// How many entries of a block at `level` fit in `room` bytes.
pub(crate) const fn capacity<K: TreeKind>(pointers: Pointers, level: u16, room: usize) -> usize {
    room / if level == 0 { size_of::<K::DiskRecord>() } else { link_size::<K>(pointers) }
}
