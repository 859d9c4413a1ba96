//! From sorted records to the blocks of a new tree.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::kind::{Scope, TreeKind, TreeOwner, capacity, keys_size, link_size};
use crate::addr::{AgBlock, AgNumber};
use crate::error::Result;
use crate::format::btree::{ForkRootHeader, Header, Pointers};
use crate::format::bytes::put;
use crate::format::geometry::Geometry;
use crate::format::v5_header::V5Header;

/// The number of blocks at each level of a tree, the leaves first.
///
/// A level's entries are spread evenly over its blocks. With the fewest blocks that hold them, each
/// is then at least half full, as XFS demands, unless it is alone at its level.
#[derive(Clone, Debug)]
pub(crate) struct Blueprint(pub Vec<usize>);

impl Blueprint {
    /// The smallest tree for `records` whose root is a block.
    pub fn rooted_in_block<K: TreeKind>(records: usize, geometry: &Geometry) -> Self {
        Self::narrowing::<K>(K::SHAPE.pointers, records, 1, 1, geometry)
    }

    /// The largest that such a tree can get, with these `pointers`.
    pub fn half_full<K: TreeKind>(pointers: Pointers, records: usize, geometry: &Geometry) -> Self {
        Self::narrowing::<K>(pointers, records, 1, 2, geometry)
    }

    /// The smallest tree for `records` below a root in a fork of `fork_size` bytes, if that has room for a link.
    pub fn rooted_in_fork<K: TreeKind>(
        records: usize,
        fork_size: usize,
        geometry: &Geometry,
    ) -> Option<Self> {
        let links = fork_size.saturating_sub(size_of::<ForkRootHeader>()) / K::ROOT_LINK;
        (links > 0).then(|| Self::narrowing::<K>(Pointers::Long, records, links, 1, geometry))
    }

    /// Adds levels until one has at most `top_width` blocks. Each block uses one part in `slack` of its room.
    fn narrowing<K: TreeKind>(
        pointers: Pointers,
        records: usize,
        top_width: usize,
        slack: usize,
        geometry: &Geometry,
    ) -> Self {
        let room = (geometry.block_size as usize - pointers.header_size(geometry.is_v5())) / slack;
        let above =
            |&width: &usize| (width > top_width).then(|| width.div_ceil(capacity::<K>(pointers, 1, room)));
        let leaves = records.div_ceil(capacity::<K>(pointers, 0, room)).max(1);
        Self(std::iter::successors(Some(leaves), above).collect())
    }

    pub fn blocks(&self) -> usize {
        self.0.iter().sum()
    }

    /// The levels that are blocks.
    pub fn height(&self) -> u32 {
        self.0.len() as u32
    }
}

/// A finished block, as its parent sees it.
struct Child<'r, K: TreeKind> {
    pointer: u64,
    first: &'r K::Record,
    /// The record below it with the greatest high key.
    highest: &'r K::Record,
}

/// The highest level of blocks of a new tree.
pub(crate) struct Top<'r, K: TreeKind> {
    children: Vec<Child<'r, K>>,
    height: u16,
}

impl<K: TreeKind> Top<'_, K> {
    /// Fills an inode's fork with the root above these blocks.
    pub fn write_fork_root(&self, fork: &mut [u8]) {
        fork.fill(0);
        put(
            fork,
            0,
            &ForkRootHeader { level: self.height.into(), numrecs: (self.children.len() as u16).into() },
        );
        write_links(&self.children, (Pointers::Long, K::ROOT_LINK), &mut fork[size_of::<ForkRootHeader>()..]);
    }
}

