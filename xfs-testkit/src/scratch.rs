//! Writable images, for tests that damage or mount one.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;
use tempfile::TempDir;

use crate::cache::{temp_dir, write_sparse};

/// Where each v5 structure keeps its checksum, for [`Scratch::fix_crc`].
pub mod crc_offset {
    /// A superblock; covers a sector.
    pub const SUPERBLOCK: usize = 224;
    /// An AGF; covers a sector.
    pub const AGF: usize = 216;
    /// An AGI; covers a sector.
    pub const AGI: usize = 312;
    /// An AGFL; covers a sector.
    pub const AGFL: usize = 32;
    /// A block of a tree that is rooted in an AG header.
    pub const SHORT_BTREE: usize = 52;
    /// A block of a tree that is rooted in an inode.
    pub const LONG_BTREE: usize = 64;
    /// An inode.
    pub const INODE: usize = 100;
    /// A directory's data, single-block or free-index block.
    pub const DIR_DATA: usize = 4;
    /// A dabtree leaf or node, of a directory or an attribute fork.
    pub const HASH_INDEX: usize = 12;
    /// A block of a symlink's target or of a remote attribute value.
    pub const REMOTE: usize = 12;
}

/// A sparse file in a folder of its own. Both are removed on drop.
pub struct Scratch {
    file: File,
    path: PathBuf,
    dir: TempDir,
}

impl Scratch {
    /// A file of `len` zero bytes.
    pub fn blank(len: u64) -> Self {
        let dir = temp_dir();
        let path = dir.path().join("scratch.img");
        let file = File::create_new(&path).expect("creating a scratch image");
        let scratch = Self { file, path, dir };
        scratch.set_len(len);
        scratch
    }

    /// A copy of the file at `source`.
    pub fn copy_of(source: impl AsRef<Path>) -> Self {
        let scratch = Self::blank(0);
        scratch.embed(0, source);
        scratch
    }

    /// Copies the file at `source` to `offset`, where there must be only zeros so far.
    pub fn embed(&self, offset: u64, source: impl AsRef<Path>) {
        let source = source.as_ref();
        copy_data(source, &self.file, offset)
            .unwrap_or_else(|error| panic!("copying {}: {error}", source.display()));
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A path for another file in the same folder, such as a command's output.
    pub fn sibling(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Cuts or extends the file.
    pub fn set_len(&self, len: u64) {
        self.file.set_len(len).expect("resizing a scratch image");
    }

    /// The `len` bytes at `offset`.
    pub fn read(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.file.read_exact_at(&mut bytes, offset).expect("reading a scratch image");
        bytes
    }

    /// Overwrites the bytes at `offset`.
    pub fn write(&self, offset: u64, bytes: &[u8]) {
        self.file.write_all_at(bytes, offset).expect("writing a scratch image");
    }

    /// Inverts the lowest bit of the byte at `offset`.
    pub fn flip(&self, offset: u64) {
        self.write(offset, &[self.read(offset, 1)[0] ^ 1]);
    }

    /// Recomputes the checksum, at `crc_offset` within it, of the `len`-byte structure at `offset`.
    pub fn fix_crc(&self, offset: u64, len: usize, crc_offset: usize) {
        let mut bytes = self.read(offset, len);
        bytes[crc_offset..][..4].fill(0);
        self.write(offset + crc_offset as u64, &crc32c::crc32c(&bytes).to_le_bytes());
    }

    /// Changes the `len`-byte structure at `offset`, then gives it a valid checksum.
    pub fn patch(&self, offset: u64, len: usize, crc_offset: usize, change: impl FnOnce(&mut [u8])) {
        let mut bytes = self.read(offset, len);
        change(&mut bytes);
        self.write(offset, &bytes);
        self.fix_crc(offset, len, crc_offset);
    }
}

impl AsRef<Path> for Scratch {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

/// Copies all of `source` but its holes, which may be terabytes.
fn copy_data(source: &Path, to: &File, offset: u64) -> io::Result<()> {
    let mut from = File::open(source)?;
    to.set_len(to.metadata()?.len().max(offset + from.metadata()?.len()))?;
    let mut end = 0;
    loop {
        let start = match seek(&from, SeekFrom::Data(end)) {
            Err(Errno::NXIO) => return Ok(()),
            start => start?,
        };
        end = seek(&from, SeekFrom::Hole(start))?;
        from.seek(io::SeekFrom::Start(start))?;
        write_sparse((&from).take(end - start), to, offset + start)?;
    }
}
