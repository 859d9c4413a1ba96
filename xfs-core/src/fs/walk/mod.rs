//! The one walk of the names, behind `ls -R`, `du`, the search for paths and `extract`.
//!
//! A [`Walker`] decides which directories are entered, and reads each into a [`Listing`]. It is
//! driven in one of two orders: `by_level` goes in disk order, and `by_name`, through `rounds`, in
//! order of names. Both use all threads.
//!
//! A directory has one name. On a damaged filesystem several entries may lead to it, or close a
//! cycle. The walker enters it once, by the entry in the parent that its `..` names. If that parent
//! has no such entry then `..` is what is wrong, and the first entry that is met will do.

mod by_level;
mod by_name;
mod listing;
mod name_list;
mod rounds;

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use by_level::{Subdirectory, walk_directories, walk_listings};
pub use by_name::{WalkEntry, WalkTree};
pub(crate) use listing::Listing;
pub(crate) use name_list::{Link, name_at, push_name};

use super::directory::DirReader;
use super::inode::Inode;
use crate::addr::Ino;
use crate::error::{Error, Result, Structure};
use crate::format::dir::RawEntry;

/// What one walk remembers. Its threads share it.
#[derive(Default)]
struct Walker {
    entered: Mutex<HashSet<Ino>>,
    /// The entries of each directory that a mismatched `..` has named, so that none is searched twice.
    searched: Mutex<HashMap<Ino, HashSet<Ino>>>,
}

impl Walker {
    /// Reads `dir`, to which an entry of `from` has led, unless that is not its one name.
    fn enter(&self, dir: &Inode<'_>, from: Option<Ino>) -> Result<Listing> {
        let at_directory = |error: Error| error.at(dir.place(Structure::Directory));
        let second_name = |from: Ino| {
            at_directory(Error::damaged("names of a directory", 1, format_args!("another in inode {from}")))
        };
        let (mut reader, mut listing) = (DirReader::new(dir)?, Listing::default());
        // The first block holds `..`.
        listing.read_block(dir, &mut reader);
        if let Some((from, parent)) = from.zip(reader.parent).filter(|(from, parent)| from != parent) {
            if lock(&self.entered).contains(&dir.ino()) {
                return Err(second_name(from));
            }
            let mismatch = at_directory(Error::damaged("parent", from, parent));
            if self.has_entry(parent, dir) {
                return Err(mismatch);
            }
            listing.wrong_parent = Some(mismatch);
        }
        if !lock(&self.entered).insert(dir.ino()) {
            return Err(second_name(from.unwrap_or(dir.ino())));
        }
        while listing.read_block(dir, &mut reader) {}
        Ok(listing)
    }

    /// Lets `directories` be entered again.
    fn forget(&self, directories: &[Ino]) {
        let mut entered = lock(&self.entered);
        directories.iter().for_each(|ino| _ = entered.remove(ino));
    }

    fn has_entry(&self, parent: Ino, child: &Inode<'_>) -> bool {
        let search = || {
            let mut inodes = HashSet::new();
            if let Ok(parent) = child.fs.linked_inode(parent) {
                parent.visit_entries(|entry: RawEntry<'_>| inodes.extend([entry.ino]), drop);
            }
            inodes
        };
        lock(&self.searched).entry(parent).or_insert_with(search).contains(&child.ino())
    }
}

/// A panic in another thread ends the walk anyway.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
