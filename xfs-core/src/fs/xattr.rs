//! Listing an inode's extended attributes and parent pointers, from a shortform fork or from leaves, with
//! their remote values. A damaged attribute gives an error and the rest still follow.

use std::collections::VecDeque;

use super::attr_leaves::AttrLeaves;
use super::inode::Inode;
use super::resolve::printable;
use super::visited::Visited;
use crate::addr::{FileBlock, Ino};
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::attr::{self, LeafHeader, Namespace, OwnedAttr, ParentPointer, RawAttr, Value};
use crate::format::bytes::view;
use crate::format::dabtree::{self, DaBlock};
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::inode::{EXTENT_SIZE, Fork, ForkFormat};
use crate::format::remote;

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Xattr {
    /// The name with its namespace: `user.comment`. ACLs are stored as `trusted.SGI_ACL_FILE` and `trusted.SGI_ACL_DEFAULT`.
    pub name: Vec<u8>,
    /// The value.
    pub value: Vec<u8>,
}

/// An attribute whose value may still have to be read.
struct Stored {
    namespace: Namespace,
    name: Vec<u8>,
    local_value: Vec<u8>,
    remote_value: Option<(FileBlock, usize)>,
}

impl Stored {
    fn unless_incomplete(attr: RawAttr<'_>) -> Option<Self> {
        let (local_value, remote_value) = match attr.value {
            Value::Local(value) => (value.to_vec(), None),
            Value::Remote { start, len } => (Vec::new(), Some((start, len))),
        };
        (!attr.incomplete).then(|| Self {
            namespace: attr.namespace,
            name: attr.name.to_vec(),
            local_value,
            remote_value,
        })
    }

    /// Adds a leaf's attributes to `all`, with an error for each that is malformed or does not match its hash.
    fn in_leaf(leaf: &DaBlock<'_>, place: Place, all: &mut VecDeque<Result<Self>>) -> Result<()> {
        let (mut bytes, mut is_whole) = (0, true);
        for entry in attr::leaf_entries(leaf)? {
            match entry.decode(leaf) {
                Ok(attr) => {
                    // Bound the total: otherwise many entries could point at one long value, and multiply the
                    // memory used.
                    bytes += attr.size_in_leaf();
                    expect_within("bytes of names and values in a leaf", 0, leaf.bytes.len(), bytes)?;
                    all.extend(Self::unless_incomplete(attr).map(Ok));
                    let (hash, stored) = (dabtree::hash(attr.name.iter().copied()), entry.hashval.get());
                    if hash != stored && attr.namespace != Namespace::Parent {
                        let what = format_args!("hash of \"{}\"", printable(attr.name));
                        let error =
                            Error::damaged(what, format_args!("{hash:#x}"), format_args!("{stored:#x}"));
                        all.push_back(Err(error.at(place)));
                    }
                }
                Err(error) => {
                    is_whole = false;
                    all.push_back(Err(error.at(place)));
                }
            }
        }
        // Comparing with `usedbytes` catches a wrong count of entries, or a wrong length of a name or value.
        let used = view::<LeafHeader>(leaf.bytes, leaf.header_at)?.usedbytes.get().into();
        if is_whole { expect_eq("bytes in use", bytes, used) } else { Ok(()) }
    }
}

/// An inode's extended attributes. One that cannot be read gives an error, and the others follow.
pub struct Xattrs<'a> {
    inode: &'a Inode<'a>,
    /// `None` if the fork has no blocks.
    leaves: Option<AttrLeaves<'a>>,
    ready: VecDeque<Result<Stored>>,
    value_blocks: Visited,
}

impl Xattrs<'_> {
    fn next_stored(&mut self) -> Option<Result<Stored>> {
        while self.ready.is_empty() {
            let read = |leaf: &DaBlock<'_>, place| {
                Stored::in_leaf(leaf, place, &mut self.ready).map_err(|error| error.at(place))
            };
            if let Err(error) = self.leaves.as_mut()?.next(read)?.and_then(|read| read) {
                self.ready.push_back(Err(error));
            }
        }
        self.ready.pop_front()
    }

    /// `None` for what listings hide.
    fn complete(&mut self, stored: Stored) -> Result<Option<Xattr>> {
        let prefix: &[u8] = match stored.namespace {
            Namespace::User => b"user.",
            Namespace::Trusted => b"trusted.",
            Namespace::Security => b"security.",
            Namespace::Parent if self.inode.geometry().has(Feature::Parent) => return Ok(None),
            Namespace::Parent => {
                let error = Error::damaged("parent pointers on a filesystem without them", 0, 1);
                return Err(error.at(self.inode.place(Structure::Attribute)));
            }
        };
        let OwnedAttr { name, value, .. } = self.with_value(stored)?;
        Ok(Some(Xattr { name: [prefix, &name].concat(), value }))
    }

    fn with_value(&mut self, stored: Stored) -> Result<OwnedAttr> {
        let value = match stored.remote_value {
            Some((start, len)) => self.inode.remote_value(start, len, &mut self.value_blocks)?,
            None => stored.local_value,
        };
        Ok(OwnedAttr { namespace: stored.namespace, name: stored.name, value })
    }
}

