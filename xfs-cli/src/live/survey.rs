//! Reading the runs of many files on several threads, each file once.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;

use xfs_core::Ino;

use super::extents::FileMap;
use super::ioctl::FiemapBuffer;
use super::walk::Miss;

/// Open files that wait for a thread. Each holds a descriptor.
const QUEUED_FILES: usize = 64;

/// Takes the files that are to be read.
pub struct Queue<'a> {
    sender: mpsc::SyncSender<(io::Result<File>, Ino, PathBuf)>,
    seen: &'a mut HashSet<Ino>,
}

impl Queue<'_> {
    /// Queues the file that `open` gives, unless its inode has been seen.
    pub fn offer(&mut self, ino: Ino, open: impl FnOnce() -> (io::Result<File>, PathBuf)) {
        if self.seen.insert(ino) {
            let (file, path) = open();
            self.sender.send((file, ino, path)).expect("the receiver outlives the queue");
        }
    }
}

/// Gives `take` the map of each file that `find` offers, and returns what could not be read.
pub fn survey(
    (block_size, threads): (u32, usize),
    seen: &mut HashSet<Ino>,
    find: impl FnOnce(&mut Queue<'_>),
    take: impl FnMut(FileMap) + Send,
) -> Vec<Miss> {
    let (sender, receiver) = mpsc::sync_channel(QUEUED_FILES);
    let (receiver, results) = (Mutex::new(receiver), Mutex::new((take, Vec::new())));
    let next = || receiver.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
    let work = || {
        let mut buffer = FiemapBuffer::default();
        while let Some((file, ino, path)) = next() {
            let file: io::Result<File> = file;
            let map = file.and_then(|file| FileMap::read(&file, block_size, &mut buffer));
            let (take, misses) = &mut *results.lock().unwrap_or_else(PoisonError::into_inner);
            match map {
                Ok(map) if map.ino != ino => {
                    misses.push(Miss(path, io::Error::other("it was replaced meanwhile")))
                }
                Ok(map) => {
                    misses.extend(
                        (!map.unplaced.is_empty())
                            .then(|| Miss(path, io::Error::other("it is being written"))),
                    );
                    take(map);
                }
                Err(cause) => misses.push(Miss(path, cause)),
            }
        }
    };
    thread::scope(|scope| {
        (0..threads).for_each(|_| drop(scope.spawn(work)));
        find(&mut Queue { sender, seen });
    });
    let (_, mut misses) = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    misses.sort_by(|a, b| a.0.cmp(&b.0));
    misses
}
