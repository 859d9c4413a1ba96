//! A new file that appears whole or not at all.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind::AlreadyExists, ErrorKind::NotFound};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, OFlags, RenameFlags, linkat, renameat_with};
use rustix::io::Errno;

use super::mounts::same_storage;
use crate::error::{Error, ErrorKind, Result};

/// What to do when an output's path is taken. An input is never replaced, whichever is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum IfExists {
    /// Fail with [`ErrorKind::Exists`].
    #[default]
    Fail,
    /// Replace the regular file there, in one step, once the new one is whole.
    Replace,
}

/// A file that is being written, and takes its name only in [`finish`](Self::finish).
///
/// Dropping it leaves nothing behind. Nor does a kill, where the host's filesystem has unnamed
/// files; elsewhere a kill leaves a hidden `.xfslens-*.partial` beside the path.
#[derive(Debug)]
pub struct OutputFile {
    file: File,
    path: PathBuf,
    if_exists: IfExists,
    /// `None` while the file has no name.
    temporary: Option<PathBuf>,
}

impl OutputFile {
    /// Starts a file for `path`, which must not be any of `inputs` by whatever name or link.
    pub fn create<'a>(
        path: impl AsRef<Path>,
        if_exists: IfExists,
        inputs: impl IntoIterator<Item = &'a File>,
    ) -> Result<Self> {
        let path = path.as_ref();
        let cannot_create = |cause| Error::io(format_args!("cannot create {}", path.display()), cause);
        if path.file_name().is_none() || path.as_os_str().as_bytes().ends_with(b"/") {
            return Err(refusal(ErrorKind::InvalidInput, path, "does not name a file"));
        }
        match fs::symlink_metadata(path) {
            Ok(existing) => expect_replaceable(path, &existing, if_exists, inputs)?,
            Err(cause) if cause.kind() == NotFound => {}
            Err(cause) => return Err(cannot_create(cause)),
        }
        let (file, temporary) = match create_unnamed(folder_of(path)) {
            Some(file) => (file, None),
            None => {
                let (file, name) = claim_name(path, |name| File::create_new(name)).map_err(cannot_create)?;
                (file, Some(name))
            }
        };
        Ok(Self { file, path: path.to_owned(), if_exists, temporary })
    }

    /// The file, empty at first and open for reading and writing.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Syncs the file and gives it its name.
    pub fn finish(mut self) -> Result<()> {
        self.file.sync_all().map_err(|cause| self.cannot_write(cause))?;
        self.take_name().map_err(|cause| match cause.kind() {
            AlreadyExists => exists(&self.path),
            _ => self.cannot_write(cause),
        })?;
        // The file is whole and in place. Some filesystems cannot sync a directory.
        let _ = File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub(crate) fn cannot_write(&self, cause: io::Error) -> Error {
        Error::io(format_args!("cannot write {}", self.path.display()), cause)
    }

    fn take_name(&mut self) -> io::Result<()> {
        let link = |name: &Path| -> io::Result<()> {
            Ok(linkat(CWD, handle_of(&self.file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
        };
        let temporary = match &self.temporary {
            Some(name) => name,
            None => match link(&self.path) {
                // Only a rename replaces, and it needs a name to start from.
                Err(cause) if cause.kind() == AlreadyExists && self.if_exists == IfExists::Replace => {
                    self.temporary.insert(claim_name(&self.path, link)?.1)
                }
                outcome => return outcome,
            },
        };
        let flags = match self.if_exists {
            IfExists::Fail => RenameFlags::NOREPLACE,
            IfExists::Replace => RenameFlags::empty(),
        };
        match renameat_with(CWD, temporary, CWD, &self.path, flags) {
            // NFS knows no such flag, but a link does not replace either.
            Err(Errno::INVAL) if self.if_exists == IfExists::Fail => fs::hard_link(temporary, &self.path),
            outcome => Ok(outcome.map(|()| self.temporary = None)?),
        }
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if let Some(name) = &self.temporary {
            let _ = fs::remove_file(name);
        }
    }
}

fn expect_replaceable<'a>(
    path: &Path,
    existing: &Metadata,
    if_exists: IfExists,
    inputs: impl IntoIterator<Item = &'a File>,
) -> Result<()> {
    let target = fs::metadata(path);
    let mut inputs = inputs.into_iter().filter_map(|input| input.metadata().ok());
    if target.is_ok_and(|target| inputs.any(|input| same_storage(&input, &target))) {
        return Err(refusal(ErrorKind::InvalidInput, path, "is an input, which is never replaced"));
    }
    // Renaming over a device or a symlink would destroy it, and put the bytes where nobody expects them.
    if !existing.is_file() {
        return Err(refusal(ErrorKind::InvalidInput, path, "exists and is not a regular file"));
    }
    if if_exists == IfExists::Fail { Err(exists(path)) } else { Ok(()) }
}

fn refusal(kind: ErrorKind, path: &Path, why: &str) -> Error {
    Error::new(kind, format_args!("the output {} {why}", path.display()))
}

fn exists(path: &Path) -> Error {
    refusal(ErrorKind::Exists, path, "exists, and replacing it was not asked for")
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The one path by which an unprivileged process can link an unnamed file.
fn handle_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn create_unnamed(folder: &Path) -> Option<File> {
    let unnamed = OFlags::TMPFILE.bits() as i32;
    let file = File::options().read(true).write(true).custom_flags(unnamed).open(folder).ok()?;
    handle_of(&file).exists().then_some(file)
}

/// Offers hidden names beside `path` to `claim`, until one is not taken.
fn claim_name<T>(path: &Path, claim: impl Fn(&Path) -> io::Result<T>) -> io::Result<(T, PathBuf)> {
    let mut attempt = 0_u64;
    loop {
        let name = path.with_file_name(format!(".xfslens-{}-{attempt}.partial", std::process::id()));
        match claim(&name) {
            Err(cause) if cause.kind() == AlreadyExists => attempt += 1,
            outcome => return outcome.map(|claimed| (claimed, name)),
        }
    }
}
