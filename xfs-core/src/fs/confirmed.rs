//! What has been confirmed of large files and directories, so that opening one again does not repeat the work.

use std::collections::HashSet;
use std::sync::{PoisonError, RwLock};

use crate::addr::Ino;

/// Something that takes a pass over all of an inode's metadata to establish.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fact {
    /// Its forks hold as many blocks as it counts.
    AllBlocksMapped,
    /// Its hash index leads to every entry.
    AllNamesIndexed,
}

#[derive(Default)]
pub(super) struct Confirmed(RwLock<HashSet<(Ino, Fact)>>);

impl Confirmed {
    pub fn has(&self, ino: Ino, fact: Fact) -> bool {
        self.0.read().unwrap_or_else(PoisonError::into_inner).contains(&(ino, fact))
    }

    pub fn add(&self, ino: Ino, fact: Fact) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).insert((ino, fact));
    }
}
