//! FILE: a path inside the filesystem, or an inode number, which a path may follow.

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
    /// Turns `131/a` into the number of what it names, unless the root has an entry `131`.
    pub fn settled(&self, fs: &Filesystem) -> xfs_core::Result<Self> {
        let Self::Path(path) = self else { return Ok(self.clone()) };
        let (first, rest) = path.split_at(path.iter().position(|&byte| byte == b'/').unwrap_or(0));
        let number = str::from_utf8(first).ok().and_then(|first| range::number(first).ok());
        match number.filter(|_| !matches!(fs.root().and_then(|root| root.lookup(first)), Ok(Some(_)))) {
            Some(number) => number_in(fs, Ino(number), rest).map(Self::Ino),
            None => Ok(self.clone()),
        }
    }

    pub fn open<'fs>(&self, fs: &'fs Filesystem) -> Result<Inode<'fs>> {
        Ok(match self.settled(fs)? {
            Self::Path(path) => fs.resolve(path)?,
            Self::Ino(ino) => fs.inode(ino)?,
        })
    }

    /// Its number, which its directory tells even if the inode cannot be read.
    pub fn number(&self, fs: &Filesystem) -> Result<Ino> {
        Ok(match self.settled(fs)? {
            Self::Path(path) => number_in(fs, fs.root()?.ino(), &path)?,
            Self::Ino(ino) => ino,
        })
    }

    /// What to call it in rows: the path with one leading `/` and no empty parts, or an inode's first path.
    pub fn path(&self, fs: &Filesystem, console: &mut Console) -> Result<Vec<u8>> {
        Ok(Self::paths(&[self], fs, console)?.remove(0))
    }

    /// The [`path`](Self::path) of each, with one search for the names of all inodes.
    pub fn paths(files: &[&Self], fs: &Filesystem, console: &mut Console) -> Result<Vec<Vec<u8>>> {
        let files = files.iter().map(|file| file.settled(fs)).collect::<xfs_core::Result<Vec<_>>>()?;
        let inodes =
            files.iter().filter_map(|file| if let Self::Ino(ino) = file { Some(*ino) } else { None });
        let names = console.ask(|monitor| fs.names(inodes, monitor))?;
        let path = |file: &Self| match file {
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

/// The number of what `path` names, from `top`.
fn number_in(fs: &Filesystem, top: Ino, path: &[u8]) -> xfs_core::Result<Ino> {
    let (directory, name) = path.split_at(path.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1));
    match fs.resolve_from(fs.inode(top)?, directory).and_then(|directory| directory.lookup(name)) {
        Ok(Some(ino)) => Ok(ino),
        _ => Ok(fs.resolve_from(fs.inode(top)?, path)?.ino()),
    }
}
