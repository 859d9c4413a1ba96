//! A type for each of XFS's address spaces, so that one cannot be passed for another.
//!
//! A block number within an AG, an fsblock and an offset in a file are all integers on disk. `Geometry`
//! converts between them, and `format/geometry.rs` has a table of the kernel's names for them.

use std::fmt;
use std::ops::{Add, Sub};

macro_rules! address {
    ($(#[$doc:meta])* $name:ident($int:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $int);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl Add<$int> for $name {
            type Output = Self;

            #[inline]
            fn add(self, count: $int) -> Self {
                Self(self.0 + count)
            }
        }

        impl Sub for $name {
            type Output = $int;

            #[inline]
            fn sub(self, earlier: Self) -> $int {
                self.0 - earlier.0
            }
        }
    };
}

address! {
    /// The number of an allocation group (AG).
    AgNumber(u32)
}
address! {
    /// The number of a realtime group (rtgroup).
    RtGroupNumber(u32)
}
address! {
    /// A block, counted from the start of its AG or its realtime group.
    AgBlock(u32)
}
address! {
    /// An AG number and an AG block packed into one integer, as `xfs_db` prints an "fsblock".
    ///
    /// The packing leaves gaps between AGs, so this is not a byte offset over the block size.
    FsBlock(u64)
}
address! {
    /// A filesystem block, counted from the start of the realtime section.
    RtBlock(u64)
}
address! {
    /// A block, counted from the start of a file's fork.
    FileBlock(u64)
}
address! {
    /// An inode number.
    Ino(u64)
}
address! {
    /// An inode, counted from the start of its AG.
    AgInode(u32)
}

/// A group of either section. Sorts in disk order, realtime last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GroupNumber {
    /// An allocation group of the data device.
    Ag(AgNumber),
    /// A group of the realtime section.
    Realtime(RtGroupNumber),
}

impl GroupNumber {
    /// Its number within its section.
    #[inline]
    pub fn index(self) -> u32 {
        match self {
            Self::Ag(AgNumber(index)) | Self::Realtime(RtGroupNumber(index)) => index,
        }
    }
}

impl From<AgNumber> for GroupNumber {
    #[inline]
    fn from(number: AgNumber) -> Self {
        Self::Ag(number)
    }
}

impl From<RtGroupNumber> for GroupNumber {
    #[inline]
    fn from(number: RtGroupNumber) -> Self {
        Self::Realtime(number)
    }
}

impl fmt::Display for GroupNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ag(number) => write!(f, "AG {number}"),
            Self::Realtime(number) => write!(f, "realtime group {number}"),
        }
    }
}

/// A block on either of the devices that hold file data. Sorts in disk order, realtime last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum BlockAddr {
    /// On the data device.
    Data(AgNumber, AgBlock),
    /// On the realtime device.
    Realtime(RtBlock),
}

impl BlockAddr {
    /// The AG, or `None` on the realtime device.
    #[inline]
    pub fn ag(self) -> Option<AgNumber> {
        match self {
            Self::Data(ag, _) => Some(ag),
            Self::Realtime(_) => None,
        }
    }

    /// The block's number within its AG or within the realtime section.
    #[inline]
    pub fn block(self) -> u64 {
        match self {
            Self::Data(_, block) => block.0.into(),
            Self::Realtime(block) => block.0,
        }
    }

    /// The block `count` further on. The caller knows that it lies in the same AG.
    #[inline]
    pub(crate) fn advanced(self, count: u64) -> Self {
        match self {
            Self::Data(ag, block) => Self::Data(ag, block + count as u32),
            Self::Realtime(block) => Self::Realtime(block + count),
        }
    }
}

impl fmt::Display for BlockAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Data(ag, block) => write!(f, "{ag}/{block}"),
            Self::Realtime(block) => write!(f, "rt/{block}"),
        }
    }
}
