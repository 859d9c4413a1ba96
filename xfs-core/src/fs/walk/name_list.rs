//! How names are kept in bulk: those of one directory in a single buffer, each after a byte with its length.
//!
//! A name then costs one byte more than itself, where a `Vec` of its own would cost about forty.
//! Listings, the index of paths and an extraction's plan all use this.

use crate::addr::Ino;

/// A directory entry, seen from the inode that it names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Link {
    pub ino: Ino,
    /// An index into the holder's table of directories.
    pub dir: u32,
    /// Where in that directory's names, for [`name_at`].
    pub name: u32,
}

/// Appends a name of at most 255 bytes, and returns its offset. `names` must be shorter than 4 GiB.
#[inline]
pub(crate) fn push_name(names: &mut Vec<u8>, name: &[u8]) -> u32 {
    let offset = names.len() as u32;
    names.push(name.len() as u8);
    names.extend_from_slice(name);
    offset
}

/// The name that [`push_name`] put at `offset`.
#[inline]
pub(crate) fn name_at(names: &[u8], offset: u32) -> &[u8] {
    let start = offset as usize + 1;
    &names[start..start + usize::from(names[start - 1])]
}
