//! Threads that help a scan through a large tree, by reading and verifying the subtrees that come next.
//!
//! ```text
//!   taken by the scan | begun: done, being read, done | waiting
//! ```
//!
//! A subtree is all that lies below one node of level 1. They are begun and taken in the tree's order,
//! but may be finished in any. The scanning thread reads one itself whenever the next is not ready.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use super::kind::TreeKind;
use super::tree::Tree;
use super::verify::Link;
use super::walk::Walk;
use crate::error::Error;
use crate::parallel::start_for_iterator;

/// With fewer subtrees, starting threads costs more than it saves.
const MIN_SUBTREES: usize = 8;
/// A subtree's records are held at once, so it must be small.
const MAX_BLOCK_SIZE: u32 = 8192;
/// One thread consumes the records, and four producers already saturate it.
const MAX_THREADS: usize = 4;
/// Bounds the subtrees that are begun and not yet taken, and so the memory.
const BEGUN_PER_THREAD: usize = 2;

/// The records below one node of level 1, up to the first block that failed.
pub(super) struct Subtree<K: TreeKind> {
    pub records: Vec<K::Record>,
    pub failure: Option<Error>,
}

/// Whoever is free reads the next subtree, the scanning thread included.
pub(super) struct ReadAhead<'a, K: TreeKind> {
    shared: Arc<Shared<K>>,
    helpers: Vec<JoinHandle<()>>,
    walk: Walk<'a, K>,
}

struct Shared<K: TreeKind> {
    queue: Mutex<Queue<K>>,
    changed: Condvar,
    most_begun: usize,
}

struct Queue<K: TreeKind> {
    waiting: VecDeque<Link<K>>,
    /// In the tree's order; `None` until it has been read. A panic must not pass for the end of the tree.
    begun: VecDeque<Option<thread::Result<Subtree<K>>>>,
    taken: usize,
    /// Buffers to use again, since fresh memory costs a page fault for every 170 records.
    spare: Vec<Vec<K::Record>>,
}

impl<'a, K: TreeKind> ReadAhead<'a, K> {
    /// `None` where a plain walk does better, or has to find what is wrong with the upper levels.
    pub fn start(tree: &'a Tree<K>) -> Option<Self> {
        let threads = tree.volume.threads.min(MAX_THREADS);
        if threads < 2 || tree.levels < 3 || tree.volume.geometry.block_size > MAX_BLOCK_SIZE {
            return None;
        }
        let mut subtrees = tree.root_entries().links;
        while subtrees[0].level > 1 {
            let below = subtrees.iter().map(|link| Some(tree.read_entries(link).ok()?.links));
            subtrees = below.collect::<Option<Vec<_>>>()?.concat();
        }
        if subtrees.len() < MIN_SUBTREES {
            return None;
        }

        let queue = Queue { waiting: subtrees.into(), begun: VecDeque::new(), taken: 0, spare: Vec::new() };
        let shared = Arc::new(Shared {
            queue: Mutex::new(queue),
            changed: Condvar::new(),
            most_begun: BEGUN_PER_THREAD * threads,
        });
        let spawn = |_| {
            let (shared, volume, tree_owner) =
                (Arc::clone(&shared), Arc::clone(&tree.volume), tree.tree_owner);
            start_for_iterator(move || shared.help(&mut Walk::idle(&volume, tree_owner)))
        };
        let helpers = (1..threads).filter_map(spawn).collect();
        Some(Self { shared, helpers, walk: Walk::idle(&tree.volume, tree.tree_owner) })
    }

    /// Takes back the buffer of the subtree before.
    pub fn next_subtree(&mut self, used: Vec<K::Record>) -> Option<Subtree<K>> {
        let mut queue = self.shared.lock();
        queue.spare.push(used);
        while !matches!(queue.begun.front(), Some(Some(_))) {
            if queue.begun.is_empty() && queue.waiting.is_empty() {
                return None;
            }
            queue = self.shared.read_one_or_wait(queue, &mut self.walk);
        }
        queue.taken += 1;
        let subtree = queue.begun.pop_front().flatten();
        drop(queue);
        self.shared.changed.notify_all();
        subtree.map(|subtree| subtree.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl<K: TreeKind> Drop for ReadAhead<'_, K> {
    /// Waits for the helpers, so that no read outlives the scan.
    fn drop(&mut self) {
        self.shared.lock().waiting.clear();
        self.shared.changed.notify_all();
        for helper in self.helpers.drain(..) {
            // Its panics are caught, and concern subtrees that nobody wants now.
            let _ = helper.join();
        }
    }
}

impl<K: TreeKind> Shared<K> {
    fn lock(&self) -> MutexGuard<'_, Queue<K>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn help(&self, walk: &mut Walk<'_, K>) {
        let mut queue = self.lock();
        while !queue.waiting.is_empty() {
            queue = self.read_one_or_wait(queue, walk);
        }
    }

    /// Lets go of the lock meanwhile.
    fn read_one_or_wait<'s>(
        &'s self,
        mut queue: MutexGuard<'s, Queue<K>>,
        walk: &mut Walk<'_, K>,
    ) -> MutexGuard<'s, Queue<K>> {
        let has_room = queue.begun.len() < self.most_begun;
        let Some(link) = has_room.then(|| queue.waiting.pop_front()).flatten() else {
            return self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
        };
        let (number, mut records) = (queue.taken + queue.begun.len(), queue.spare.pop().unwrap_or_default());
        queue.begun.push_back(None);
        drop(queue);

        let subtree = catch_unwind(AssertUnwindSafe(|| {
            let failure = walk.collect_below(link, &mut records).err();
            Subtree { records, failure }
        }));
        let mut queue = self.lock();
        let place = number - queue.taken;
        queue.begun[place] = Some(subtree);
        self.changed.notify_all();
        queue
    }
}
