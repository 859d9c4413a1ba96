//! Which of the files that an image names may be opened.
//!
//! An image's words are untrusted: one that names `/etc/shadow` as its backing file would show that file as
//! its own contents. So a name must lead, with symlinks and `..` resolved, to a regular file in or below the
//! folder of the file that the user gave.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xfs_core::Device;

/// What an image may use as a backing file or an extent, besides the regular files in its own folder.
#[derive(Clone, Debug, Default)]
pub struct Links {
    /// Files that the user gave. Each is allowed, and stands in for one of the same file name that is
    /// missing or not allowed.
    pub named: Vec<PathBuf>,
    /// Allows any regular file or block device.
    pub anywhere: bool,
}

/// A device number and an inode number.
type Identity = (u64, u64);

/// Where an image lies, and how it was reached.
#[derive(Clone, Default)]
pub(super) struct Location {
    /// Relative names start here.
    folder: Option<PathBuf>,
    /// Names must lead to below here. It is canonical.
    boundary: Option<PathBuf>,
    /// The image, and those that led to it.
    chain: Vec<Identity>,
}

impl Location {
    /// That of a file that the user gave.
    pub fn given(path: &Path) -> Self {
        let folder = path.parent().map(Path::to_owned);
        let boundary = folder.as_ref().and_then(|folder| Path::new(".").join(folder).canonicalize().ok());
        Self { folder, boundary, chain: identity(path).into_iter().collect() }
    }
}

/// A file that an image names.
pub(super) struct Linked {
    pub file: Arc<dyn Device>,
    pub path: PathBuf,
    pub location: Location,
}

impl Links {
    /// Opens what the image at `from` calls `name`. An error's text continues a sentence about that file.
    pub(super) fn follow(&self, from: &Location, name: &Path) -> io::Result<Linked> {
        let mut linked = match self.open_in_place(from, name) {
            Ok(linked) => linked,
            Err(refusal) => open_named(self.stand_in(from, name)?.ok_or(refusal)?)?,
        };
        let this = identity_of_open(&linked.file);
        if this.is_some_and(|this| from.chain.contains(&this)) {
            return Err(io::Error::new(ErrorKind::InvalidData, "leads back to itself, in a cycle"));
        }
        linked.location.chain = [&from.chain[..], this.as_slice()].concat();
        Ok(linked)
    }

    fn open_in_place(&self, from: &Location, name: &Path) -> io::Result<Linked> {
        let path = match &from.folder {
            Some(folder) => folder.join(name),
            None if name.is_absolute() => name.to_owned(),
            None => return Err(refusal("is not followed, since the image's folder is not known")),
        };
        let real = path.canonicalize().map_err(cannot_open)?;
        let target = identity(&real);
        if target.is_some() && self.named.iter().any(|named| identity(named) == target) {
            return open_named(&path);
        }
        if !self.anywhere && !from.boundary.as_ref().is_some_and(|boundary| real.starts_with(boundary)) {
            return Err(refusal("lies outside the image's folder, and is not followed"));
        }
        let file = open_canonical(&real, self.anywhere)?;
        let folder = path.parent().map(Path::to_owned);
        Ok(Linked { file, path, location: Location { folder, ..from.clone() } })
    }

    fn stand_in(&self, from: &Location, name: &Path) -> io::Result<Option<&Path>> {
        // The name may have been written on Windows.
        let file_name = name.as_os_str().as_bytes().rsplit(|byte| b"/\\".contains(byte)).next();
        let mut candidates = self.named.iter().filter(|named| {
            named.file_name().map(OsStrExt::as_bytes) == file_name
                && identity(named).is_some_and(|named| !from.chain.contains(&named))
        });
        let Some(first) = candidates.next() else { return Ok(None) };
        match candidates.find(|other| identity(other) != identity(first)) {
            Some(other) => {
                let cause = format!("could be either {} or {}", first.display(), other.display());
                Err(io::Error::new(ErrorKind::InvalidInput, cause))
            }
            None => Ok(Some(first)),
        }
    }
}

/// Opens a file that the user gave. The names in it must lead to below its own folder.
fn open_named(path: &Path) -> io::Result<Linked> {
    let file = open_canonical(&path.canonicalize().map_err(cannot_open)?, true)?;
    Ok(Linked { file, path: path.to_owned(), location: Location::given(path) })
}

fn open_canonical(path: &Path, allow_block_device: bool) -> io::Result<Arc<dyn Device>> {
    // Check the type before opening, since opening a device can have side effects.
    let metadata = fs::symlink_metadata(path).map_err(cannot_open)?;
    if !(metadata.is_file() || allow_block_device && metadata.file_type().is_block_device()) {
        return Err(refusal("is not a regular file, and is not followed"));
    }
    let file =
        xfs_core::open_image(path).map_err(|cause| io::Error::other(format!("is unreadable: {cause}")))?;
    if identity_of_open(&file) != Some(identify(metadata)) {
        return Err(io::Error::other("was replaced while it was being opened"));
    }
    Ok(file)
}

fn identify(metadata: Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

fn identity(path: &Path) -> Option<Identity> {
    fs::metadata(path).ok().map(identify)
}

fn identity_of_open(device: &dyn Device) -> Option<Identity> {
    device.as_file()?.metadata().ok().map(identify)
}

fn refusal(cause: &str) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, cause)
}

fn cannot_open(cause: io::Error) -> io::Error {
    // `PermissionDenied` is kept for refusals, which the user can lift through `Links`.
    let kind = if cause.kind() == ErrorKind::PermissionDenied { ErrorKind::Other } else { cause.kind() };
    io::Error::new(kind, format!("cannot be opened: {cause}"))
}
