//! The B-trees of a thin pool's metadata (the kernel's dm-persistent-data), which map 64-bit keys to 64-bit
//! values.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use xfs_core::{Device, Layer};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use crate::lvm::striped::StripedVolume;
use crate::problem::{at, damaged};

pub(super) const BLOCK_SIZE: usize = 4096;
pub(super) const ALL_KEYS: Range<u64> = 0..u64::MAX;

const NODE_SALT: u32 = 121_107;
const INTERNAL: u32 = 1;
const LEAF: u32 = 2;
const MAX_LEVELS: usize = 16;
/// 16 MiB of them.
const CACHED_NODES: usize = 4096;

/// `struct node_header` in the kernel. Room for `max_entries` keys follows it, and then the values.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    _csum: U32,
    flags: U32,
    _blocknr: U64,
    nr_entries: U32,
    max_entries: U32,
    value_size: U32,
    _padding: U32,
}

struct Node {
    is_leaf: bool,
    /// By rising key. An internal node's value is a child, none of whose keys is lower.
    entries: Vec<(u64, u64)>,
}

/// The metadata volume of a pool.
pub(super) struct Trees {
    pub volume: StripedVolume,
    cache: RwLock<HashMap<u64, Arc<Node>>>,
}

impl Trees {
    pub fn new(volume: StripedVolume) -> Self {
        Self { volume, cache: RwLock::default() }
    }

    /// Reads a block that starts with a salted checksum, flags and its own number, as all here do.
    pub fn block(&self, number: u64, salt: u32) -> io::Result<[u8; BLOCK_SIZE]> {
        let mut block = [0; BLOCK_SIZE];
        self.volume.read_exact_at(&mut block, number.saturating_mul(BLOCK_SIZE as u64))?;
        if block[..4] != (!crc32c::crc32c(&block[4..]) ^ salt).to_le_bytes() {
            return Err(self.damaged(number, "its checksum is wrong"));
        }
        if block[8..16] != number.to_le_bytes() {
            return Err(self.damaged(number, "it belongs elsewhere"));
        }
        Ok(block)
    }

    pub fn damaged(&self, block: u64, problem: &str) -> io::Error {
        at(format_args!("block {block} of {}", self.volume.name()), &damaged(problem))
    }

    fn node(&self, number: u64) -> io::Result<Arc<Node>> {
        if let Some(node) = self.cache.read().unwrap_or_else(PoisonError::into_inner).get(&number) {
            return Ok(Arc::clone(node));
        }
        let node = decode(&self.block(number, NODE_SALT)?);
        let node = Arc::new(node.ok_or_else(|| self.damaged(number, "it is no node of a mapping tree"))?);
        let mut cache = self.cache.write().unwrap_or_else(PoisonError::into_inner);
        // Dropping the whole cache is cheap: a leaf maps megabytes, so few are in use at a time.
        if cache.len() >= CACHED_NODES {
            cache.clear();
        }
        cache.insert(number, Arc::clone(&node));
        Ok(node)
    }

    /// Visits the entries with `keys` in the tree at `root`, in order.
    pub fn scan(
        &self,
        root: u64,
        keys: Range<u64>,
        visit: &mut dyn FnMut(u64, u64) -> io::Result<()>,
    ) -> io::Result<()> {
        self.scan_where(root, keys, &mut |_| true, visit)
    }

    /// The same, leaving out each subtree whose block number `enter` refuses.
    pub fn scan_where(
        &self,
        root: u64,
        keys: Range<u64>,
        enter: &mut dyn FnMut(u64) -> bool,
        visit: &mut dyn FnMut(u64, u64) -> io::Result<()>,
    ) -> io::Result<()> {
        Scan { trees: self, keys, enter, visit }.descend(root, ALL_KEYS, 0)
    }
}

struct Scan<'a> {
    trees: &'a Trees,
    keys: Range<u64>,
    enter: &'a mut dyn FnMut(u64) -> bool,
    visit: &'a mut dyn FnMut(u64, u64) -> io::Result<()>,
}

impl Scan<'_> {
    /// Only a root may be empty, and a node's keys lie within the `bounds` that its parent gives it.
    /// Siblings' bounds do not overlap, so no forged tree leads to one node over and over.
    fn descend(&mut self, block: u64, bounds: Range<u64>, depth: usize) -> io::Result<()> {
        if depth == MAX_LEVELS {
            return Err(self.trees.damaged(block, "its tree has more than 16 levels"));
        }
        if !(self.enter)(block) {
            return Ok(());
        }
        let node = self.trees.node(block)?;
        let entries = &node.entries[..];
        let fits = match entries.first().zip(entries.last()) {
            Some((first, last)) => bounds.contains(&first.0) && bounds.contains(&last.0),
            None => depth == 0 && node.is_leaf,
        };
        if !fits {
            return Err(self.trees.damaged(block, "its keys are not those that its parent expects"));
        }

        let Range { start, end } = self.keys;
        let first = match node.is_leaf {
            true => entries.partition_point(|entry| entry.0 < start),
            false => entries.partition_point(|entry| entry.0 <= start).saturating_sub(1),
        };
        for (index, &(key, value)) in
            entries.iter().enumerate().skip(first).take_while(|(_, entry)| entry.0 < end)
        {
            if node.is_leaf {
                (self.visit)(key, value)?;
            } else {
                let next = entries.get(index + 1).map_or(bounds.end, |entry| entry.0);
                self.descend(value, key..next, depth + 1)?;
            }
        }
        Ok(())
    }
}

fn decode(block: &[u8]) -> Option<Node> {
    let (header, body) = Header::ref_from_prefix(block).ok()?;
    let words = body.as_chunks().0;
    let (count, room) = (header.nr_entries.get() as usize, header.max_entries.get() as usize);
    let flags = header.flags.get();
    if header.value_size != 8 || count > room || room > words.len() / 2 || !matches!(flags, INTERNAL | LEAF) {
        return None;
    }
    let word = |index: usize| u64::from_le_bytes(words[index]);
    let entries: Vec<_> = (0..count).map(|index| (word(index), word(room + index))).collect();
    entries.is_sorted_by(|low, high| low.0 < high.0).then_some(Node { is_leaf: flags == LEAF, entries })
}
