//! Listing a directory and all below it.

use std::collections::HashSet;

use super::entries::DirEntry;
use super::filesystem::Filesystem;
use super::inode::Inode;
use super::resolve::printable;
use crate::addr::Ino;
use crate::error::{Error, Result, Structure};
use crate::format::file_type::FileType;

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
    /// A directory has one name. A second one is damage, and may close a cycle.
    entered: HashSet<Ino>,
}

struct OpenDirectory {
    /// How much of the walk's path leads into it.
    prefix_len: usize,
    /// The next is last.
    entries: Vec<Result<DirEntry>>,
}

impl<'fs> Inode<'fs> {
    /// Walks this directory down to `max_depth` levels: 1 lists only its own entries.
    pub fn walk(&self, max_depth: usize) -> Result<WalkTree<'fs>> {
        let mut walk =
            WalkTree { fs: self.fs, max_depth, path: Vec::new(), open: Vec::new(), entered: HashSet::new() };
        self.expect_type(FileType::Dir)?;
        walk.enter(self)?;
        Ok(walk)
    }
}

impl<'fs> WalkTree<'fs> {
    fn enter(&mut self, dir: &Inode<'_>) -> Result<()> {
        if self.open.len() >= self.max_depth {
            return Ok(());
        }
        if !self.entered.insert(dir.ino()) {
            let found = format!("another, {}", printable(&self.path));
            return Err(Error::damaged("names of a directory", 1, found).at(dir.place(Structure::Directory)));
        }
        let mut entries: Vec<Result<DirEntry>> = dir.entries()?.collect();
        entries.sort_by(|a, b| {
            b.as_ref().ok().map(|entry| &entry.name).cmp(&a.as_ref().ok().map(|entry| &entry.name))
        });
        self.open.push(OpenDirectory { prefix_len: self.path.len(), entries });
        Ok(())
    }

    fn visit(&mut self, entry: DirEntry, prefix_len: usize) -> Result<WalkEntry<'fs>> {
        self.path.truncate(prefix_len);
        if prefix_len > 0 {
            self.path.push(b'/');
        }
        self.path.extend_from_slice(&entry.name);
        let inode =
            self.fs.linked_inode(entry.ino).map_err(|error| error.concerning(printable(&self.path)))?;
        if inode.file_type() == FileType::Dir {
            self.enter(&inode)?;
        }
        Ok(WalkEntry { path: self.path.clone(), inode })
    }
}

impl<'fs> Iterator for WalkTree<'fs> {
    type Item = Result<WalkEntry<'fs>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let directory = self.open.last_mut()?;
            let prefix_len = directory.prefix_len;
            match directory.entries.pop() {
                Some(entry) => return Some(entry.and_then(|entry| self.visit(entry, prefix_len))),
                None => self.open.pop(),
            };
        }
    }
}
