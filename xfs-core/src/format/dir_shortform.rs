//! Shortform directories, which are small enough to live in the inode's data fork.
//!
//! ```text
//! xfs_dir2_sf_hdr     | count (1) | i8count (1) | parent (4 or 8) |
//! xfs_dir2_sf_entry   | namelen (1) | offset (2) | name | ftype (1) | inumber (4 or 8) |
//! ```

use super::bytes::{Be16, Be32, Be64, slice, view};
use super::dir::RawEntry;
use super::features::Feature;
use super::geometry::Geometry;
use crate::addr::Ino;
use crate::error::{Result, expect_eq};

/// A decoded `struct xfs_dir2_sf_hdr`. There are no entries for `.` and `..`.
#[derive(Clone, Copy)]
pub(crate) struct ShortformDir<'a> {
    geometry: &'a Geometry,
    bytes: &'a [u8],
    count: u8,
    /// `i8count`: how many of its inode numbers need 64 bits. If any does, all take that many.
    pub wide_count: u8,
    pub parent: Ino,
}

impl<'a> ShortformDir<'a> {
    /// `bytes` is the data fork, cut to the directory's size.
    pub fn decode(bytes: &'a [u8], geometry: &'a Geometry) -> Result<Self> {
        let &[count, wide_count] = view(bytes, 0)?;
        let mut directory = Self { geometry, bytes, count, wide_count, parent: Ino(0) };
        directory.parent = geometry.expect_ino("parent", directory.ino_at(2)?)?;
        Ok(directory)
    }

    pub fn visit(self, mut visit: impl FnMut(RawEntry<'a>)) -> Result<()> {
        let typed = self.geometry.has(Feature::Ftype);
        let mut at = 2 + self.ino_size();
        for _ in 0..self.count {
            let name_len = usize::from(*view::<u8>(self.bytes, at)?);
            let offset = view::<Be16>(self.bytes, at + 1)?.get().into();
            let name = slice(self.bytes, at + 3, name_len)?;
            at += 3 + name_len;
            let type_code = if typed { *view(self.bytes, at)? } else { 0 };
            at += usize::from(typed);
            visit(RawEntry { name, ino: self.ino_at(at)?, type_code, offset }.verified(self.geometry)?);
            at += self.ino_size();
        }
        expect_eq("size of a directory kept in the inode", at, self.bytes.len())
    }

    fn ino_size(self) -> usize {
        if self.wide_count > 0 { size_of::<Be64>() } else { size_of::<Be32>() }
    }

    fn ino_at(self, at: usize) -> Result<Ino> {
        Ok(Ino(match self.wide_count {
            0 => view::<Be32>(self.bytes, at)?.get().into(),
            _ => view::<Be64>(self.bytes, at)?.get(),
        }))
    }
}
