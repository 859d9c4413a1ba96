//! Decoding extended attributes and parent pointers, for `fs/xattr.rs`. `attr_fork.rs` encodes them.
//!
//! A few small attributes are *shortform*: a list in the inode's attribute fork. More go into leaf blocks,
//! under a dabtree once there are several. A value too large for a leaf is *remote*, in blocks of its own.
//!
//! ```text
//! leaf:  | BlockInfo | LeafHeader | LeafEntry ... --> free <-- ... names and values |
//! ```

use super::bytes::{Be16, Be32, Be64, array, layout, slice, view};
use super::dabtree::{self, DaBlock};
use super::dir;
use super::geometry::Geometry;
use crate::addr::{FileBlock, Ino};
use crate::error::{Error, Result, expect_eq, expect_within};

pub(crate) const MAX_VALUE_LEN: usize = 1 << 16;
pub(crate) const NAME_ALIGNMENT: usize = 4;

pub(super) const FLAG_LOCAL: u8 = 0x01;
const FLAG_ROOT: u8 = 0x02;
const FLAG_SECURE: u8 = 0x04;
const FLAG_PARENT: u8 = 0x08;
const FLAG_INCOMPLETE: u8 = 0x80;

layout! {
    /// The header of shortform attributes: `struct xfs_attr_sf_hdr`. Each `struct xfs_attr_sf_entry` after it
    /// is `namelen`, `valuelen` and `flags`, a byte each, then the name and the value.
    struct ShortformHeader: 4 {
        /// `totsize`: bytes of the header and all entries.
        totsize: Be16,
        /// `count`: the number of entries.
        count: u8,
        /// `padding`
        padding: u8,
    }
}

layout! {
    /// The part of `struct xfs_attr_leaf_hdr` and `xfs_attr3_leaf_hdr` that follows the
    /// [`BlockInfo`](dabtree::BlockInfo).
    struct LeafHeader: 20 {
        /// `count`: the number of entries.
        count: Be16,
        /// `usedbytes`: bytes of names and values.
        usedbytes: Be16,
        /// `firstused`: the offset of the lowest name.
        firstused: Be16,
        /// `holes`: nonzero if compacting would free space.
        holes: u8,
        /// `pad1`
        pad1: u8,
        /// `freemap`: offsets and lengths of three free runs.
        freemap: [[Be16; 2]; 3],
    }
}

layout! {
    /// One slot of a leaf's table, which is sorted by hash: `struct xfs_attr_leaf_entry`.
    struct LeafEntry: 8 {
        /// `hashval`: the name's hash.
        hashval: Be32,
        /// `nameidx`: the offset of a `struct xfs_attr_leaf_name_local` or `xfs_attr_leaf_name_remote`.
        nameidx: Be16,
        /// `flags`: the namespace, `XFS_ATTR_LOCAL` and `XFS_ATTR_INCOMPLETE`.
        flags: u8,
        /// `pad2`
        pad2: u8,
    }
}

