//! The entries of one directory, as the walk reads them and hands them to its callers.

use super::name_list::{name_at, push_name};
use crate::addr::Ino;
use crate::error::{Error, Structure};
use crate::format::dir::RawEntry;
use crate::format::file_type::FileType;
use crate::fs::directory::DirReader;
use crate::fs::inode::Inode;
use crate::fs::resolve::printable;

/// Names are found by 32-bit offsets, and one more block of them must still fit.
const MAX_NAME_BYTES: usize = (u32::MAX - (1 << 20)) as usize;

/// All that could be read of a directory. No name is empty, `.` or `..`, or holds a slash.
#[derive(Default)]
pub(crate) struct Listing {
    /// Each name after a byte with its length.
    pub names: Vec<u8>,
    pub entries: Vec<Listed>,
    /// Why entries may be missing.
    pub errors: Vec<Error>,
    /// Set if `..` disagrees with the entry by which the directory was entered.
    pub wrong_parent: Option<Error>,
}

#[derive(Clone, Copy)]
pub(crate) struct Listed {
    pub ino: Ino,
    /// For [`name_at`].
    pub name: u32,
    type_code: u8,
}

impl Listed {
    /// True for every entry on a filesystem whose entries record no types.
    #[inline]
    pub fn may_be_directory(&self) -> bool {
        FileType::from_entry(self.type_code).is_none_or(|kind| kind == FileType::Dir)
    }
}

impl Listing {
    /// Adds the entries of the next block. False at the end.
    pub(super) fn read_block(&mut self, dir: &Inode<'_>, reader: &mut DirReader<'_>) -> bool {
        let Self { names, entries, errors, .. } = self;
        let at_directory = |error: Error| error.at(dir.place(Structure::Directory));
        if names.len() > MAX_NAME_BYTES {
            errors.push(at_directory(Error::damaged("names in one directory", "under 4 GiB", "more")));
            return false;
        }
        let outcome = reader.next_block(|entry| {
            // The reader leaves out a block's own. A shortform directory stores none, so any here is damage.
            if entry.is_dot_or_dotdot() {
                let found = printable(entry.name);
                return errors.push(at_directory(Error::damaged("name of an entry", "not . or ..", found)));
            }
            entries.push(Listed {
                ino: entry.ino,
                name: push_name(names, entry.name),
                type_code: entry.type_code,
            });
        });
        outcome.map(|outcome| errors.extend(outcome.err())).is_some()
    }

    #[inline]
    pub fn entry(&self, listed: &Listed) -> RawEntry<'_> {
        let name = name_at(&self.names, listed.name);
        RawEntry { name, ino: listed.ino, type_code: listed.type_code, offset: 0 }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = RawEntry<'_>> {
        self.entries.iter().map(|listed| self.entry(listed))
    }

    /// Puts the entries in byte order of their names. Equal names stay in the order that they are stored.
    pub fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|listed| (name_at(&self.names, listed.name), listed.name));
    }
}
