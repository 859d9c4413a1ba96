//! From a block's bytes (`struct xfs_btree_block`, or `xfs_bmdr_block` in a fork) to entries that can be trusted.
//!
//! A child must start with the key that its parent gives it, and end below its next sibling's. Keys
//! therefore rise through the whole tree, no block can be reached twice, and every walk ends.

use std::ops::Range;

use super::kind::{Scope, TreeKind, TreeOwner, capacity, keys_size};
use crate::addr::{AgBlock, AgNumber};
use crate::error::{Error, Place, Result, expect_eq, expect_within};
use crate::format::btree::ForkRootHeader;
use crate::format::bytes::{array, expect_magic, slice, view};
use crate::format::geometry::Geometry;
use crate::format::v5_header::BlockIdentity;

/// No tree of half-full blocks can be higher, whatever the block size.
pub(super) const MAX_HEIGHT: usize = 12;

/// A pointer to a block, with all that its parent promises about it.
pub(crate) struct Link<K: TreeKind> {
    pub ag: AgNumber,
    pub block: AgBlock,
    pub level: u16,
    /// Its first key; `None` for a root.
    pub low: Option<K::Key>,
    /// The greatest key that it covers, in a tree of overlapping records.
    pub high: Option<K::Key>,
    /// The first key of the next block at its level.
    pub limit: Option<K::Key>,
}

impl<K: TreeKind> Clone for Link<K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K: TreeKind> Copy for Link<K> {}

impl<K: TreeKind> Link<K> {
    /// The link from an AG's header to its tree of `height` levels.
    pub fn to_root(pointer: u32, height: u32, scope: Scope<'_>) -> Result<Self> {
        let link = || {
            expect_within("height", 1, MAX_HEIGHT as u32, height)?;
            let (ag, block) = scope.follow(pointer.into())?;
            Ok(Self { ag, block, level: height as u16 - 1, low: None, high: None, limit: None })
        };
        link().map_err(|error: Error| error.at(scope.place(K::SHAPE.structure)))
    }

    /// The same pointer, with no promise about what the block holds.
    pub fn without_keys(&self) -> Self {
        Self { low: None, high: None, limit: None, ..*self }
    }

    pub fn bytes(&self, scope: Scope<'_>) -> Range<u64> {
        let start = scope.geometry.byte_of(self.ag, self.block);
        start..start + u64::from(scope.geometry.block_size)
    }

    pub fn place(&self, scope: Scope<'_>) -> Place {
        scope.place(K::SHAPE.structure).in_block(self.ag, self.block)
    }
}

/// What a verified block says of itself. Readers need none of it; a check does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockInfo {
    pub ag: AgNumber,
    pub block: AgBlock,
    pub level: u16,
    pub count: usize,
    pub capacity: usize,
    /// The siblings, as on-disk pointers.
    pub left: Option<u64>,
    pub right: Option<u64>,
    /// 0 on v4.
    pub lsn: u64,
}

/// Whether the keys of a node must be in order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keys {
    Checked,
    /// For a reader that does not go by them.
    Unchecked,
}

/// The entries of a block: records if it is a leaf, otherwise links.
pub(crate) struct Entries<K: TreeKind> {
    pub records: Vec<K::Record>,
    pub links: Vec<Link<K>>,
}

impl<K: TreeKind> Entries<K> {
    pub fn none() -> Self {
        Self { records: Vec::new(), links: Vec::new() }
    }

    /// The records that an inode's fork holds as a plain list.
    pub fn from_list(fork: &[u8], count: usize, scope: Scope<'_>) -> Result<Self> {
        let mut entries = Self::none();
        let decoded = entries.decode_records(fork, count, scope);
        decoded.map(|_| entries).map_err(|error| error.at(scope.place(K::SHAPE.structure)))
    }

    /// A root in an inode's fork, which allots `link_size` bytes to each link.
    pub fn from_fork_root(fork: &[u8], link_size: usize, scope: Scope<'_>) -> Result<Self> {
        Self::from_fork_root_with(Keys::Checked, fork, link_size, scope)
    }

