//! A file or a directory whose usage is asked about: one argument of `du`.

use crate::addr::Ino;
use crate::error::Result;
use crate::format::dir::folded;
use crate::format::file_type::FileType;
use crate::fs::Filesystem;

/// Something that could be deleted: a directory with all below it, one name of a file, or a whole inode.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subject {
    pub(super) ino: Ino,
    /// The directory and the name in it. Two names of one file are different things to delete.
    pub(super) entry: Option<(Ino, Vec<u8>)>,
}

impl Subject {
    /// A directory, or a file under all of its names.
    pub fn inode(ino: Ino) -> Self {
        Self { ino, entry: None }
    }

    /// The file that `directory` calls `name`. Its other hard links keep it alive.
    pub fn link(directory: Ino, name: &[u8], ino: Ino) -> Self {
        Self { ino, entry: Some((directory, name.to_vec())) }
    }
}

impl Filesystem {
    /// What deleting `path` would delete. The path is read as [`resolve`](Self::resolve) reads it.
    pub fn subject(&self, path: impl AsRef<[u8]>) -> Result<Subject> {
        let path = path.as_ref();
        let inode = self.resolve(path)?;
        if inode.file_type() != FileType::File {
            return Ok(Subject::inode(inode.ino()));
        }
        let (directory, name) =
            path.split_at(path.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1));
        let name: Vec<u8> = folded(name, self.geometry()).collect();
        Ok(Subject::link(self.resolve(directory)?.ino(), &name, inode.ino()))
    }
}