impl Iterator for Xattrs<'_> {
    type Item = Result<Xattr>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(xattr) = self.next_stored()?.and_then(|stored| self.complete(stored)).transpose() {
                return Some(xattr);
            }
        }
    }
}

impl Inode<'_> {
    /// Lists the extended attributes with their values.
    pub fn xattrs(&self) -> Result<Xattrs<'_>> {
        let mut xattrs =
            Xattrs { inode: self, leaves: None, ready: VecDeque::new(), value_blocks: Visited::default() };
        if self.format(Fork::Attr) == ForkFormat::Local {
            let short = attr::decode_short(self.fork_bytes(Fork::Attr));
            let short = short.map_err(|error| error.at(self.place(Structure::Attribute)))?;
            xattrs.ready = short.into_iter().filter_map(Stored::unless_incomplete).map(Ok).collect();
        } else if self.core().extent_count(Fork::Attr) > 0 || self.format(Fork::Attr) == ForkFormat::Btree {
            xattrs.leaves = Some(AttrLeaves::new(self));
        } else if self.fork_bytes(Fork::Attr).iter().take(EXTENT_SIZE).any(|&byte| byte != 0) {
            // No extents are counted, yet the fork is not blank. It was emptied, or its count is damaged:
            // `di_nblocks` tells.
            self.confirm_holes(Fork::Attr)?;
        }
        Ok(xattrs)
    }

    /// The attributes and parent pointers that `wanted` picks by namespace, name and value. It sees no remote value.
    pub(crate) fn attrs_where(
        &self,
        wanted: impl Fn(Namespace, &[u8], &[u8]) -> bool,
    ) -> Result<Vec<OwnedAttr>> {
        let (mut xattrs, mut attrs) = (self.xattrs()?, Vec::new());
        while let Some(stored) = xattrs.next_stored().transpose()? {
            if wanted(stored.namespace, &stored.name, &stored.local_value) {
                attrs.push(xattrs.with_value(stored)?);
            }
        }
        Ok(attrs)
    }

    /// The directory and the name of each entry that names this inode, as its parent pointers give them.
    pub(crate) fn parent_pointers(&self) -> Result<Vec<(Ino, Vec<u8>)>> {
        let decode = |stored: Stored| {
            expect_eq("length of a parent pointer", size_of::<ParentPointer>(), stored.local_value.len())?;
            let parent = Ino(view::<ParentPointer>(&stored.local_value, 0)?.ino.get());
            RawEntry { name: &stored.name, ino: parent, type_code: 0, offset: 0 }
                .verified(self.geometry())?;
            Ok((parent, stored.name))
        };
        let mut xattrs = self.xattrs()?;
        std::iter::from_fn(|| xattrs.next_stored())
            .filter(|stored| !matches!(stored, Ok(stored) if stored.namespace != Namespace::Parent))
            .map(|stored| {
                stored.and_then(decode).map_err(|error: Error| error.at(self.place(Structure::Attribute)))
            })
            .collect()
    }

    /// A value that has blocks of its own.
    pub(crate) fn remote_value(
        &self,
        start: FileBlock,
        len: usize,
        visited: &mut Visited,
    ) -> Result<Vec<u8>> {
        let (mut value, mut buffer, mut offset) = (Vec::with_capacity(len), Vec::new(), start);
        while value.len() < len {
            visited.enter(self, Fork::Attr, offset)?;
            let source = self.read_metadata(Structure::Attribute, Fork::Attr, (offset, 1), &mut buffer)?;
            remote::append(&mut value, len, &buffer, remote::ATTR_MAGIC, source.origin, self.geometry())
                .map_err(|error| error.at(source.place))?;
            offset = offset + 1;
        }
        Ok(value)
    }
}