layout! {
    /// The value of a parent pointer: `struct xfs_parent_rec`. The attribute's name is that of the directory
    /// entry.
    struct ParentPointer: 12 {
        /// `p_ino`: the directory.
        ino: Be64,
        /// `p_gen`: its generation.
        generation: Be32,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Namespace {
    User,
    Trusted,
    Security,
    /// Parent pointers, which listings hide.
    Parent,
}

impl Namespace {
    pub fn flags(self) -> u8 {
        match self {
            Self::User => 0,
            Self::Trusted => FLAG_ROOT,
            Self::Security => FLAG_SECURE,
            Self::Parent => FLAG_PARENT,
        }
    }

    pub fn from_flags(flags: u8) -> Result<Self> {
        match flags & !(FLAG_LOCAL | FLAG_INCOMPLETE) {
            0 => Ok(Self::User),
            FLAG_ROOT => Ok(Self::Trusted),
            FLAG_SECURE => Ok(Self::Security),
            FLAG_PARENT => Ok(Self::Parent),
            _ => Err(Error::damaged("flags of an attribute", "one namespace", format_args!("{flags:#x}"))),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Local(&'a [u8]),
    /// In blocks of its own in the attribute fork.
    Remote {
        start: FileBlock,
        len: usize,
    },
}

/// An attribute as a shortform fork or a leaf holds it. A remote value has not been read.
#[derive(Clone, Copy)]
pub(crate) struct RawAttr<'a> {
    pub namespace: Namespace,
    pub name: &'a [u8],
    pub value: Value<'a>,
    /// It was being set or replaced when the filesystem stopped, and does not count.
    pub incomplete: bool,
}

impl<'a> RawAttr<'a> {
    /// The bytes that its `xfs_attr_leaf_name_local` or `xfs_attr_leaf_name_remote` takes in a leaf.
    pub fn size_in_leaf(&self) -> usize {
        let besides_name = match self.value {
            Value::Local(value) => 3 + value.len(),
            Value::Remote { .. } => 11,
        };
        (self.name.len() + besides_name).next_multiple_of(NAME_ALIGNMENT)
    }

    fn new(flags: u8, name: &'a [u8], value: Value<'a>) -> Result<Self> {
        let namespace = Namespace::from_flags(flags)?;
        if name.is_empty() || name.contains(&0) {
            let found = format!("\"{}\"", name.escape_ascii());
            return Err(Error::damaged("name of an attribute", "1 to 255 bytes without NUL", found));
        }
        Ok(Self { namespace, name, value, incomplete: flags & FLAG_INCOMPLETE != 0 })
    }
}

/// An attribute or a parent pointer with its whole value.
pub(crate) struct OwnedAttr {
    pub namespace: Namespace,
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

impl OwnedAttr {
    pub fn parent(&self) -> Option<Ino> {
        parent_in(self.namespace, &self.value)
    }
}

/// The directory that a value names, if it is a parent pointer's.
pub(crate) fn parent_in(namespace: Namespace, value: &[u8]) -> Option<Ino> {
    let pointer = (namespace == Namespace::Parent).then(|| view::<ParentPointer>(value, 0).ok())??;
    Some(Ino(pointer.ino.get()))
}

/// The hash under which an attribute, or a pointer to `parent`, is kept.
pub(crate) fn hash_of(name: &[u8], parent: Option<Ino>, geometry: &Geometry) -> u32 {
    match parent {
        Some(Ino(parent)) => dir::name_hash(name, geometry) ^ (parent >> 32 ^ parent) as u32,
        None => dabtree::hash(name.iter().copied()),
    }
}

/// Decodes a shortform attribute fork.
pub(crate) fn decode_short(fork: &[u8]) -> Result<Vec<RawAttr<'_>>> {
    let header: &ShortformHeader = view(fork, 0)?;
    let bytes = slice(fork, 0, header.totsize.get().into())?;
    let mut at = size_of::<ShortformHeader>();
    let mut attrs = Vec::with_capacity(header.count.into());
    for _ in 0..header.count {
        let &[name_len, value_len, flags] = view::<[u8; 3]>(bytes, at)?;
        let name = slice(bytes, at + 3, name_len.into())?;
        let value = slice(bytes, at + 3 + name.len(), value_len.into())?;
        attrs.push(RawAttr::new(flags, name, Value::Local(value))?);
        at += 3 + name.len() + value.len();
    }
    expect_eq("size of attributes kept in the inode", at, bytes.len())?;
    Ok(attrs)
}

/// The table at the start of a leaf.
pub(crate) fn leaf_entries<'a>(leaf: &DaBlock<'a>) -> Result<&'a [LeafEntry]> {
    array(leaf.bytes, leaf.entries_at(size_of::<LeafHeader>()), leaf.count)
}

impl LeafEntry {
    /// The name and value that this entry of `leaf` points at.
    pub fn decode<'a>(&self, leaf: &DaBlock<'a>) -> Result<RawAttr<'a>> {
        let (bytes, at) = (leaf.bytes, usize::from(self.nameidx.get()));
        let table_end = leaf.entries_at(size_of::<LeafHeader>()) + leaf.count * size_of::<Self>();
        expect_within("offset of an attribute", table_end, bytes.len(), at)?;
        if self.flags & FLAG_LOCAL != 0 {
            let value_len = view::<Be16>(bytes, at)?.get().into();
            let name = slice(bytes, at + 3, (*view::<u8>(bytes, at + 2)?).into())?;
            return RawAttr::new(
                self.flags,
                name,
                Value::Local(slice(bytes, at + 3 + name.len(), value_len)?),
            );
        }
        let [start, len] = view::<[Be32; 2]>(bytes, at)?.map(Be32::get);
        expect_within("length of a value", 0, MAX_VALUE_LEN, len as usize)?;
        let name = slice(bytes, at + 9, (*view::<u8>(bytes, at + 8)?).into())?;
        RawAttr::new(self.flags, name, Value::Remote { start: FileBlock(start.into()), len: len as usize })
    }
}
