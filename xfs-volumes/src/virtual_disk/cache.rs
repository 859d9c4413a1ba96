//! The caches of mapping tables and decompressed clusters. All files of a backing chain share them, so memory
//! does not grow with the chain.

use std::io;
use std::sync::Arc;

use quick_cache::Weighter;

/// Enough for the tables of 256 GiB of qcow2 with its default clusters.
const TABLE_BYTES: u64 = 32 << 20;
const CLUSTER_BYTES: u64 = 64 << 20;
/// About what the cache and the allocator spend on an item.
const OVERHEAD: u64 = 128;

pub(super) struct Caches {
    /// Pages of mapping tables.
    pub tables: Cache,
    /// Decompressed clusters of which only a part was asked for.
    pub clusters: Cache,
}

impl Caches {
    pub fn new() -> Self {
        // The number of items only sets the number of shards, each of which must hold the largest item.
        Self { tables: Cache::new(1024, TABLE_BYTES), clusters: Cache::new(256, CLUSTER_BYTES) }
    }
}

/// Where an item comes from, and how long it is in memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub file: usize,
    pub offset: u64,
    pub len: usize,
}

#[derive(Clone)]
struct ByLength;

impl Weighter<Key, Arc<Vec<u8>>> for ByLength {
    fn weight(&self, key: &Key, _: &Arc<Vec<u8>>) -> u64 {
        key.len as u64 + OVERHEAD
    }
}

pub(super) struct Cache(quick_cache::sync::Cache<Key, Arc<Vec<u8>>, ByLength>);

impl Cache {
    fn new(items: usize, bytes: u64) -> Self {
        Self(quick_cache::sync::Cache::with_weighter(items, bytes, ByLength))
    }

    /// Threads that miss the same item wait for one of them to `fill` it. A failure is not kept.
    pub fn get(&self, key: Key, fill: impl FnOnce(&mut [u8]) -> io::Result<()>) -> io::Result<Arc<Vec<u8>>> {
        self.0.get_or_insert_with(&key, || {
            let mut bytes = vec![0; key.len];
            fill(&mut bytes)?;
            Ok(Arc::new(bytes))
        })
    }
}