    pub fn from_fork_root_with(keys: Keys, fork: &[u8], link_size: usize, scope: Scope<'_>) -> Result<Self> {
        let decode = || {
            let header: &ForkRootHeader = view(fork, 0)?;
            let (level, count) = (header.level.get(), usize::from(header.numrecs.get()));
            let body = &fork[size_of::<ForkRootHeader>()..];
            expect_within("level of the root", 0, MAX_HEIGHT as u16 - 1, level)?;
            if level == 0 {
                return Self::from_list(body, count, scope);
            }
            let (mut entries, capacity) = (Self::none(), body.len() / link_size);
            expect_within("entries in the root", 1, capacity, count)?;
            entries.decode_links(keys, body, (count, capacity), level, None, scope)?;
            Ok(entries)
        };
        decode().map_err(|error: Error| error.at(scope.place(K::SHAPE.structure)))
    }

    /// Reads `block`, which was reached by following `link`. Its records are appended, and its links replace these.
    pub fn load(&mut self, block: &[u8], link: &Link<K>, scope: Scope<'_>) -> Result<BlockInfo> {
        self.load_with(Keys::Checked, block, link, scope)
    }

    pub fn load_with(
        &mut self,
        keys: Keys,
        block: &[u8],
        link: &Link<K>,
        scope: Scope<'_>,
    ) -> Result<BlockInfo> {
        let sound = self.records.len();
        self.links.clear();
        self.decode_block(keys, block, link, scope).map_err(|error| {
            self.records.truncate(sound);
            error.at(link.place(scope))
        })
    }

    fn decode_block(
        &mut self,
        keys: Keys,
        block: &[u8],
        link: &Link<K>,
        scope: Scope<'_>,
    ) -> Result<BlockInfo> {
        let (geometry, v5) = (scope.geometry, scope.geometry.is_v5());
        let shape = scope.shape::<K>();
        let header = shape.pointers.read_header(block)?;
        expect_magic(if v5 { shape.magics.1 } else { shape.magics.0 }, header.magic)?;
        let origin = BlockIdentity { daddr: geometry.daddr(link.ag, link.block), owner: scope.owner() };
        let lsn = if v5 { header.v5_header.verify(block, origin, geometry)? } else { 0 };
        expect_eq("level", link.level, header.level)?;

        let body = &block[shape.pointers.header_size(v5)..];
        let (level, count, capacity) =
            (link.level, header.count, capacity::<K>(shape.pointers, link.level, body.len()));
        let is_root_leaf = link.low.is_none() && level == 0;
        expect_within("number of entries", usize::from(!is_root_leaf), capacity, count)?;
        if level == 0 {
            let keys = self.decode_records(body, count, scope)?;
            let highs = self.records[self.records.len() - count..].iter().map(K::high_key);
            keys.map_or(Ok(()), |keys| keys.agree_with(link, highs))?;
        } else {
            let keys = self.decode_links(keys, body, (count, capacity), level, link.limit, scope)?;
            let highs = self.links.iter().filter_map(|link| link.high);
            keys.map_or(Ok(()), |keys| keys.agree_with(link, highs))?;
        }
        let (left, right) = (header.left, header.right);
        Ok(BlockInfo { ag: link.ag, block: link.block, level, count, capacity, left, right, lsn })
    }

    #[inline]
    fn decode_records(
        &mut self,
        body: &[u8],
        count: usize,
        scope: Scope<'_>,
    ) -> Result<Option<KeySummary<K>>> {
        self.records.reserve(count.min(body.len() / size_of::<K::DiskRecord>()));
        append_records(&mut self.records, body, count, scope.geometry, scope.tree_owner)
    }

    /// Room is kept for `capacity` keys, however few are in use; the pointers come after it.
    fn decode_links(
        &mut self,
        order: Keys,
        body: &[u8],
        (count, capacity): (usize, usize),
        level: u16,
        limit: Option<K::Key>,
        scope: Scope<'_>,
    ) -> Result<Option<KeySummary<K>>> {
        let width = scope.shape::<K>().pointers;
        let pointers = slice(body, capacity * keys_size::<K>(), count * width.size())?;
        let key_at = |offset: usize| view(body, offset).map(K::decode_key);
        let mut keys: Option<KeySummary<K>> = None;
        self.links.reserve_exact(count);
        for index in 0..count {
            let offset = index * keys_size::<K>();
            let low = key_at(offset)?;
            let high = K::SHAPE.overlapping.then(|| key_at(offset + size_of::<K::DiskKey>())).transpose()?;
            match (&mut keys, high.unwrap_or(low)) {
                _ if order == Keys::Unchecked => {}
                (_, high) if high < low => return Err(disagreement::<K>("high key", "at least ", low, high)),
                (Some(keys), high) => keys.add(low, high)?,
                (None, high) => keys = Some(KeySummary::new(low, high)),
            }
            if let Some(previous) = self.links.last_mut() {
                previous.limit = Some(low);
            }
            let (ag, block) = scope.follow(width.read(pointers, index)?)?;
            self.links.push(Link { ag, block, level: level - 1, low: Some(low), high, limit });
        }
        Ok(keys)
    }
}

