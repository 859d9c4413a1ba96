//! Encoding a whole attribute fork from a set of attributes. `edit/` writes a fork anew rather than insert into
//! its dabtree, as when it finishes an attribute intent (ATTRI).
//!
//! ```text
//! fork offset 0:  | root node | further nodes, level by level | leaves | remote values |
//! ```

use std::ops::Range;

use zerocopy::FromZeros;

use super::attr::{FLAG_LOCAL, LeafEntry, LeafHeader, NAME_ALIGNMENT, OwnedAttr, ShortformHeader, hash_of};
use super::bytes::{Be16, Be32, put};
use super::dabtree::{self, HashEntry, Role};
use super::geometry::Geometry;
use super::remote;
use super::v5_header::BlockIdentity;
use crate::error::Result;

/// Where the entries start in a leaf.
fn leaf_table(geometry: &Geometry) -> usize {
    dabtree::entries_at(size_of::<LeafHeader>(), geometry.is_v5())
}

/// Where they start in a node.
fn node_table(geometry: &Geometry) -> usize {
    dabtree::entries_at(size_of::<[Be16; 2]>(), geometry.is_v5())
}

/// The shortform fork that holds `attrs`, unless one is too long for that or there are too many.
pub(crate) fn encode_shortform(attrs: &[OwnedAttr]) -> Option<Vec<u8>> {
    let length = |bytes: &[u8]| u8::try_from(bytes.len()).ok().filter(|&len| len < u8::MAX);
    let count = u8::try_from(attrs.len()).ok()?;
    let mut bytes = vec![0; size_of::<ShortformHeader>()];
    for attr in attrs {
        bytes.extend([length(&attr.name)?, length(&attr.value)?, attr.namespace.flags()]);
        bytes.extend(attr.name.iter().chain(&attr.value));
    }
    let totsize = u16::try_from(bytes.len()).ok()?.into();
    put(&mut bytes, 0, &ShortformHeader { totsize, count, padding: 0 });
    Some(bytes)
}

struct Entry<'a> {
    attr: &'a OwnedAttr,
    hash: u32,
    /// The bytes that its name and its value, or its remote value's address, take in a leaf.
    size: usize,
    /// The blocks of a remote value, counted from the end of the dabtree.
    remote: Range<usize>,
}

/// The layout of a fork, which is known before its blocks have places.
pub(crate) struct AttrBlocks<'a> {
    geometry: &'a Geometry,
    /// In hash order.
    entries: Vec<Entry<'a>>,
    /// For each level, leaves first: which of the level below, or of `entries`, each block holds.
    levels: Vec<Vec<Range<usize>>>,
    remote_blocks: usize,
}

impl<'a> AttrBlocks<'a> {
    /// Lays out `attrs`, which must not be empty.
    pub fn plan(attrs: &'a [OwnedAttr], geometry: &'a Geometry) -> Self {
        let (block_size, mut remote_blocks) = (geometry.block_size as usize, 0);
        let entry = |attr: &'a OwnedAttr| {
            let size =
                |besides_name: usize| (attr.name.len() + besides_name).next_multiple_of(NAME_ALIGNMENT);
            let (mut bytes, first) = (size(3 + attr.value.len()), remote_blocks);
            if bytes >= block_size / 4 * 3 {
                bytes = size(11);
                remote_blocks += attr.value.len().div_ceil(block_size - remote::header_size(geometry));
            }
            let hash = hash_of(&attr.name, attr.parent(), geometry);
            Entry { attr, hash, size: bytes, remote: first..remote_blocks }
        };
        let mut entries: Vec<Entry<'a>> = attrs.iter().map(entry).collect();
        entries.sort_by_key(|entry| entry.hash);

