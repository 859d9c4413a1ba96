//! Walking a mounted filesystem without leaving it, each directory once.

use std::collections::HashSet;
use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io;
use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Dir, FileType, Mode, OFlags, openat, statat};
use xfs_core::Ino;

/// Something that could not be read, and why.
pub struct Miss(pub PathBuf, pub io::Error);

/// A directory or a regular file.
pub struct Entry<'a> {
    pub directory: Ino,
    pub ino: Ino,
    pub is_dir: bool,
    pub name: &'a CStr,
    pub at: BorrowedFd<'a>,
    directory_path: &'a Path,
}

impl Entry<'_> {
    pub fn path(&self) -> PathBuf {
        self.directory_path.join(OsStr::from_bytes(self.name.to_bytes()))
    }
}

/// Opens for an ioctl or a listing: no symlink is followed, nothing blocks, and if allowed no access time changes.
pub fn open_at(directory: BorrowedFd<'_>, name: impl rustix::path::Arg + Copy) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let opened = match openat(directory, name, flags | OFlags::NOATIME, Mode::empty()) {
        Err(rustix::io::Errno::PERM) => openat(directory, name, flags, Mode::empty()),
        opened => opened,
    };
    Ok(opened?.into())
}

pub struct Walker {
    device: u64,
    entered: HashSet<Ino>,
    pub misses: Vec<Miss>,
}

struct OpenDirectory {
    listing: Dir,
    ino: Ino,
    path: PathBuf,
}

impl Walker {
    pub fn new(device: u64) -> Self {
        Self { device, entered: HashSet::new(), misses: Vec::new() }
    }

    /// Visits each entry below `top`, but for those of directories that this walker has been in before.
    pub fn walk(&mut self, top: &Path, mut visit: impl FnMut(&Entry<'_>) -> ControlFlow<()>) {
        let mut open: Vec<OpenDirectory> = self.enter(open_at(CWD, top), top.into()).into_iter().collect();
        while let Some(directory) = open.last_mut() {
            let listed =
                directory.listing.read().transpose().and_then(|listed| Ok((listed, directory.listing.fd()?)));
            let (listed, at) = match listed {
                Ok((Some(listed), at)) => (listed, at),
                finished => {
                    self.misses
                        .extend(finished.err().map(|cause| Miss(directory.path.clone(), cause.into())));
                    open.pop();
                    continue;
                }
            };
            let name = listed.file_name();
            if name == c"." || name == c".." {
                continue;
            }
            let mut entry = Entry {
                directory: directory.ino,
                ino: Ino(listed.ino()),
                is_dir: false,
                name,
                at,
                directory_path: &directory.path,
            };
            let file_type = match listed.file_type() {
                FileType::Unknown => statat(at, name, AtFlags::SYMLINK_NOFOLLOW)
                    .map(|stat| FileType::from_raw_mode(stat.st_mode)),
                known => Ok(known),
            };
            let below = match file_type {
                Ok(FileType::RegularFile) => None,
                Ok(FileType::Directory) if self.is_mount_point(&entry) => continue,
                Ok(FileType::Directory) => self.enter(open_at(at, name), entry.path()),
                other => {
                    self.misses.extend(other.err().map(|cause| Miss(entry.path(), cause.into())));
                    continue;
                }
            };
            entry.is_dir = file_type == Ok(FileType::Directory);
            if visit(&entry).is_break() {
                return;
            }
            open.extend(below);
        }
    }

    /// A listing names the directory underneath a mount, and `stat` the one on top.
    fn is_mount_point(&self, entry: &Entry<'_>) -> bool {
        let stat = statat(entry.at, entry.name, AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT);
        stat.is_ok_and(|stat| (stat.st_dev, stat.st_ino) != (self.device, entry.ino.0))
    }

    fn enter(&mut self, opened: io::Result<File>, path: PathBuf) -> Option<OpenDirectory> {
        let listing = opened.and_then(|file| Ok((Ino(rustix::fs::fstat(&file)?.st_ino), Dir::new(file)?)));
        match listing {
            Ok((ino, listing)) => self.entered.insert(ino).then_some(OpenDirectory { listing, ino, path }),
            Err(cause) => {
                self.misses.push(Miss(path, cause));
                None
            }
        }
    }
}