/// With the geometry as an argument of its own, the compiler knows that storing a record does not
/// change it, and works out the bounds once rather than for each record.
#[inline(never)]
fn append_records<K: TreeKind>(
    records: &mut Vec<K::Record>,
    body: &[u8],
    count: usize,
    geometry: &Geometry,
    tree_owner: TreeOwner,
) -> Result<Option<KeySummary<K>>> {
    let mut appended = std::mem::take(records);
    let keys = visit_records(body, count, Scope { geometry, tree_owner }, |record| appended.push(record));
    *records = appended;
    keys
}

/// Verifies the records that an inode's fork holds as a plain list, and keeps none of them.
#[inline]
pub(crate) fn visit_list<K: TreeKind>(
    fork: &[u8],
    count: usize,
    scope: Scope<'_>,
    visit: impl FnMut(K::Record),
) -> Result<()> {
    visit_records::<K>(fork, count, scope, visit)
        .map(drop)
        .map_err(|error| error.at(scope.place(K::SHAPE.structure)))
}

#[inline(always)]
fn visit_records<K: TreeKind>(
    body: &[u8],
    count: usize,
    scope: Scope<'_>,
    mut visit: impl FnMut(K::Record),
) -> Result<Option<KeySummary<K>>> {
    let mut records = array::<K::DiskRecord>(body, 0, count)?.iter();
    let Some(first) = records.next().map(|record| K::decode(record, scope)).transpose()? else {
        return Ok(None);
    };
    let mut keys = KeySummary::new(K::key(&first), K::high_key(&first));
    visit(first);
    let quickly = K::quick_decoder(scope);
    for record in records {
        let record = match quickly(record) {
            Some(record) => record,
            None => K::decode(record, scope)?,
        };
        keys.add(K::key(&record), K::high_key(&record))?;
        visit(record);
    }
    Ok(Some(keys))
}

/// Checks the order of a block's keys, and remembers what its parent must agree with.
struct KeySummary<K: TreeKind> {
    first: K::Key,
    /// What the next key must exceed.
    floor: K::Key,
}

impl<K: TreeKind> KeySummary<K> {
    #[inline(always)]
    fn new(low: K::Key, high: K::Key) -> Self {
        Self { first: low, floor: if K::SHAPE.overlapping { low } else { high } }
    }

    #[inline(always)]
    fn add(&mut self, low: K::Key, high: K::Key) -> Result<()> {
        if self.floor >= low {
            return Err(disagreement::<K>("order of keys", "above ", self.floor, low));
        }
        self.floor = Self::new(low, high).floor;
        Ok(())
    }

    fn agree_with(&self, link: &Link<K>, highs: impl Iterator<Item = K::Key> + Clone) -> Result<()> {
        if let Some(promised) = link.low.filter(|&promised| promised != self.first) {
            return Err(disagreement::<K>("first key", "the parent's ", promised, self.first));
        }
        // Whole keys are slow to compare, and few reach as far as the promised one.
        if let Some(promised) = link.high
            && highs.clone().filter(|&high| K::position(high) >= K::position(promised)).max()
                != Some(promised)
        {
            return Err(disagreement::<K>(
                "highest key",
                "the parent's ",
                promised,
                highs.max().unwrap_or(self.first),
            ));
        }
        match link.limit.filter(|&limit| self.floor >= limit) {
            Some(limit) => Err(disagreement::<K>("last key", "below the next block's ", limit, self.floor)),
            None => Ok(()),
        }
    }
}

#[cold]
fn disagreement<K: TreeKind>(what: &str, relation: &str, expected: K::Key, found: K::Key) -> Error {
    Error::damaged(what, format_args!("{relation}{}", K::describe(expected)), K::describe(found))
}
