//! A group of either section: an AG of the data device, or a realtime group (rtgroup).
//!
//! Both kinds have an rmap and a refcount tree with the same records. Only the roots differ: an AG's
//! header names them, while a realtime group keeps them in files of the metadata directory.

use std::fmt;

use super::ag::Ag;
use super::filesystem::Filesystem;
use super::rt_group::RtGroup;
use crate::addr::{AgBlock, BlockAddr, GroupNumber};
use crate::btree::{Seek, Tree, Walk};
use crate::error::Result;
use crate::format::features::Feature;
use crate::trees::RealtimeTree;
use crate::trees::refcount::{Pieces, Refcount, RefcountKey};
use crate::trees::rmap::Rmap;

/// An AG or a realtime group. Its trees count blocks from its [`start`](Self::start).
#[derive(Clone, Copy)]
pub struct Group<'fs> {
    pub(crate) fs: &'fs Filesystem,
    pub(crate) kind: GroupKind<'fs>,
}

#[derive(Clone, Copy)]
pub(crate) enum GroupKind<'fs> {
    Ag(Ag<'fs>),
    Realtime(RtGroup<'fs>),
}

impl Filesystem {
    /// The group with this [`AgNumber`](crate::AgNumber) or [`RtGroupNumber`](crate::RtGroupNumber). Reads nothing.
    #[inline]
    pub fn group(&self, number: impl Into<GroupNumber>) -> Result<Group<'_>> {
        let kind = match number.into() {
            GroupNumber::Ag(number) => GroupKind::Ag(self.ag(number)?),
            GroupNumber::Realtime(number) => GroupKind::Realtime(self.rt_group(number)?),
        };
        Ok(Group { fs: self, kind })
    }

    /// Every AG, then every realtime group.
    pub fn groups(&self) -> impl DoubleEndedIterator<Item = Group<'_>> {
        self.geometry().group_numbers().filter_map(|number| self.group(number).ok())
    }

    /// Every realtime group, in order. On a zoned filesystem, each is one zone.
    pub fn rt_groups(&self) -> impl DoubleEndedIterator<Item = Group<'_>> {
        self.geometry().rt_group_numbers().filter_map(|number| self.group(number).ok())
    }
}

impl<'fs> Group<'fs> {
    /// Its section and its number there.
    #[inline]
    pub fn number(self) -> GroupNumber {
        match self.kind {
            GroupKind::Ag(ag) => ag.number().into(),
            GroupKind::Realtime(group) => group.number.into(),
        }
    }

    /// Its first block.
    pub fn start(self) -> BlockAddr {
        self.fs.geometry().block_addr(self.number(), AgBlock(0))
    }

    /// The number of blocks in it.
    pub fn blocks(self) -> u32 {
        self.fs.geometry().group_len(self.number())
    }

    /// Reverse mappings. [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) without [`Feature::Rmap`].
    #[inline]
    pub fn rmap(self) -> Result<&'fs Tree<Rmap>> {
        match self.kind {
            GroupKind::Ag(ag) => ag.rmap(),
            GroupKind::Realtime(group) => group.rmap(),
        }
    }

    /// Reference counts. [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) without [`Feature::Reflink`].
    #[inline]
    pub fn refcount(self) -> Result<&'fs Tree<Refcount>> {
        match self.kind {
            GroupKind::Ag(ag) => ag.refcount(),
            GroupKind::Realtime(group) => group.refcount(),
        }
    }

    /// How many times `block` is held: 0 if it is free, 1 if it has one owner, more if it is shared.
    pub fn refcount_of(self, block: AgBlock) -> Result<u32> {
        self.fs.geometry().expect_asked_blocks(self.number(), block, 1)?;
        if let Some(tree) = self.refcount_if_any()?
            && let Some(shared) = tree.lookup(RefcountKey::shared(block), Seek::LessOrEqual)?
            && block < shared.start + shared.len
        {
            return Ok(shared.refcount);
        }
        let free = match self.kind {
            GroupKind::Ag(ag) => {
                ag.bno()?.lookup(block, Seek::LessOrEqual)?.is_some_and(|free| block < free.start + free.len)
            }
            GroupKind::Realtime(group) => group.is_free(block)?,
        };
        Ok(u32::from(!free))
    }

    /// The `len` blocks from `start`, cut into shared and unshared pieces.
    pub fn pieces(self, start: AgBlock, len: u32) -> Result<Pieces<'fs>> {
        self.fs.geometry().expect_asked_blocks(self.number(), start, len.into())?;
        Ok(Pieces::new(self.refcount_if_any()?, start, len))
    }

    /// The blocks that are in use, as the group's own counter or its bitmap has them.
    pub fn used_blocks(self) -> Result<u32> {
        match self.kind {
            GroupKind::Ag(ag) => Ok(self.blocks().saturating_sub(ag.agf()?.freeblks.get())),
            GroupKind::Realtime(group) => group.used_blocks(),
        }
    }

    fn refcount_if_any(self) -> Result<Option<&'fs Tree<Refcount>>> {
        self.fs.geometry().has(Feature::Reflink).then(|| self.refcount()).transpose()
    }

    /// Streams every block of the group's rmap or refcount tree.
    pub(crate) fn walk<K: RealtimeTree>(self) -> Result<Walk<'fs, K>> {
        match self.kind {
            GroupKind::Ag(ag) => ag.walk(),
            GroupKind::Realtime(group) => group.walk(),
        }
    }
}

impl<'fs> Ag<'fs> {
    /// How many times `block` is held: 0 if it is free, 1 if it has one owner, more if it is shared.
    pub fn refcount_of(self, block: AgBlock) -> Result<u32> {
        self.as_group().refcount_of(block)
    }

    /// The `len` blocks from `start`, cut into shared and unshared pieces.
    pub fn pieces(self, start: AgBlock, len: u32) -> Result<Pieces<'fs>> {
        self.as_group().pieces(start, len)
    }

    pub(crate) fn as_group(self) -> Group<'fs> {
        Group { fs: self.fs, kind: GroupKind::Ag(self) }
    }
}

impl fmt::Debug for Group<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Group").field(&self.number()).finish()
    }
}
