//! The file that an edit or an archive is written to. It appears whole or not at all, never replaces an input
//! (`inputs.rs`), and is no more readable than the inputs are (`privacy.rs`).

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata, Permissions};
use std::io::{self, ErrorKind::AlreadyExists};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags, linkat, openat, renameat_with, unlinkat};
use rustix::io::Errno;

use super::direct::handle_of;
use super::inputs::Inputs;
use super::privacy::{plain_group, widest_mode};
use super::source::Device;
use super::storage::Storage;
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
    /// The directory, held so that no change of the working directory or of a symlink can lead elsewhere.
    folder: File,
    name: OsString,
    /// For messages.
    path: PathBuf,
    if_exists: IfExists,
    /// What the inputs lie on, in case one of them takes `name` meanwhile.
    guarded: Vec<Storage>,
    /// `None` while the file has no name.
    temporary: Option<OsString>,
}

impl OutputFile {
    /// Starts a file for `path`, on which none of `inputs` may lie, by whatever name, link or block device.
    ///
    /// Others can read it only if they can read all of `inputs`.
    pub fn create<'a>(
        path: impl AsRef<Path>,
        if_exists: IfExists,
        inputs: impl IntoIterator<Item = &'a File>,
    ) -> Result<Self> {
        Self::guarding(
            path.as_ref(),
            if_exists,
            &Inputs::of(inputs.into_iter().map(|file| file as &dyn Device)),
        )
    }

    pub(crate) fn guarding(path: &Path, if_exists: IfExists, inputs: &Inputs<'_>) -> Result<Self> {
        let cannot_create = |cause| Error::io(format_args!("cannot create {}", path.display()), cause);
        let Some(name) =
            path.file_name().filter(|name| path.as_os_str().as_bytes().ends_with(name.as_bytes()))
        else {
            return Err(refusal(ErrorKind::InvalidInput, path, "does not name a file"));
        };
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let folder =
            open_in(CWD, parent.as_os_str(), OFlags::PATH | OFlags::DIRECTORY, 0).map_err(cannot_create)?;
        match look_up(&folder, name, OFlags::NOFOLLOW) {
            Ok(existing) => expect_replaceable((&folder, name), path, &existing, if_exists, inputs)?,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => return Err(cannot_create(cause)),
        }

        let (file, temporary) = match create_unnamed(&folder) {
            Some(file) => (file, None),
            None => {
                // It has a name from the start, so it must be private from the start: an open descriptor
                // survives a chmod.
                let (flags, mode) =
                    (OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, widest_mode(inputs, &folder, None));
                let (file, name) =
                    claim_name(|name| open_in(&folder, name, flags, mode)).map_err(cannot_create)?;
                (file, Some(name))
            }
        };
        let mode =
            file.metadata().map_or(0, |it| it.mode()) & widest_mode(inputs, &folder, plain_group(&file));
        // Some hosts have no permissions to set.
        let _ = file.set_permissions(Permissions::from_mode(mode));
        let (name, path, guarded) = (name.to_owned(), path.to_owned(), inputs.storage.clone());
        Ok(Self { file, folder, name, path, if_exists, guarded, temporary })
    }

    /// The file, empty at first and open for reading and writing.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Syncs the file and gives it its name.
    pub fn finish(mut self) -> Result<()> {
        self.file.sync_all().map_err(|cause| self.cannot_write(cause))?;
        let present = look_up(&self.folder, &self.name, OFlags::NOFOLLOW);
        if present.is_ok_and(|present| self.guarded.contains(&Storage::of(&present))) {
            return Err(is_an_input(&self.path));
        }
        self.take_name().map_err(|cause| match cause.kind() {
            AlreadyExists => exists(&self.path),
            _ => self.cannot_write(cause),
        })?;
        // The file is whole and in place. Some filesystems cannot sync a directory.
        let _ = open_in(&self.folder, ".".as_ref(), OFlags::RDONLY, 0).and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub(crate) fn cannot_write(&self, cause: io::Error) -> Error {
        Error::io(format_args!("cannot write {}", self.path.display()), cause)
    }

    fn take_name(&mut self) -> io::Result<()> {
        let folder = &self.folder;
        // Linking through /proc is the only way for an unprivileged process to name an `O_TMPFILE` file.
        let link = |name: &OsStr| -> io::Result<()> {
            Ok(linkat(CWD, handle_of(&self.file), folder, name, AtFlags::SYMLINK_FOLLOW)?)
        };
        let temporary: &OsStr = match &self.temporary {
            Some(name) => name,
            None => match link(&self.name) {
                // Only a rename replaces, and it needs a name to start from.
                Err(cause) if cause.kind() == AlreadyExists && self.if_exists == IfExists::Replace => {
                    self.temporary.insert(claim_name(link)?.1)
                }
                outcome => return outcome,
            },
        };
        let flags = match self.if_exists {
            IfExists::Fail => RenameFlags::NOREPLACE,
            IfExists::Replace => RenameFlags::empty(),
        };
        match renameat_with(folder, temporary, folder, &self.name, flags) {
            // NFS lacks `RENAME_NOREPLACE`. A hard link also fails if the name is taken.
            Err(Errno::INVAL) if self.if_exists == IfExists::Fail => {
                Ok(linkat(folder, temporary, folder, &self.name, AtFlags::empty())?)
            }
            outcome => Ok(outcome.map(|()| self.temporary = None)?),
        }
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if let Some(name) = &self.temporary {
            let _ = unlinkat(&self.folder, name, AtFlags::empty());
        }
    }
}

