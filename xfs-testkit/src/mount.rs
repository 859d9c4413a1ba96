//! Loop devices and mounts that undo themselves. Check [`Need::Mount`](crate::Need::Mount) first.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::cache::temp_dir;
use crate::tools::{run, tool};

/// An image mounted through a loop device, until this is dropped.
pub struct Mount {
    point: TempDir,
}

impl Mount {
    /// Mounts `image` for writing. It must be the test's own copy.
    pub fn read_write(image: impl AsRef<Path>) -> Self {
        Self::with_options(image, "rw")
    }

    /// Mounts `image` without changing a byte of it, so a dirty log is not replayed.
    pub fn read_only(image: impl AsRef<Path>) -> Self {
        Self::with_options(image, "ro,norecovery")
    }

    /// Mounts `image`, a file or a block device, with comma-separated mount `options`.
    pub fn with_options(image: impl AsRef<Path>, options: &str) -> Self {
        let point = temp_dir();
        // Copies of one image share a UUID, and tests run side by side.
        let options = format!("nouuid,{options}");
        run(tool("mount").args(["-t", "xfs", "-o", &options]).arg(image.as_ref()).arg(point.path()));
        Self { point }
    }

    /// The mount point.
    pub fn path(&self) -> &Path {
        self.point.path()
    }

    /// Where `path`, counted from the filesystem's root, is while it is mounted.
    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        self.path().join(path.strip_prefix("/").unwrap_or(path))
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // A child that another test is just starting holds copies of our descriptors for a moment.
        for _ in 0..50 {
            if tool("umount").arg(self.path()).output().is_ok_and(|output| output.status.success()) {
                return;
            }
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        self.point.disable_cleanup(true);
        undo(tool("umount").arg("--lazy").arg(self.path()));
        assert!(std::thread::panicking(), "{} is still in use", self.path().display());
    }
}

/// A block device backed by a file, until this is dropped.
pub struct LoopDevice {
    path: PathBuf,
}

impl LoopDevice {
    /// Attaches `file` with further `losetup` options, such as `--read-only` or `--sector-size=4096`.
    pub fn attach(file: impl AsRef<Path>, options: &[&str]) -> Self {
        let name = run(tool("losetup").args(["--find", "--show"]).args(options).arg(file.as_ref()));
        Self { path: name.trim().into() }
    }

    /// The device node.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        undo(tool("losetup").arg("--detach").arg(&self.path));
    }
}

/// Fails the test if `command` fails, unless it has failed already: a second panic would abort them all.
fn undo(command: &mut Command) {
    let done = command.status().is_ok_and(|status| status.success());
    assert!(done || std::thread::panicking(), "{command:?} failed");
}
