//! Which inode each block of metadata belongs to, on v4, whose blocks do not say.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use crate::addr::{FsBlock, Ino};
use crate::error::{Error, Result};

/// How much metadata may be read for an inode after another has read it.
const SHARED_BYTES: usize = 4 << 20;

/// A cross-linked block is read for each of its inodes, so that all of them can be named. Without a
/// bound on that, a thousand inodes with one large tree would cost as much as a thousand large trees.
#[derive(Default)]
pub(super) struct Claims(Mutex<Claimed>);

#[derive(Default)]
struct Claimed {
    first: HashMap<FsBlock, Ino>,
    later: HashSet<(FsBlock, Ino)>,
}

impl Claims {
    /// Notes that the `len` bytes at `block` are read for `ino`. It never fails on a sound filesystem.
    pub fn add(&self, block: FsBlock, len: usize, ino: Ino) -> Result<()> {
        let mut claimed = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let first = *claimed.first.entry(block).or_insert(ino);
        if first == ino || claimed.later.contains(&(block, ino)) {
            return Ok(());
        }
        if claimed.later.len() * len >= SHARED_BYTES {
            return Err(Error::damaged(
                "inodes that point at this block",
                1,
                format_args!("also inode {first}"),
            ));
        }
        claimed.later.insert((block, ino));
        Ok(())
    }
}
