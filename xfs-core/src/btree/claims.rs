//! Which inode each block of metadata belongs to, on v4, whose blocks do not say.
//!
//! A cross-linked block is read for each of its inodes, so that all of them can be named. Without a
//! bound on that, a thousand inodes with one large tree would cost as much as a thousand large trees.
//!
//! Once the claims fill their share of the budget, only a random half of the blocks is followed, then
//! a quarter, and so on. The bound loosens by the same factor, but stays in proportion to the metadata.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Mutex, PoisonError};

use crate::addr::{FsBlock, Ino};
use crate::error::{Error, Result};

/// How much metadata may be read for an inode after another has read it.
const SHARED_BYTES: usize = 4 << 20;

pub(super) struct Claims {
    claimed: Mutex<Claimed>,
    room: usize,
    /// Random, so that an image cannot be made to avoid the sample.
    sampler: RandomState,
}

#[derive(Default)]
struct Claimed {
    first: HashMap<FsBlock, Ino>,
    later: HashSet<(FsBlock, Ino)>,
    halvings: u32,
}

impl Claims {
    /// Follows up to `room` blocks.
    pub fn new(room: usize) -> Self {
        Self { claimed: Mutex::default(), room, sampler: RandomState::new() }
    }

    fn is_sampled(&self, block: FsBlock, halvings: u32) -> bool {
        halvings == 0 || self.sampler.hash_one(block).leading_zeros() >= halvings
    }

    /// Notes that the `len` bytes at `block` are read for `ino`. It never fails on a sound filesystem.
    pub fn add(&self, block: FsBlock, len: usize, ino: Ino) -> Result<()> {
        let claimed = &mut *self.claimed.lock().unwrap_or_else(PoisonError::into_inner);
        while claimed.first.len() >= self.room {
            claimed.halvings += 1;
            // Into a new table, since the marks of removed entries could make the old one grow.
            let kept = claimed.first.iter().filter(|(block, _)| self.is_sampled(**block, claimed.halvings));
            claimed.first = kept.map(|(&block, &ino)| (block, ino)).collect();
        }
        if !self.is_sampled(block, claimed.halvings) {
            return Ok(());
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_stays_within_its_room_and_still_stops_cross_links() {
        let claims = Claims::new(1024);
        let read_tree_for =
            |ino| (0..20_000).try_for_each(|block| claims.add(FsBlock(block), 4096, Ino(ino)));
        assert!(read_tree_for(128).is_ok() && read_tree_for(128).is_ok());
        assert!(claims.claimed.lock().unwrap().first.len() <= 1024);
        assert!((129..139).any(|ino| read_tree_for(ino).is_err()));
    }
}
