//! How a filesystem's cache budget is divided among all that its handle keeps.
//!
//! | Share | For | When it is full |
//! |---|---|---|
//! | 7/8 | Nodes (`cache.rs`) | The oldest are evicted |
//! | 1/16 | The owners of v4 blocks (`claims.rs`) | A sample is kept |
//! | 1/64, twice | What has been confirmed (`confirmed.rs`) | It is forgotten |
//! | 1/32 | The roots of the groups' trees, which always stay | The nodes get less |

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A hash table's entry of two words, in a table that has just doubled.
const ENTRY_BYTES: usize = 40;
/// However small the budget, since with fewer a sound filesystem would be read many times over.
const MIN_ENTRIES: usize = 1024;

pub(crate) struct Budget {
    bytes: usize,
    roots: AtomicUsize,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        Self { bytes, roots: AtomicUsize::new(0) }
    }

    pub(super) fn for_nodes(&self) -> usize {
        let excess = self.roots.load(Relaxed).saturating_sub(self.bytes / 32);
        (self.bytes - self.bytes / 8).saturating_sub(excess)
    }

    pub(super) fn entries_for_claims(&self) -> usize {
        (self.bytes / 16 / ENTRY_BYTES).max(MIN_ENTRIES)
    }

    pub fn entries_for_confirmed(&self) -> usize {
        (self.bytes / 64 / ENTRY_BYTES).max(MIN_ENTRIES)
    }

    pub(super) fn add_root(&self, bytes: usize) {
        self.roots.fetch_add(bytes, Relaxed);
    }
}
