//! FILE: a path inside the filesystem, or an inode number.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use xfs_core::{Filesystem, Ino, Inode};

use super::range;
use crate::console::Console;
use crate::failure::Result;

#[derive(Clone, Debug)]
pub enum FileArg {
    Path(Vec<u8>),
    Ino(Ino),
}

impl From<OsString> for FileArg {
    fn from(word: OsString) -> Self {
        match word.to_str().map(range::number) {
            Some(Ok(number)) => Self::Ino(Ino(number)),
            _ => Self::Path(word.into_vec()),
        }
    }
}

impl FileArg {
    pub fn open<'fs>(&self, fs: &'fs Filesystem) -> Result<Inode<'fs>> {
        Ok(match self {
            Self::Path(path) => fs.resolve(path)?,
            Self::Ino(ino) => fs.inode(*ino)?,
        })
    }

    /// Its number, which its directory tells even if the inode cannot be read.
    pub fn number(&self, fs: &Filesystem) -> Result<Ino> {
        let path = match self {
            Self::Path(path) => path,
            Self::Ino(ino) => return Ok(*ino),
        };
        let (directory, name) =
            path.split_at(path.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1));
        match fs.resolve(directory).and_then(|directory| directory.lookup(name)) {
            Ok(Some(ino)) => Ok(ino),
            _ => Ok(fs.resolve(path)?.ino()),
        }
    }

    /// What to call it in rows: the path with one leading `/` and no empty parts, or an inode's first path.
    pub fn path(&self, fs: &Filesystem, console: &mut Console) -> Result<Vec<u8>> {
        Ok(Self::paths(&[self], fs, console)?.remove(0))
    }

    /// The [`path`](Self::path) of each, with one search for the names of all inodes.
    pub fn paths(files: &[&Self], fs: &Filesystem, console: &mut Console) -> Result<Vec<Vec<u8>>> {
        let inodes =
            files.iter().filter_map(|file| if let Self::Ino(ino) = file { Some(*ino) } else { None });
        let names = console.ask(|monitor| fs.names(inodes, monitor))?;
        let path = |file: &&Self| match file {
            Self::Path(path) => {
                let names: Vec<&[u8]> =
                    path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b".")).collect();
                [b"/", &names.join(&b'/')[..]].concat()
            }
            Self::Ino(ino) => {
                let own = &names[names.partition_point(|names| names.ino < *ino)];
                own.paths.first().cloned().unwrap_or_else(|| ino.to_string().into())
            }
        };
        Ok(files.iter().map(path).collect())
    }
}
