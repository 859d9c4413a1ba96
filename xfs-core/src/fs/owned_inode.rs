//! An inode that keeps its filesystem open, for a server or a daemon that holds files between requests.

use std::fmt;
use std::sync::Arc;

use super::filesystem::Filesystem;
use super::inode::{Inode, InodeParts};
use crate::error::Result;

/// An [`Inode`] that borrows nothing. What has been read of its extent maps stays with it.
pub struct OwnedInode {
    fs: Arc<Filesystem>,
    parts: InodeParts,
}

impl OwnedInode {
    /// Holds the inode that `find` gives, such as `|fs| fs.resolve("/a/b")`.
    pub fn open(
        fs: &Arc<Filesystem>,
        find: impl for<'fs> FnOnce(&'fs Filesystem) -> Result<Inode<'fs>>,
    ) -> Result<Self> {
        let inode = find(fs)?;
        // A closure can give an inode of another filesystem, whose bytes would mean something else here.
        let inode = if std::ptr::eq(inode.fs, &**fs) { inode } else { fs.inode(inode.ino())? };
        Ok(Self { parts: inode.into_parts(), fs: Arc::clone(fs) })
    }

    /// The inode. This reads nothing and allocates nothing.
    pub fn get(&self) -> Inode<'_> {
        Inode::from_parts(&self.fs, &self.parts)
    }
}

impl fmt::Debug for OwnedInode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
