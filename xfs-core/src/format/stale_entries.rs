//! Carving: picking directory entries out of bytes that have no trustworthy header, such as unused runs,
//! freed blocks and logged chunks. `remains/` finds the names of deleted files this way.
//!
//! Removing an entry from a data block overwrites little. A run of unused space begins with a tag and its
//! length, and ends with its own offset, and whatever lies between stays:
//!
//! ```text
//!  in use    | inode (8)            | length | name | type | own offset      |
//!  removed   | ffff len | low half  | length | name | type | the run's start |
//! ```
//!
//! A shortform directory closes the gap instead, which leaves copies of its last entries past its end.

use super::bytes::{Be16, Be32, Be64, view};
use super::dir::{ALIGNMENT, DirHeader, RawEntry, UNUSED_TAG, entries_at, entry_size};
use super::features::Feature;
use super::geometry::Geometry;
use crate::addr::Ino;

/// What became of an entry, as far as its own bytes tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryState {
    /// Nothing shows a removal: it is in use, or lies in the middle of an unused run.
    Intact,
    Removed,
    /// Removed, and only the low 32 bits of its inode number are left.
    Truncated,
}

/// Whether `block` begins like a block of entries, and if so its directory, which v4 does not record.
pub(crate) fn entry_block_owner(block: &[u8], geometry: &Geometry) -> Option<Option<Ino>> {
    let header: &DirHeader = view(block, 0).ok()?;
    match (&header.magic.get().to_be_bytes(), geometry.is_v5()) {
        (b"XDB3" | b"XDD3", true) if header.uuid == geometry.meta_uuid.0 => {
            Some(Some(Ino(header.owner.get())))
        }
        (b"XD2B" | b"XD2D", false) => Some(None),
        _ => None,
    }
}

/// Visits what looks like an entry in `bytes`, which lie at offset `base` of a directory's block.
pub(crate) fn carve_block<'a>(
    bytes: &'a [u8],
    base: usize,
    geometry: &Geometry,
    mut visit: impl FnMut(RawEntry<'a>, EntryState),
) {
    let mut at = 0;
    while at < bytes.len() {
        match block_entry(&bytes[at..], base + at, geometry) {
            Some((entry, state)) => {
                at += entry_size(entry.name.len(), geometry);
                if !entry.is_dot_or_dotdot() {
                    visit(entry, state);
                }
            }
            None => at += ALIGNMENT,
        }
    }
}

fn block_entry<'a>(
    bytes: &'a [u8],
    offset: usize,
    geometry: &Geometry,
) -> Option<(RawEntry<'a>, EntryState)> {
    let (name, type_code) = name_and_type(bytes.get(9..)?, *bytes.get(8)?, geometry)?;
    let tag = usize::from(view::<Be16>(bytes, entry_size(name.len(), geometry) - 2).ok()?.get());
    // The pieces of a large directory block are logged one by one, each with offsets of its own.
    let last = if geometry.dir_blocks > 1 { geometry.dir_block_size() } else { offset };
    if !(entries_at(geometry)..=last).contains(&tag) || !tag.is_multiple_of(ALIGNMENT) {
        return None;
    }
    let (number, block_size) = (view::<Be64>(bytes, 0).ok()?.get(), geometry.block_size as usize);
    let (ino, state) = match number >> 48 == u64::from(UNUSED_TAG) {
        true => (Ino(number & u64::from(u32::MAX)), EntryState::Truncated),
        false if tag % block_size == offset % block_size => (Ino(number), EntryState::Intact),
        false => (Ino(number), EntryState::Removed),
    };
    (state == EntryState::Truncated || geometry.could_be_ino(ino))
        .then_some((RawEntry { name, ino, type_code, offset }, state))
}

/// Visits what looks like an entry in `bytes`, any part of a fork that once held a directory.
pub(crate) fn carve_shortform<'a>(bytes: &'a [u8], geometry: &Geometry, mut visit: impl FnMut(RawEntry<'a>)) {
    let mut at = 0;
    while at < bytes.len() {
        match shortform_entry(&bytes[at..], geometry) {
            Some((entry, len)) => {
                visit(entry);
                at += len;
            }
            None => at += 1,
        }
    }
}

fn shortform_entry<'a>(bytes: &'a [u8], geometry: &Geometry) -> Option<(RawEntry<'a>, usize)> {
    let offset = usize::from(view::<Be16>(bytes, 1).ok()?.get());
    if !(entries_at(geometry)..geometry.dir_block_size()).contains(&offset)
        || !offset.is_multiple_of(ALIGNMENT)
    {
        return None;
    }
    let (name, type_code) = name_and_type(&bytes[3..], bytes[0], geometry)?;
    let at = 3 + name.len() + usize::from(geometry.has(Feature::Ftype));
    // The header that gave the width may be gone. A wide number's first half is too small to be an inode.
    let narrow = view::<Be32>(bytes, at).ok().map(|number| (Ino(number.get().into()), at + 4));
    let wide = view::<Be64>(bytes, at).ok().map(|number| (Ino(number.get()), at + 8));
    let (ino, end) = wide.into_iter().chain(narrow).find(|&(ino, _)| geometry.could_be_ino(ino))?;
    let entry = RawEntry { name, ino, type_code, offset };
    (!entry.is_dot_or_dotdot()).then_some((entry, end))
}

/// Rejects a name that has been partly overwritten: it then holds the tag of unused space, or a NUL from an
/// inode number.
fn name_and_type<'a>(bytes: &'a [u8], len: u8, geometry: &Geometry) -> Option<(&'a [u8], u8)> {
    let name = bytes.get(..len.into()).filter(|name| !name.is_empty())?;
    let type_code = match geometry.has(Feature::Ftype) {
        true => *bytes.get(name.len()).filter(|code| (1..=7).contains(*code))?,
        false => 0,
    };
    let is_cut = name.contains(&0) || name.windows(2).any(|pair| pair == UNUSED_TAG.to_be_bytes());
    (!is_cut && !name.contains(&b'/')).then_some((name, type_code))
}
