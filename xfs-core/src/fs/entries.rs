//! The public listing of a directory: an iterator of owned entries over the block reader in `directory.rs`.

use std::collections::VecDeque;

use super::directory::DirReader;
use super::inode::Inode;
use crate::addr::Ino;
use crate::error::Result;
use crate::format::dir::RawEntry;
use crate::format::file_type::FileType;

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DirEntry {
    /// The name. It is bytes, in no particular encoding, and may hold control characters.
    pub name: Vec<u8>,
    /// The inode that it names.
    pub ino: Ino,
    /// That inode's type, where the directory records it.
    pub file_type: Option<FileType>,
}

impl DirEntry {
    pub(super) fn new(entry: RawEntry<'_>) -> Self {
        Self { name: entry.name.to_vec(), ino: entry.ino, file_type: entry.file_type() }
    }
}

/// A directory's entries in the order that they are stored, without `.` and `..`.
///
/// A block that cannot be read gives an error, and the listing goes on with the next block.
pub struct DirEntries<'a> {
    reader: DirReader<'a>,
    ready: VecDeque<Result<DirEntry>>,
}

impl Inode<'_> {
    /// Lists a directory.
    pub fn entries(&self) -> Result<DirEntries<'_>> {
        Ok(DirEntries { reader: DirReader::new(self)?, ready: VecDeque::new() })
    }
}

impl Iterator for DirEntries<'_> {
    type Item = Result<DirEntry>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            if let Err(error) =
                self.reader.next_block(|entry| self.ready.push_back(Ok(DirEntry::new(entry))))?
            {
                self.ready.push_back(Err(error));
            }
        }
        self.ready.pop_front()
    }
}
