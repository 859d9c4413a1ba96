//! The bound on the memory that verified blocks may keep.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Nothing is evicted, which is what lets lookups go without locks. Once the budget is spent, a
/// block lives only as long as the cursor that stands on it.
pub(crate) struct Budget {
    limit: usize,
    spent: AtomicUsize,
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { limit, spent: AtomicUsize::new(0) }
    }

    /// Leaves stop short of the limit, which keeps room for the nodes that many lookups share.
    pub fn try_spend(&self, bytes: usize, is_leaf: bool) -> bool {
        let limit = if is_leaf { self.limit - self.limit / 8 } else { self.limit };
        let add = |spent: usize| spent.checked_add(bytes).filter(|&total| total <= limit);
        self.spent.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    pub fn refund(&self, bytes: usize) {
        self.spent.fetch_sub(bytes, Relaxed);
    }
}
