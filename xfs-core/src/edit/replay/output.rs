//! Writing a replayed filesystem as an image whose log is clean.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zerocopy::FromBytes;

use crate::device::{Device, IfExists, OutputFile, read_at, size_of_device};
use crate::edit::copy::{copy_image, is_same_place};
use crate::edit::new_image::NewImage;
use crate::edit::refusals::expect_copyable;
use crate::error::{Error, ErrorKind, Result};
use crate::format::checksum;
use crate::format::superblock::{self, Superblock};
use crate::fs::Filesystem;
use crate::monitor::Monitor;

/// The most that is copied out of the overlay at a time.
const CHUNK: u64 = 1 << 20;

/// How [`Filesystem::replay`] writes its result.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReplayOptions {
    log_output: Option<PathBuf>,
    allow_damage: bool,
}

impl ReplayOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where the clean copy of an external log goes. A dirty external log needs it, since no input is written to.
    pub fn log_output(mut self, path: impl Into<PathBuf>) -> Self {
        self.log_output = Some(path.into());
        self
    }

    /// Keeps the new image without checking it, so that `xfs_repair` can mend it without discarding the log.
    pub fn allow_damage(mut self, allow: bool) -> Self {
        self.allow_damage = allow;
        self
    }
}

impl Filesystem {
    /// Writes the filesystem to `output` as a mount and an unmount would leave it. One that is clean is copied.
    ///
    /// Fails, with no output, if the log is dirty and was not [`replayed`](Self::replayed), or if the
    /// result does not pass [`check`](Self::check).
    pub fn replay(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        options: &ReplayOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        expect_copyable(self, "replay", options.allow_damage)?;
        let invalid =
            |why: &str| Err(Error::new(ErrorKind::InvalidInput, format_args!("cannot replay: {why}")));
        let external =
            self.attachments.log_device.as_ref().filter(|_| self.geometry().internal_log().is_none());
        let log = match (external, options.log_output.as_deref()) {
            (_, Some(path)) if is_same_place(path, output.as_ref()) => {
                return invalid("the image and its log need different outputs");
            }
            (Some(device), Some(path)) => Some(self.copy_log(device, path, if_exists, monitor)?),
            (Some(_), None) if self.replayed() => {
                return invalid("the log is external, and no output was named for its clean copy");
            }
            (None, Some(_)) => return invalid("an output was named for the log, which is internal"),
            (_, None) => None,
        };
        let new_image = NewImage::create(self, output.as_ref(), if_exists)?;
        new_image.copy_rest(monitor)?;
        if !options.allow_damage {
            new_image.expect_sound(log.as_ref(), "cannot replay, since the result is damaged", monitor)?;
        }
        // An image without its log would be of no use.
        log.map_or(Ok(()), OutputFile::finish)?;
        new_image.keep()
    }

    fn copy_log(
        &self,
        log: &Arc<dyn Device>,
        path: &Path,
        if_exists: IfExists,
        monitor: &mut Monitor<'_>,
    ) -> Result<OutputFile> {
        let (output, size) = (self.create_output(path, if_exists)?, size_of_device(log)?);
        output.file().set_len(size).map_err(|cause| output.cannot_write(cause))?;
        copy_image(log, &std::iter::once(0..size).collect(), &output, self.thread_pool(monitor))?;
        for (offset, bytes) in self.unmount_writes() {
            output.file().write_all_at(&bytes, offset).map_err(|cause| output.cannot_write(cause))?;
        }
        Ok(output)
    }

    /// The sequence number for the superblock of a copy, if an external log was replayed into it.
    ///
    /// A second replay of the old log would ruin the copy. The kernel refuses a log that is behind the superblock.
    pub(in crate::edit) fn lsn_past_external_log(&self) -> Option<u64> {
        let applies = self.replayed() && self.geometry().has_external_log() && self.geometry().is_v5();
        self.log_ring().filter(|_| applies).map(|ring| ring.lsn(self.log_status().head + 1).0)
    }

    fn unmount_writes(&self) -> Vec<(u64, Vec<u8>)> {
        let ring = self.log_ring().filter(|_| self.replayed());
        ring.map_or_else(Vec::new, |ring| ring.unmount_at(self.log_status().head))
    }
}

impl NewImage<'_> {
    /// Writes what the replay of `fs` changed in memory, if anything, and makes an internal log clean.
    pub(in crate::edit) fn write_replay(&mut self, fs: &Filesystem) -> Result<()> {
        let (Some(overlay), geometry) = (fs.overlay(), fs.geometry()) else {
            return Ok(());
        };
        let mut buffer = Vec::new();
        for changed in overlay.changed() {
            for start in changed.clone().step_by(CHUNK as usize) {
                buffer.resize(CHUNK.min(changed.end - start) as usize, 0);
                read_at(overlay, &mut buffer, start)?;
                self.write(start, &buffer)?;
            }
        }
        if let Some((ag, block, _)) = geometry.internal_log() {
            let start = geometry.byte_of(ag, block);
            return fs
                .unmount_writes()
                .iter()
                .try_for_each(|(offset, bytes)| self.write(start + offset, bytes));
        }
        let Some(lsn) = fs.lsn_past_external_log() else { return Ok(()) };
        let mut sector = fs.volume.read(0, geometry.sector_size)?;
        let (sb, _) = Superblock::mut_from_prefix(&mut sector).expect("a sector holds a superblock");
        sb.lsn.set(lsn);
        checksum::seal(&mut sector, superblock::CHECKSUM_AT);
        self.write(0, &sector)
    }
}
