//! Who holds a block, and in what way.

use std::cmp::Ordering;
use std::fmt;

use crate::addr::Ino;

/// The holder of a block. Sorts as the rmap tree does: inodes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Owner {
    /// A file, a directory or any other inode.
    Inode(Ino),
    /// The headers at the start of an AG or of the realtime device.
    Fs,
    /// The log.
    Log,
    /// The free-space and rmap trees, and the free list.
    Ag,
    /// The inode trees.
    Inobt,
    /// Chunks of inodes.
    Inodes,
    /// The refcount tree.
    Refc,
    /// Space set aside for a copy on write that has not finished.
    Cow,
    /// Nobody. The rmap tree has no records of free space; the free-space trees do.
    Free,
}

const SPECIAL: [(Owner, i64, &str); 8] = [
    (Owner::Free, -1, "free"),
    (Owner::Fs, -3, "fs"),
    (Owner::Log, -4, "log"),
    (Owner::Ag, -5, "ag"),
    (Owner::Inobt, -6, "inobt"),
    (Owner::Inodes, -7, "inodes"),
    (Owner::Refc, -8, "refc"),
    (Owner::Cow, -9, "cow"),
];

impl Owner {
    /// The inode, if the owner is one.
    #[inline]
    pub fn ino(self) -> Option<Ino> {
        match self {
            Self::Inode(ino) => Some(ino),
            _ => None,
        }
    }

    /// The name of an owner that is not an inode, such as `log`.
    pub fn name(self) -> Option<&'static str> {
        self.special().map(|&(_, _, name)| name)
    }

    /// The number that stands for it on disk: an inode's own, or a small negative one. Free space is -1.
    #[inline]
    pub fn to_raw(self) -> u64 {
        match self {
            Self::Inode(ino) => ino.0,
            _ => self.special().map_or(u64::MAX, |&(_, raw, _)| raw as u64),
        }
    }

    /// The reverse of [`to_raw`](Self::to_raw).
    #[inline]
    pub fn from_raw(raw: u64) -> Option<Self> {
        if raw as i64 >= 0 {
            return Some(Self::Inode(Ino(raw)));
        }
        SPECIAL.iter().find(|special| special.1 == raw as i64).map(|special| special.0)
    }

    fn special(self) -> Option<&'static (Self, i64, &'static str)> {
        SPECIAL.iter().find(|special| special.0 == self)
    }
}

impl Ord for Owner {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.to_raw().cmp(&other.to_raw())
    }
}

impl PartialOrd for Owner {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => name.fmt(f),
            None => self.to_raw().fmt(f),
        }
    }
}

/// How an inode holds a block. With none set, it is written data of the data fork.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct MappingFlags {
    /// It belongs to the attribute fork.
    pub attr: bool,
    /// It is a block of the fork's extent tree, and has no file offset.
    pub bmbt: bool,
    /// It is allocated, and reads as zeros.
    pub unwritten: bool,
}
