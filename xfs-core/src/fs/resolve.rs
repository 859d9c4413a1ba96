//! Resolving a path to its inode, one `lookup.rs` at a time. Symlinks never lead out of the filesystem.

use super::filesystem::Filesystem;
use super::inode::Inode;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_type::FileType;

/// As many as Linux follows.
const MAX_SYMLINKS: u32 = 40;

impl Filesystem {
    /// The inode at `path`, which starts at the filesystem's root with or without a leading `/`.
    ///
    /// Symlinks on the way are followed within this filesystem. A final one is not, unless a `/` follows it.
    pub fn resolve(&self, path: impl AsRef<[u8]>) -> Result<Inode<'_>> {
        self.resolve_from(self.root()?, path)
    }

    /// The same from `directory`, which needs no way from the root. A leading `/` makes no difference.
    pub fn resolve_from<'fs>(&'fs self, directory: Inode<'fs>, path: impl AsRef<[u8]>) -> Result<Inode<'fs>> {
        let path = path.as_ref();
        let refuse = |kind, why: &str| Error::new(kind, format_args!("{}: {why}", printable(path)));
        let mut pending: Vec<Vec<u8>> = components_last_first(path).collect();
        let (mut current, mut symlinks) = (directory, 0);
        while let Some(name) = pending.pop() {
            if current.file_type() != FileType::Dir {
                return Err(refuse(ErrorKind::NotDirectory, "not a directory"));
            }
            if name.is_empty() {
                continue;
            }
            let ino = current
                .lookup(&name)?
                .ok_or_else(|| refuse(ErrorKind::NotFound, "no such file or directory"))?;
            let next = self.linked_inode(ino)?;
            if next.file_type() != FileType::Symlink || pending.is_empty() {
                current = next;
                continue;
            }
            symlinks += 1;
            if symlinks > MAX_SYMLINKS {
                return Err(refuse(ErrorKind::InvalidInput, "too many levels of symbolic links"));
            }
            let target = next.target()?;
            if target.starts_with(b"/") {
                current = self.root()?;
            }
            pending.extend(components_last_first(&target));
        }
        Ok(current)
    }
}

fn components_last_first(path: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    path.rsplit(|&byte| byte == b'/').map(<[u8]>::to_vec)
}

/// A name for a message: readable if it is UTF-8, and never with a control character.
pub(crate) fn printable(name: &[u8]) -> String {
    let escape = |chunk: std::str::Utf8Chunk<'_>| {
        let character = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
        format!(
            "{}{}",
            chunk.valid().chars().map(character).collect::<String>(),
            chunk.invalid().escape_ascii()
        )
    };
    name.utf8_chunks().map(escape).collect()
}
