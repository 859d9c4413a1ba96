//! Inodes by their numbers, through bulkstat. It needs `CAP_SYS_ADMIN`, and sees files that have no name.

use std::collections::HashMap;
use std::ops::Range;

use rustix::fs::FileType;
use rustix::io::Result;
use xfs_core::Ino;

use crate::ioctl::{Bulkstat, bulkstat};
use crate::mount::Mount;

const CHUNK: u64 = 64;
/// The cache is emptied when it has this many chunks, so that memory does not follow the number of files.
const MAX_CACHED_CHUNKS: usize = 4096;

/// What the questions need to know of an inode.
#[derive(Clone, Copy)]
pub struct InodeFacts {
    pub ino: Ino,
    pub file_type: FileType,
    pub size: u64,
    /// Its blocks on the data device. For a realtime file they cannot be told from the rest, so they are 0.
    pub blocks: u64,
    pub nlink: u32,
}

impl From<&Bulkstat> for InodeFacts {
    fn from(stat: &Bulkstat) -> Self {
        const FS_XFLAG_REALTIME: u64 = 0x1;
        Self {
            ino: Ino(stat.ino),
            file_type: FileType::from_raw_mode(stat.mode.into()),
            size: stat.size,
            blocks: if stat.xflags & FS_XFLAG_REALTIME == 0 { stat.blocks } else { 0 },
            nlink: stat.nlink,
        }
    }
}

impl Mount {
    /// `None` for an inode that is free, or that is one of the filesystem's own files.
    pub(crate) fn inode(&self, ino: Ino) -> Result<Option<InodeFacts>> {
        Ok(bulkstat(self.fd(), ino.0, 1)?.iter().find(|stat| stat.ino == ino.0).map(InodeFacts::from))
    }

    /// The inodes in use among `numbers`, in order. It ends after an error.
    pub(crate) fn inodes(&self, mut numbers: Range<u64>) -> impl Iterator<Item = Result<InodeFacts>> {
        let next_batch = move || {
            let count = numbers.end.checked_sub(numbers.start).filter(|&count| count > 0)?.min(CHUNK);
            let batch = bulkstat(self.fd(), numbers.start, count as usize);
            let last = batch.as_ref().ok().and_then(|batch| batch.last());
            numbers.start = last.map_or(numbers.end, |last| last.ino + 1);
            Some(match batch {
                Ok(batch) => {
                    batch.iter().filter(|stat| stat.ino < numbers.end).map(|stat| Ok(stat.into())).collect()
                }
                Err(cause) => vec![Err(cause)],
            })
        };
        std::iter::from_fn(next_batch).flatten()
    }
}

/// Looks up many inodes a chunk at a time. Files that lie together on disk mostly have neighbouring numbers.
#[derive(Default)]
pub struct InodeCache(HashMap<u64, Vec<InodeFacts>>);

impl InodeCache {
    /// As [`Mount::inode`].
    pub fn get(&mut self, mount: &Mount, ino: Ino) -> Result<Option<InodeFacts>> {
        let first = ino.0 - ino.0 % CHUNK;
        if !self.0.contains_key(&first) {
            if self.0.len() == MAX_CACHED_CHUNKS {
                self.0.clear();
            }
            self.0.insert(first, mount.inodes(first..first + CHUNK).collect::<Result<_>>()?);
        }
        match self.0[&first].iter().find(|inode| inode.ino == ino) {
            Some(&inode) => Ok(Some(inode)),
            // It may have been made since.
            None => mount.inode(ino),
        }
    }
}
