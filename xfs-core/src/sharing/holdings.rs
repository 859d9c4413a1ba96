//! The files and the mappings that a question about usage involves.

use std::ops::Range;

use crate::addr::Ino;

/// A name in a directory. The name is left empty where no row will show it.
pub(super) struct Entry {
    pub directory: Ino,
    pub ino: Ino,
    pub name: Box<[u8]>,
}

/// A regular file at or below a subject.
pub(super) struct File {
    pub ino: Ino,
    pub nlink: u32,
    /// Its mappings added up.
    pub blocks: u64,
}

/// One mapping. Millions are sorted, so it is kept to 16 bytes.
#[derive(Clone, Copy)]
pub(super) struct Hold {
    pub start: u64,
    pub len: u32,
    /// An index into the files, or [`OUTSIDER`].
    pub file: u32,
}

/// Stands for any file that is at or below no subject.
pub(super) const OUTSIDER: u32 = u32::MAX;

impl Hold {
    #[inline]
    pub fn span(&self) -> Range<u64> {
        self.start..self.start + u64::from(self.len)
    }
}

#[derive(Default)]
pub(super) struct Holdings {
    pub files: Vec<File>,
    pub holds: Vec<Hold>,
}

impl Holdings {
    /// Adds a file, and returns the function that adds its mappings.
    #[inline]
    pub fn add_file(&mut self, ino: Ino, nlink: u32) -> impl FnMut(Range<u64>) {
        let file = self.files.len();
        self.files.push(File { ino, nlink, blocks: 0 });
        move |span| {
            self.files[file].blocks = self.files[file].blocks.saturating_add(span.end - span.start);
            self.hold(span, file as u32);
        }
    }

    #[inline]
    pub fn hold(&mut self, mut span: Range<u64>, file: u32) {
        while !span.is_empty() {
            let len = u32::try_from(span.end - span.start).unwrap_or(u32::MAX);
            self.holds.push(Hold { start: span.start, len, file });
            span.start += u64::from(len);
        }
    }

    /// Joins what two threads collected, without a second copy of the larger.
    pub fn merged(self, other: Self) -> Self {
        let (mut larger, mut smaller) =
            if self.holds.len() >= other.holds.len() { (self, other) } else { (other, self) };
        let shift = larger.files.len() as u32;
        larger.files.append(&mut smaller.files);
        larger.holds.extend(smaller.holds.iter().map(|&hold| Hold { file: hold.file + shift, ..hold }));
        larger
    }
}
