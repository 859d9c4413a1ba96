//! Listing a directory and all below it, in order of their names.

use std::vec;

use super::{Listing, Walker, name_at};
use crate::addr::Ino;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::fs::{Filesystem, Inode, InodeBatch, printable};

/// The most inodes that are read at once.
const INODES_AHEAD: usize = 256;

/// A name that a [`WalkTree`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct WalkEntry<'fs> {
    /// The path from the directory where the walk began, without a leading `/`.
    pub path: Vec<u8>,
    /// What it names.
    pub inode: Inode<'fs>,
}

/// Everything below a directory: depth first, each directory's names in byte order.
///
/// What cannot be read gives an error, and the walk goes on. Symlinks are not followed.
pub struct WalkTree<'fs> {
    fs: &'fs Filesystem,
    max_depth: usize,
    /// The path of the latest entry.
    path: Vec<u8>,
    open: Vec<OpenDirectory>,
    walker: Walker,
    /// The inodes of the next entries of the lowest open directory. Only the last can be a directory.
    ahead: vec::IntoIter<Result<Inode<'fs>>>,
    batch: InodeBatch,
}

struct OpenDirectory {
    ino: Ino,
    /// How much of the walk's path leads into it.
    prefix_len: usize,
    listing: Listing,
    next: usize,
}

impl<'fs> Inode<'fs> {
    /// Walks this directory down to `max_depth` levels: 1 lists only its own entries.
    pub fn walk(&self, max_depth: usize) -> Result<WalkTree<'fs>> {
        self.expect_type(FileType::Dir)?;
        let mut walk = WalkTree {
            fs: self.fs,
            max_depth,
            path: Vec::new(),
            open: Vec::new(),
            walker: Walker::default(),
            ahead: Default::default(),
            batch: InodeBatch::default(),
        };
        walk.enter(self)?;
        Ok(walk)
    }
}

impl<'fs> WalkTree<'fs> {
    fn enter(&mut self, dir: &Inode<'_>) -> Result<()> {
        if self.open.len() < self.max_depth {
            let mut listing = self.walker.enter(dir, self.open.last().map(|parent| parent.ino))?;
            listing.sort();
            listing.errors.reverse();
            self.open.push(OpenDirectory { ino: dir.ino(), prefix_len: self.path.len(), listing, next: 0 });
        }
        Ok(())
    }

    fn visit(&mut self, inode: Result<Inode<'fs>>) -> Result<WalkEntry<'fs>> {
        let inode = inode?;
        if inode.file_type() == FileType::Dir {
            // Its entry may have called it something else.
            self.ahead = Default::default();
            self.enter(&inode)?;
        }
        Ok(WalkEntry { path: self.path.clone(), inode })
    }
}

impl OpenDirectory {
    /// The inodes of the next entries, up to the first that the walk may descend into.
    fn upcoming(&self) -> impl Iterator<Item = Ino> {
        let rest = &self.listing.entries[self.next..];
        let is_leaf =
            |listed: &_| self.listing.entry(listed).file_type().is_some_and(|kind| kind != FileType::Dir);
        let leaves = rest.iter().take(INODES_AHEAD - 1).take_while(|listed| is_leaf(listed)).count();
        rest.iter().take(leaves + 1).map(|listed| listed.ino)
    }
}

impl<'fs> Iterator for WalkTree<'fs> {
    type Item = Result<WalkEntry<'fs>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let directory = self.open.last_mut()?;
            if let Some(error) = directory.listing.errors.pop() {
                return Some(Err(error));
            }
            let Some(listed) = directory.listing.entries.get(directory.next) else {
                self.open.pop();
                continue;
            };
            if self.ahead.len() == 0 {
                self.ahead = self.batch.read_owned(self.fs, directory.upcoming()).into_iter();
            }
            self.path.truncate(directory.prefix_len);
            if directory.prefix_len > 0 {
                self.path.push(b'/');
            }
            self.path.extend_from_slice(name_at(&directory.listing.names, listed.name));
            directory.next += 1;
            let inode = self.ahead.next()?;
            return Some(self.visit(inode).map_err(|error| error.concerning(printable(&self.path))));
        }
    }
}
