//! Reading the runs of many files on several threads, each file once.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError, mpsc};

use xfs_core::{Ino, Result, for_live};

use super::extents::FileMap;
use super::ioctl::FiemapBuffer;
use super::walk::Miss;

/// Open files that wait for a thread. Each holds a descriptor.
const QUEUED_FILES: usize = 64;

type Offer = (io::Result<File>, Ino, PathBuf);

/// Takes the files that are to be read.
pub struct Queue<'a> {
    sender: mpsc::SyncSender<Offer>,
    seen: &'a mut HashSet<Ino>,
    read_here: &'a mut dyn FnMut(Offer),
}

impl Queue<'_> {
    /// Queues the file that `open` gives, unless its inode has been seen. If the queue is full, reads it now.
    pub fn offer(&mut self, ino: Ino, open: impl FnOnce() -> (io::Result<File>, PathBuf)) {
        if self.seen.insert(ino) {
            let (file, path) = open();
            if let Err(mpsc::TrySendError::Full(offer)) = self.sender.try_send((file, ino, path)) {
                (self.read_here)(offer);
            }
        }
    }
}

/// Gives `take` the map of each file that `find` offers, and returns what could not be read.
pub fn survey(
    (block_size, threads): (u32, usize),
    seen: &mut HashSet<Ino>,
    find: impl FnOnce(&mut Queue<'_>) -> Result<()>,
    take: impl FnMut(FileMap) + Send,
) -> Result<Vec<Miss>> {
    let (sender, receiver) = mpsc::sync_channel(QUEUED_FILES);
    let (receiver, results) = (Mutex::new(receiver), Mutex::new((take, Vec::new())));
    let read = |(file, ino, path): Offer, buffer: &mut FiemapBuffer| {
        let map = file.and_then(|file| FileMap::read(&file, block_size, buffer));
        let (take, misses) = &mut *results.lock().unwrap_or_else(PoisonError::into_inner);
        match map {
            Ok(map) if map.ino != ino => {
                misses.push(Miss(path, io::Error::other("it was replaced meanwhile")))
            }
            Ok(map) => {
                if !map.unplaced.is_empty() {
                    misses.push(Miss(path, io::Error::other("it is being written")));
                }
                take(map);
            }
            Err(cause) => misses.push(Miss(path, cause)),
        }
    };
    let drain = || {
        let next = || receiver.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
        let mut buffer = FiemapBuffer::default();
        std::iter::from_fn(next).for_each(|offer| read(offer, &mut buffer));
    };
    for_live::with_workers(threads.saturating_sub(1), drain, || {
        let mut buffer = FiemapBuffer::default();
        let found = find(&mut Queue { sender, seen, read_here: &mut |offer| read(offer, &mut buffer) });
        drain();
        found
    })?;
    let (_, mut misses) = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    misses.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(misses)
}