fn expect_replaceable(
    (folder, name): (&File, &OsStr),
    path: &Path,
    existing: &Metadata,
    if_exists: IfExists,
    inputs: &Inputs<'_>,
) -> Result<()> {
    if look_up(folder, name, OFlags::empty()).is_ok_and(|target| inputs.holds(&target)) {
        return Err(is_an_input(path));
    }
    // Renaming over a device or a symlink would destroy it, and put the bytes where nobody expects them.
    if !existing.is_file() {
        return Err(refusal(ErrorKind::InvalidInput, path, "exists and is not a regular file"));
    }
    if if_exists == IfExists::Fail {
        return Err(exists(path));
    }
    // A mount would go on writing to the old file, which no longer has a name.
    if let Some(device) = Storage::of(existing).writable_loop_device() {
        let why = format!(
            "is in use as the loop device {device}, whose writes would be lost: unmount and detach it"
        );
        return Err(refusal(ErrorKind::InvalidInput, path, &why));
    }
    if open_in(folder, name, OFlags::RDONLY | OFlags::NONBLOCK, 0)
        .is_ok_and(|old| inputs.has_contents_of(&old))
    {
        return Err(refusal(
            ErrorKind::InvalidInput,
            path,
            "has the contents of an input, so it is not replaced",
        ));
    }
    Ok(())
}

fn is_an_input(path: &Path) -> Error {
    refusal(ErrorKind::InvalidInput, path, "is an input, which is never replaced")
}

fn refusal(kind: ErrorKind, path: &Path, why: &str) -> Error {
    Error::new(kind, format_args!("the output {} {why}", path.display()))
}

fn exists(path: &Path) -> Error {
    refusal(ErrorKind::Exists, path, "exists, and replacing it was not asked for")
}

fn open_in(folder: impl AsFd, name: &OsStr, flags: OFlags, mode: u32) -> io::Result<File> {
    Ok(openat(folder, name, flags | OFlags::CLOEXEC, Mode::from_raw_mode(mode))?.into())
}

fn look_up(folder: &File, name: &OsStr, flags: OFlags) -> io::Result<Metadata> {
    open_in(folder, name, OFlags::PATH | flags, 0)?.metadata()
}

fn create_unnamed(folder: &File) -> Option<File> {
    let file = open_in(folder, ".".as_ref(), OFlags::RDWR | OFlags::TMPFILE, 0o666).ok()?;
    handle_of(&file).exists().then_some(file)
}

/// Offers hidden names to `claim`, until one is not taken.
fn claim_name<T>(claim: impl Fn(&OsStr) -> io::Result<T>) -> io::Result<(T, OsString)> {
    let mut attempt = 0_u64;
    loop {
        let name = OsString::from(format!(".xfslens-{}-{attempt}.partial", std::process::id()));
        match claim(&name) {
            Err(cause) if cause.kind() == AlreadyExists => attempt += 1,
            outcome => return outcome.map(|claimed| (claimed, name)),
        }
    }
}
