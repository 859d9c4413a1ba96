//! The extents that a question about usage involves, and their owners: the input of the sweep.

use std::ops::Range;

use crate::addr::Ino;

/// A name in a directory. The name is left empty where no row will show it.
pub(super) struct Entry {
    pub directory: Ino,
    pub ino: Ino,
    pub name: Box<[u8]>,
}

/// What the sweep counts as one owner.
#[derive(Clone, Copy)]
pub(super) enum Files {
    /// A regular file, which has `nlink` names in the whole filesystem.
    One { ino: Ino, nlink: u32 },
    /// Files that have their only name in `directory` and no row of their own. Any set that has one
    /// of them has them all, so no figure changes if they are taken for a single file.
    Pool { directory: Ino },
}

impl Files {
    /// How many names must go for the blocks to be unmapped. A pool counts as one.
    pub fn names(self) -> u32 {
        match self {
            Self::One { nlink, .. } => nlink.max(1),
            Self::Pool { .. } => 1,
        }
    }
}

pub(super) struct ExtentOwner {
    pub files: Files,
    /// Its mappings added up.
    pub blocks: u64,
}

/// One mapping, or several of one owner that follow each other on disk. Millions are sorted, so it is kept to 16 bytes.
#[derive(Clone, Copy)]
pub(super) struct OwnedExtent {
    pub start: u64,
    pub len: u32,
    /// An index into the owners, or [`OUTSIDER`].
    pub owner: u32,
}

/// Stands for any file that is at or below no subject.
pub(super) const OUTSIDER: u32 = u32::MAX;

impl OwnedExtent {
    #[inline]
    pub fn span(&self) -> Range<u64> {
        self.start..self.start + u64::from(self.len)
    }
}

#[derive(Default)]
pub(super) struct ExtentTable {
    pub owners: Vec<ExtentOwner>,
    pub extents: Vec<OwnedExtent>,
}

impl ExtentTable {
    /// Returns the new owner's index.
    pub fn add_owner(&mut self, files: Files) -> u32 {
        self.owners.push(ExtentOwner { files, blocks: 0 });
        self.owners.len() as u32 - 1
    }

    #[inline]
    pub fn add_extent(&mut self, mut span: Range<u64>, owner: u32) {
        let blocks = span.end.saturating_sub(span.start);
        if let Some(owner) = self.owners.get_mut(owner as usize) {
            owner.blocks = owner.blocks.saturating_add(blocks);
        }
        if let Some(last) = self.extents.last_mut()
            && (last.owner, last.span().end) == (owner, span.start)
            && let Ok(len) = u32::try_from(blocks.saturating_add(last.len.into()))
        {
            last.len = len;
            return;
        }
        while !span.is_empty() {
            let len = u32::try_from(span.end - span.start).unwrap_or(u32::MAX);
            self.extents.push(OwnedExtent { start: span.start, len, owner });
            span.start += u64::from(len);
        }
    }

    /// Joins what two threads collected, without a second copy of the larger. Neither may have outsiders yet.
    pub fn merged(self, other: Self) -> Self {
        let (mut larger, mut smaller) =
            if self.extents.len() >= other.extents.len() { (self, other) } else { (other, self) };
        let shift = larger.owners.len() as u32;
        larger.owners.append(&mut smaller.owners);
        let shifted = |&extent: &OwnedExtent| OwnedExtent { owner: extent.owner + shift, ..extent };
        larger.extents.extend(smaller.extents.iter().map(shifted));
        larger
    }
}
