//! Threads that read and verify the subtrees of a large tree ahead of its scan.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, JoinHandle};

use super::kind::TreeKind;
use super::tree::Tree;
use super::verify::Link;
use super::walk::Walk;
use crate::error::Error;

/// With fewer subtrees, starting threads costs more than it saves.
const MIN_SUBTREES: usize = 8;
/// A subtree's records are held at once, so it must be small.
const MAX_BLOCK_SIZE: u32 = 8192;
/// More could not be kept up with.
const MAX_WORKERS: usize = 3;
/// Finished subtrees that each worker may hold.
const LEAD: usize = 4;

/// The records below one node of level 1, up to the first block that failed.
pub(super) struct Subtree<K: TreeKind> {
    pub records: Vec<K::Record>,
    pub failure: Option<Error>,
}

/// Worker `n` of `count` reads every `count`-th subtree from the `n`-th, so asking them in turn keeps the order.
pub(super) struct ReadAhead<K: TreeKind> {
    results: Vec<Receiver<Subtree<K>>>,
    workers: Vec<JoinHandle<()>>,
    taken: usize,
}

impl<K: TreeKind> ReadAhead<K> {
    /// `None` where a plain walk does better, or has to find what is wrong with the upper levels.
    pub fn start(tree: &Tree<K>) -> Option<Self> {
        let count = tree.volume.threads.min(MAX_WORKERS);
        if count < 2 || tree.height() < 3 || tree.volume.geometry.block_size > MAX_BLOCK_SIZE {
            return None;
        }
        let mut subtrees = tree.root.to_entries().links;
        while subtrees[0].level > 1 {
            let below = subtrees.iter().map(|link| Some(tree.read_entries(link).ok()?.links));
            subtrees = below.collect::<Option<Vec<_>>>()?.concat();
        }
        if subtrees.len() < MIN_SUBTREES {
            return None;
        }

        let mut started = Self { results: Vec::new(), workers: Vec::new(), taken: 0 };
        for first in 0..count {
            let share: Vec<Link<K>> = subtrees[first..].iter().copied().step_by(count).collect();
            let (volume, home, (sender, receiver)) =
                (Arc::clone(&tree.volume), tree.home, sync_channel(LEAD));
            let work = move || {
                let mut walk = Walk::idle(&volume, home);
                // Sending fails once the scan has been dropped.
                let _ = share.into_iter().try_for_each(|link| sender.send(Subtree::read(&mut walk, link)));
            };
            started.results.push(receiver);
            started.workers.push(thread::Builder::new().spawn(work).ok()?);
        }
        Some(started)
    }

    pub fn next_subtree(&mut self) -> Option<Subtree<K>> {
        let worker = self.taken % self.results.len().max(1);
        self.taken += 1;
        let subtree = self.results.get(worker)?.recv().ok();
        if subtree.is_none() {
            // A worker that panicked must not pass for the end of the tree.
            if let Some(panic) = self.stop() {
                std::panic::resume_unwind(panic);
            }
        }
        subtree
    }

    /// Waits for the workers, so that no read outlives the scan.
    fn stop(&mut self) -> Option<Box<dyn std::any::Any + Send>> {
        self.results.clear();
        self.workers.drain(..).fold(None, |panic, worker| worker.join().err().or(panic))
    }
}

impl<K: TreeKind> Drop for ReadAhead<K> {
    fn drop(&mut self) {
        self.stop();
    }
}

impl<K: TreeKind> Subtree<K> {
    fn read(walk: &mut Walk<'_, K>, link: Link<K>) -> Self {
        let mut records = Vec::new();
        walk.restart_at(link);
        while let Some(step) = walk.next_step() {
            match step {
                Ok(step) => records.extend_from_slice(step.records),
                Err(error) => return Self { records, failure: Some(error) },
            }
        }
        Self { records, failure: None }
    }
}