        let sizes = entries.iter().map(|entry| entry.size + size_of::<LeafEntry>());
        let above = |below: &Vec<Range<usize>>| {
            (below.len() > 1).then(|| {
                fill(below.iter().map(|_| size_of::<HashEntry>()), block_size - node_table(geometry))
            })
        };
        let levels =
            std::iter::successors(Some(fill(sizes, block_size - leaf_table(geometry))), above).collect();
        Self { geometry, entries, levels, remote_blocks }
    }

    pub fn count(&self) -> usize {
        self.tree_blocks() + self.remote_blocks
    }

    fn tree_blocks(&self) -> usize {
        self.levels.iter().map(Vec::len).sum()
    }

    /// Hands `write` each block with its offset in the fork. `origin` gives the daddr and owner for an
    /// offset.
    pub fn encode(
        &self,
        origin: impl Fn(usize) -> BlockIdentity,
        mut write: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut block = vec![0; self.geometry.block_size as usize];
        let (mut below, mut first): (Vec<HashEntry>, usize) = (Vec::new(), self.tree_blocks());
        for (level, shares) in (0..).zip(&self.levels) {
            first -= shares.len();
            let mut links = Vec::with_capacity(shares.len());
            for (offset, share) in (first..).zip(shares.iter().cloned()) {
                block.fill(0);
                let (role, hash) = match level {
                    0 => (Role::AttrLeaf, self.fill_leaf(&self.entries[share], &mut block)),
                    _ => (Role::Node, fill_node(&below[share], level, &mut block, self.geometry)),
                };
                let sibling =
                    |at: usize| if (first..first + shares.len()).contains(&at) { at as u32 } else { 0 };
                let siblings = [offset.wrapping_sub(1), offset + 1].map(sibling);
                dabtree::seal(&mut block, role, siblings, origin(offset), self.geometry);
                write(offset, &block)?;
                links.push(HashEntry { hash, target: (offset as u32).into() });
            }
            below = links;
        }
        for entry in &self.entries {
            for (piece, offset) in entry.remote.clone().map(|at| self.tree_blocks() + at).enumerate() {
                remote::encode_attr_piece(
                    &entry.attr.value,
                    piece,
                    &mut block,
                    origin(offset),
                    self.geometry,
                );
                write(offset, &block)?;
            }
        }
        Ok(())
    }

    /// Returns the greatest hash.
    fn fill_leaf(&self, entries: &[Entry<'_>], block: &mut [u8]) -> Be32 {
        let (table, mut first_used) = (leaf_table(self.geometry), block.len());
        for (index, Entry { attr, hash, size, remote }) in entries.iter().enumerate() {
            first_used -= size;
            let (name_len, mut flags) = ([attr.name.len() as u8], attr.namespace.flags());
            let bytes = if remote.is_empty() {
                flags |= FLAG_LOCAL;
                [&(attr.value.len() as u16).to_be_bytes()[..], &name_len, &attr.name, &attr.value].concat()
            } else {
                let [start, len] =
                    [self.tree_blocks() + remote.start, attr.value.len()].map(|n| (n as u32).to_be_bytes());
                [&start[..], &len, &name_len, &attr.name].concat()
            };
            block[first_used..][..bytes.len()].copy_from_slice(&bytes);
            let entry = LeafEntry { hashval: (*hash).into(), nameidx: narrow(first_used), flags, pad2: 0 };
            put(block, table + index * size_of::<LeafEntry>(), &entry);
        }
        let table_end = table + entries.len() * size_of::<LeafEntry>();
        let mut header = LeafHeader::new_zeroed();
        [header.count, header.usedbytes, header.firstused] =
            [entries.len(), block.len() - first_used, first_used].map(narrow);
        header.freemap[0] = [table_end, first_used - table_end].map(narrow);
        put(block, dabtree::info_size(self.geometry.is_v5()), &header);
        entries[entries.len() - 1].hash.into()
    }
}

/// Returns the greatest hash.
fn fill_node(children: &[HashEntry], level: usize, block: &mut [u8], geometry: &Geometry) -> Be32 {
    put(block, dabtree::info_size(geometry.is_v5()), &[children.len(), level].map(narrow));
    for (index, child) in children.iter().enumerate() {
        put(block, node_table(geometry) + index * size_of::<HashEntry>(), child);
    }
    children[children.len() - 1].hash
}

/// Splits items of these sizes, in order, among blocks with `room` bytes each.
fn fill(sizes: impl Iterator<Item = usize>, room: usize) -> Vec<Range<usize>> {
    let (mut shares, mut left) = (Vec::<Range<usize>>::new(), 0);
    for (index, size) in sizes.enumerate() {
        match shares.last_mut() {
            Some(share) if size <= left => share.end += 1,
            _ => {
                shares.push(index..index + 1);
                left = room;
            }
        }
        left -= size;
    }
    shares
}

fn narrow(within_block: usize) -> Be16 {
    (within_block as u16).into()
}