/// Hands `write` each block of a tree of `records`, with its byte offset.
///
/// `places` has as many blocks as `blueprint`. They are used level by level, so a root block is the last.
pub(crate) fn load<'r, K: TreeKind>(
    records: &'r [K::Record],
    blueprint: &Blueprint,
    mut places: &[(AgNumber, AgBlock)],
    scope: Scope<'_>,
    mut write: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<Top<'r, K>> {
    let (geometry, shape) = (scope.geometry, scope.shape::<K>());
    let header_size = shape.pointers.header_size(geometry.is_v5());
    let mut block = vec![0; geometry.block_size as usize];
    let mut below: Vec<Child<'r, K>> = Vec::new();
    for (level, &width) in (0..).zip(&blueprint.0) {
        let row;
        (row, places) = places.split_at(width);
        let mut children = Vec::with_capacity(width);
        for (index, &(ag, place)) in row.iter().enumerate() {
            let share = even_share(if level == 0 { records.len() } else { below.len() }, width, index);
            block.fill(0);
            let bounds = match level {
                0 => write_leaf::<K>(&records[share.clone()], &mut block[header_size..], geometry),
                _ => write_links(
                    &below[share.clone()],
                    (shape.pointers, link_size::<K>(shape.pointers)),
                    &mut block[header_size..],
                ),
            };
            let pointer = |index: usize| row.get(index).map(|&place| pointer_to(place, scope));
            let header = Header {
                magic: if geometry.is_v5() { shape.magics.1 } else { shape.magics.0 },
                level,
                count: share.len(),
                left: index.checked_sub(1).and_then(pointer),
                right: pointer(index + 1),
                v5_header: V5Header::fresh(geometry.daddr(ag, place), scope.owner(), geometry),
            };
            shape.pointers.write_header(&header, &mut block, geometry.is_v5());
            write(geometry.byte_of(ag, place), &block)?;
            let pointer = pointer_to((ag, place), scope);
            children.extend(bounds.map(|(first, highest)| Child { pointer, first, highest }));
        }
        below = children;
    }
    Ok(Top { children: below, height: blueprint.height() as u16 })
}

/// Makes `fork` a root that holds `records` itself, if they fit. Only a realtime group's trees have such roots.
pub(crate) fn write_leaf_root<K: TreeKind>(
    records: &[K::Record],
    fork: &mut [u8],
    geometry: &Geometry,
) -> bool {
    let fits = size_of::<ForkRootHeader>() + records.len() * size_of::<K::DiskRecord>() <= fork.len();
    if fits {
        fork.fill(0);
        put(fork, 0, &ForkRootHeader { level: 0.into(), numrecs: (records.len() as u16).into() });
        write_records::<K>(records, &mut fork[size_of::<ForkRootHeader>()..], geometry);
    }
    fits
}

/// Lays records out one after another, as a leaf and an inode's list do.
pub(crate) fn write_records<K: TreeKind>(records: &[K::Record], body: &mut [u8], geometry: &Geometry) {
    for (index, record) in records.iter().enumerate() {
        put(body, index * size_of::<K::DiskRecord>(), &K::encode(record, geometry));
    }
}

/// The first and the highest record below a block; `None` for an empty root.
type Bounds<'r, K> = Option<(&'r <K as TreeKind>::Record, &'r <K as TreeKind>::Record)>;

fn write_leaf<'r, K: TreeKind>(
    records: &'r [K::Record],
    body: &mut [u8],
    geometry: &Geometry,
) -> Bounds<'r, K> {
    write_records::<K>(records, body, geometry);
    records.first().zip(records.iter().max_by_key(|record| K::high_key(record)))
}

fn write_links<'r, K: TreeKind>(
    children: &[Child<'r, K>],
    (width, link_size): (Pointers, usize),
    body: &mut [u8],
) -> Bounds<'r, K> {
    let (keys, pointers) = body.split_at_mut(body.len() / link_size * keys_size::<K>());
    for (index, child) in children.iter().enumerate() {
        let (low, high) =
            keys[index * keys_size::<K>()..][..keys_size::<K>()].split_at_mut(size_of::<K::DiskKey>());
        low.copy_from_slice(K::encode_key(K::key(child.first), child.first).as_bytes());
        if K::SHAPE.overlapping {
            high.copy_from_slice(K::encode_key(K::high_key(child.highest), child.highest).as_bytes());
        }
        width.write(pointers, index, child.pointer);
    }
    let highest = children.iter().map(|child| child.highest).max_by_key(|record| K::high_key(record));
    children.first().map(|child| child.first).zip(highest)
}

fn pointer_to((ag, block): (AgNumber, AgBlock), scope: Scope<'_>) -> u64 {
    match scope.tree_owner {
        TreeOwner::Ag(_) => block.0.into(),
        TreeOwner::Inode { .. } | TreeOwner::RtGroup { .. } => scope.geometry.fsblock(ag, block).0,
    }
}

/// The entries that block `index` of `width` gets.
fn even_share(entries: usize, width: usize, index: usize) -> Range<usize> {
    let start = |index: usize| index * (entries / width) + index.min(entries % width);
    start(index)..start(index + 1)
}
