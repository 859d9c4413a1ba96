//! An edit, from its start until it is committed or dropped.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::draft::Draft;
use super::new_image::NewImage;
use super::refusals::{expect_editable, expect_sound};
use super::trim::TrimOptions;
use crate::device::IfExists;
use crate::error::{Error, Result};
use crate::format::inode::Timestamp;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

/// Changes to regular files, which [`commit`](Self::commit) turns into a new image.
///
/// Each operation sees those before it. One that is refused for its arguments changes nothing. After
/// any other failure, such as a lack of space, every later call fails in the same way. The input is
/// never written to, and an edit that is dropped leaves nothing behind.
///
/// ```no_run
/// use xfs_core::{Filesystem, IfExists, Monitor};
///
/// let fs = Filesystem::open("disk.img")?;
/// let (base, web) = (fs.resolve("/vms/base.img")?.ino(), fs.resolve("/vms/web.img")?.ino());
/// let mut edit = fs.edit("new.img", IfExists::Fail, &mut Monitor::none())?;
/// edit.clone_range(base, 0, 0, web, 0)?;
/// edit.write(web, 512, b"only this block is copied")?;
/// edit.commit(&mut Monitor::none())?;
/// # Ok::<(), xfs_core::Error>(())
/// ```
#[must_use = "nothing is kept unless the edit is committed"]
pub struct Edit<'fs> {
    pub(super) draft: Draft<'fs>,
    pub(super) new_image: NewImage<'fs>,
    pub(super) time: Option<Timestamp>,
    /// What stopped an operation halfway.
    failure: Option<Error>,
}

impl Filesystem {
    /// Starts an edit that will become the image at `output`.
    ///
    /// The filesystem is checked first, since a wrong reference count would let a write reach another
    /// file. Damage, a dirty log, v4, a metadump and features that we cannot keep consistent are refused.
    pub fn edit(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        monitor: &mut Monitor<'_>,
    ) -> Result<Edit<'_>> {
        expect_editable(self)?;
        let new_image = NewImage::create(self, output.as_ref(), if_exists)?;
        Ok(Edit { draft: self.checked_draft(monitor)?, new_image, time: None, failure: None })
    }

    pub(super) fn checked_draft(&self, monitor: &mut Monitor<'_>) -> Result<Draft<'_>> {
        let refusal = "cannot edit a damaged filesystem (see check and rebuild)";
        expect_sound(self, Arc::clone(&self.attachments.image), refusal, monitor)?;
        Draft::new(self)
    }
}

impl Edit<'_> {
    /// Sets the modification and change time of the files whose contents change. The default is that of the commit.
    ///
    /// With it set, the same operations on the same image give the same bytes.
    pub fn set_time(&mut self, time: Timestamp) {
        self.time = Some(time);
    }

    /// Has the commit leave out all deleted data, as [`Filesystem::trim`] does. Otherwise the new image keeps it.
    pub fn set_trim(&mut self, options: &TrimOptions) -> Result<()> {
        self.expect_intact()?;
        self.new_image.set_trim(options)
    }

    pub(super) fn expect_intact(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Runs the part of an operation that changes things, and ends the edit if it fails.
    pub(super) fn apply(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        change(self).inspect_err(|error| self.failure = Some(error.clone()))
    }
}

impl fmt::Debug for Edit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Edit").field("files", &self.draft.files.keys()).finish_non_exhaustive()
    }
}
