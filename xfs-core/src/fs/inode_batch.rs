//! Reading many inodes in a few large reads. The inodes that one directory names tend to be neighbours, so
//! walks of the names read them this way.

use std::borrow::Cow;
use std::ops::Range;

use super::filesystem::Filesystem;
use super::inode::{Inode, place_of};
use crate::addr::Ino;
use crate::btree::Batch;
use crate::error::Result;

/// A reusable buffer for the inodes that directory entries name.
#[derive(Default)]
pub(crate) struct InodeBatch {
    batch: Batch,
    inodes: Vec<Ino>,
}

impl InodeBatch {
    /// Each of `inodes`, as [`Filesystem::linked_inode`] would give it.
    pub fn read<'a>(
        &'a mut self,
        fs: &'a Filesystem,
        inodes: impl Iterator<Item = Ino>,
    ) -> impl Iterator<Item = Result<Inode<'a>>> {
        self.inodes.clear();
        self.inodes.extend(inodes);
        self.batch.read(&*fs.volume.device, self.inodes.iter().map(|&ino| fs.bytes_of_inode(ino)));
        let this = &*self;
        (0..this.inodes.len()).map(move |index| this.decode(fs, index))
    }

    #[inline]
    fn decode<'a>(&'a self, fs: &'a Filesystem, index: usize) -> Result<Inode<'a>> {
        let ino = self.inodes[index];
        // Read it alone if it was not rescued, so that the error says so rather than blame its magic number.
        if !fs.geometry().could_be_ino(ino) || fs.has_unreadable(fs.bytes_of_inode(ino)) {
            return fs.linked_inode(ino);
        }
        let bytes = self.batch.get(index).map_err(|error| error.at(place_of(ino, fs.geometry())))?;
        Inode::decode(fs, ino, Cow::Borrowed(bytes))
    }
}

impl Filesystem {
    /// Tells the device that `inodes` will be read soon.
    pub(crate) fn announce_inodes(&self, inodes: impl Iterator<Item = Ino>) {
        Batch::announce(&*self.volume.device, inodes.map(|ino| self.bytes_of_inode(ino)));
    }

    #[inline]
    fn bytes_of_inode(&self, ino: Ino) -> Range<u64> {
        let geometry = self.geometry();
        let start = geometry.split_ino(ino).map_or(0, |(ag, inode)| geometry.byte_of_inode(ag, inode));
        start..start + u64::from(geometry.inode_size)
    }
}
