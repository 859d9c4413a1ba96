//! The files that a trim writes, and the order of its work.

use std::path::Path;
use std::sync::Arc;

use super::attributes::inodes_with_incomplete_attributes;
use super::copier::Copier;
use super::options::TrimOptions;
use crate::device::{Device, IfExists, OutputFile, size_of_device};
use crate::edit::copy::{copy_image, is_same_place, reader_of, write_sparse};
use crate::edit::refusals::{expect_copyable, expect_no_damage, expect_sound_with_log, reopen};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Filesystem;
use crate::log::Overlay;
use crate::monitor::Monitor;

/// Each is all holes at first, and as long as the device that it stands for.
pub(in crate::edit) struct TrimOutputs {
    image: OutputFile,
    log: Option<OutputFile>,
    realtime: Option<OutputFile>,
}

impl TrimOutputs {
    pub fn create(fs: &Filesystem, path: &Path, if_exists: IfExists, options: &TrimOptions) -> Result<Self> {
        let invalid = |why: &str| Error::new(ErrorKind::InvalidInput, format_args!("cannot trim: {why}"));
        let (geometry, attached) = (fs.geometry(), &fs.attachments);
        let (log_path, rt_path) = (options.log_output.as_deref(), options.rt_output.as_deref());
        let pairs = [(Some(path), log_path), (Some(path), rt_path), (log_path, rt_path)];
        if pairs.iter().any(|pair| matches!(pair, (Some(a), Some(b)) if is_same_place(a, b))) {
            return Err(invalid("the image and its other devices need different outputs"));
        }
        let log = attached.log_device.as_ref().filter(|_| geometry.has_external_log());
        let realtime = attached.realtime_device.as_ref().filter(|_| geometry.has_realtime_device());
        if log.is_some() && log_path.is_none() && fs.replayed() {
            return Err(invalid("the log is external and dirty, and no output was named for its clean copy"));
        }

        let create = |path: &Path, size: u64| {
            let output = fs.create_output(path, if_exists)?;
            output.file().set_len(size).map_err(|cause| output.cannot_write(cause))?;
            Ok(output)
        };
        let beside = |path: Option<&Path>, device: Option<&Arc<dyn Device>>, without: &str| {
            path.map(|path| create(path, size_of_device(device.ok_or_else(|| invalid(without))?)?))
                .transpose()
        };
        let no_realtime = match geometry.has_realtime_device() {
            true => "an output was named for the realtime device, which was not given",
            false => "an output was named for a realtime device, and this filesystem has none",
        };
        Ok(Self {
            image: create(path, fs.origin().image_size)?,
            log: beside(log_path, log, "an output was named for the log, which is internal")?,
            realtime: beside(rt_path, realtime, no_realtime)?,
        })
    }

    /// Trims the filesystem that lies in `image` where `input` lies in its own, and names the outputs.
    ///
    /// `refusal` heads the error if that filesystem is damaged.
    pub fn write(
        self,
        input: &Filesystem,
        image: Arc<dyn Device>,
        refusal: &str,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        self.copy(input, image, refusal, monitor)?;
        self.copy_surroundings(input, monitor)?;
        let log =
            self.log.as_ref().map(reader_of).transpose()?.or_else(|| input.attachments.log_device.clone());
        let refusal = "the trimmed image failed its check, and was not kept";
        expect_sound_with_log(input, reader_of(&self.image)?, log, refusal, monitor)?;
        // The image last: without its devices it would be of no use.
        self.log.into_iter().chain(self.realtime).chain([self.image]).try_for_each(OutputFile::finish)
    }

    fn copy(
        &self,
        input: &Filesystem,
        image: Arc<dyn Device>,
        refusal: &str,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        let mut source = reopen(input, image, input.attachments.log_device.clone())?;
        expect_no_damage(&source, refusal, monitor)?;
        source.attachments.realtime_device = input.attachments.realtime_device.clone();

        let incomplete = inodes_with_incomplete_attributes(&source, monitor)?;
        let mut overlay = Overlay::new(Arc::clone(&source.volume.device));
        source.free_leftovers(&incomplete, &mut overlay).map_err(|error| error.concerning("cannot trim"))?;
        let tidy = source.over(&overlay, source.geometry().clone());

        let copier = Copier::new(&tidy, &self.image, self.realtime.as_ref());
        copier.copy_ags(source.lsn_past_external_log(), monitor)?;
        copier.copy_inodes(monitor)?;
        copier.copy_file_data(monitor)?;
        self.write_log(&source)
    }

    fn write_log(&self, fs: &Filesystem) -> Result<()> {
        let (output, start) = match (fs.geometry().internal_log(), &self.log) {
            (Some((ag, block, _)), _) => (&self.image, fs.origin().offset + fs.geometry().byte_of(ag, block)),
            (None, Some(log)) => (log, 0),
            (None, None) => return Ok(()),
        };
        let Some(ring) = fs.log_ring() else { return Ok(()) };
        ring.write_empty(fs.log_status(), |offset, bytes| write_sparse(bytes, start + offset, output))
    }

    /// Copies what lies before and after the filesystem. Nothing tells which of those bytes are in use.
    fn copy_surroundings(&self, fs: &Filesystem, monitor: &mut Monitor<'_>) -> Result<()> {
        let (geometry, origin) = (fs.geometry(), fs.origin());
        let rt_blocks = geometry.realtime_blocks.max(geometry.realtime.end().0);
        let blocks = geometry.rt_start.map_or(geometry.blocks, |start| start + rt_blocks);
        let end = origin.image_size.min(origin.offset + (blocks << geometry.block_log));
        let outside = [0..origin.offset, end..origin.image_size].into_iter().collect();
        copy_image(&*fs.attachments.image, &outside, &self.image, fs.thread_pool(monitor))
    }
}

impl Filesystem {
    /// Writes a sparse copy to `output` that holds the same files and nothing that was deleted.
    ///
    /// A dirty log is replayed first. What lies outside the filesystem, such as other partitions, is
    /// copied as it is. Fails, with no output, unless the filesystem passes [`check`](Self::check):
    /// after damage, blocks that look unused may be a file's.
    pub fn trim(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        options: &TrimOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        expect_copyable(self, "trim", false)?;
        let outputs = TrimOutputs::create(self, output.as_ref(), if_exists, options)?;
        let refusal = "cannot trim a damaged filesystem, since that could lose data (see check and rebuild)";
        outputs.write(self, Arc::clone(&self.attachments.image), refusal, monitor)
    }
}
