//! `--live`: opening a mount through `xfs-live`, and its answers in the form that `du` and `shared` print.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, UsageOptions};
use xfs_live::{BoundedUsage, Mount, OpenOptions};

use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::measured::{Measured, Missing, NamedSharers};

/// The options of an image that make no sense with `--live`.
pub const IMAGE_ONLY: [&str; 7] =
    ["rtdev", "logdev", "partition", "offset", "volume", "with", "with_rescued"];

/// The filesystem that `path` is on or is the device of, through any symlinks.
pub fn open(path: &Path, options: OpenOptions) -> Result<Mount> {
    Ok(options.open(path.canonicalize().map_err(|cause| Failure::on_file("read", path, cause))?)?)
}

/// Whether `path` is a file or a directory of a mounted XFS.
pub fn is_on_xfs(path: &Path) -> bool {
    (path.is_dir() || path.is_file()) && open(path, OpenOptions::new()).is_ok()
}

/// What to say where IMAGE is a directory of a mounted XFS.
pub fn hint(path: &Path) -> Option<Failure> {
    let mount = open(Some(path).filter(|path| path.is_dir())?, OpenOptions::new()).ok()?;
    let device = mount.device().map_or("its device".into(), |device| format!("/dev/{}", device.name));
    Some(Failure::new(format_args!(
        "{} is a directory of a mounted XFS, not an image: give --live to df, du, shared, diff or owners, or {device} to any verb",
        path.display()
    )))
}

/// The usage of those of `paths` that exist.
pub fn usage(
    paths: &[PathBuf],
    rows: UsageOptions,
    options: OpenOptions,
    console: &mut Console,
) -> Result<Measured> {
    let exists = |path: &&PathBuf| {
        path.symlink_metadata()
            .map_err(|cause| console.gap(format_args!("{}: {cause}", path.display())))
            .is_ok()
    };
    let found: Vec<&PathBuf> = paths.iter().filter(exists).collect();
    let mount = options.open(found.first().ok_or_else(|| Failure::new("nothing to measure"))?)?;
    let BoundedUsage { report, missed_members, missed_holders, .. } =
        console.ask(|monitor| mount.usage(&found, rows, monitor))?;
    let missing =
        Missing { subjects: found.len() < paths.len(), members: missed_members, holders: missed_holders };
    Ok(Measured {
        names: found.iter().map(|path| path.as_os_str().as_bytes().to_vec()).collect(),
        report,
        missing,
    })
}

pub fn sharers(
    path: &Path,
    (with_ranges, with_paths): (bool, bool),
    options: OpenOptions,
    console: &mut Console,
) -> Result<NamedSharers> {
    let mount = options.open(path)?;
    let sharers = console.ask(|monitor| mount.sharers(path, with_ranges, monitor))?;
    let inodes = sharers.iter().map(|sharer| sharer.ino).filter(|_| with_paths);
    let names = console.ask(|monitor| mount.names(inodes, monitor))?;
    Ok(crate::measured::with_names(sharers, names))
}

pub fn diff(first: &Path, second: &Path, options: OpenOptions) -> Result<ByteRanges> {
    Ok(options.open(first)?.diff(first, second)?)
}
