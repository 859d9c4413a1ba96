//! [`NewImage`], the output of an edit. It reads as the input with the edit's writes laid over it. When it is
//! finished the rest of the input is copied in, and it takes its name only if it passes the check.

use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{FallocateFlags, fallocate, ioctl_ficlone};

use super::copy::{copy_image, reader_of, write_sparse};
use super::refusals::expect_sound_with_log;
use super::runs::{Runs, count};
use super::trim::{TrimOptions, TrimOutputs};
use crate::device::{Device, IfExists, OutputFile};
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

/// Why some bytes are not to come from the input.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Override {
    Written,
    /// Freed, and left as a hole.
    Blank,
}

/// The input is copied last, so that nothing is copied only to be freed or overwritten.
pub(super) struct NewImage<'fs> {
    fs: &'fs Filesystem,
    output: OutputFile,
    /// Whether the host has made the output share all of the input, so that there is nothing to copy.
    reflinked: bool,
    /// By bytes of the whole image. Callers count from the start of the filesystem.
    overridden: Runs<Override>,
    path: PathBuf,
    if_exists: IfExists,
    /// With these, `output` holds only the changes and is thrown away: the result is a trim of them over the input.
    trim: Option<TrimOutputs>,
}

impl<'fs> NewImage<'fs> {
    pub fn create(fs: &'fs Filesystem, path: &Path, if_exists: IfExists) -> Result<Self> {
        let output = fs.create_output(path, if_exists)?;
        let (file, input) = (output.file(), fs.attachments.image.as_file());
        let reflinked = input.is_some_and(|input| ioctl_ficlone(file, input).is_ok());
        file.set_len(fs.origin().image_size).map_err(|cause| output.cannot_write(cause))?;
        // The working directory may change before a trim is asked for.
        let path = std::path::absolute(path).map_err(|cause| output.cannot_write(cause))?;
        let mut new_image =
            Self { fs, output, reflinked, overridden: Runs::default(), path, if_exists, trim: None };
        new_image.write_replay(fs).map(|()| new_image)
    }

    pub fn set_trim(&mut self, options: &TrimOptions) -> Result<()> {
        self.trim = Some(TrimOutputs::create(self.fs, &self.path, self.if_exists, options)?);
        Ok(())
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        let start = self.fs.origin().offset + offset;
        self.overridden.set(start..start + bytes.len() as u64, Some(Override::Written));
        self.output.file().write_all_at(bytes, start).map_err(|cause| self.output.cannot_write(cause))
    }

    /// Takes bytes that were just read from this image, which spares the final copy from reading them again.
    ///
    /// Many threads may call this. Then the blocks must be named to [`note_copied`](Self::note_copied).
    pub fn copy_early(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.reflinked || self.trim.is_some() {
            Ok(())
        } else {
            write_sparse(bytes, self.fs.origin().offset + offset, &self.output)
        }
    }

    pub fn note_copied(&mut self, blocks: Range<u64>) {
        if self.trim.is_none() {
            self.overridden.set(self.bytes_of(blocks), Some(Override::Written));
        }
    }

    fn bytes_of(&self, blocks: Range<u64>) -> Range<u64> {
        let byte = |block: u64| self.fs.origin().offset + (block << self.fs.geometry().block_log);
        byte(blocks.start)..byte(blocks.end)
    }

    /// Leaves free `blocks` out of the image.
    pub fn discard(&mut self, blocks: Range<u64>) {
        let bytes = self.bytes_of(blocks);
        if self.reflinked || self.overridden.within(bytes.clone()).next().is_some() {
            // On a host without holes the image is larger, and no less right.
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            let _ = fallocate(self.output.file(), hole, bytes.start, count(&bytes));
        }
        self.overridden.set(bytes, Some(Override::Blank));
    }

    /// Copies the rest, checks the result, and gives it its name. `refusal` heads the error if it is not sound.
    pub fn finish(self, refusal: &str, monitor: &mut Monitor<'_>) -> Result<()> {
        if let Some(trim) = self.trim {
            let (written, input) = (reader_of(&self.output)?, Arc::clone(&self.fs.attachments.image));
            let edited = EditedImage { overridden: self.overridden, written, input };
            return trim.write(self.fs, Arc::new(edited), refusal, monitor);
        }
        self.copy_rest(monitor)?;
        self.expect_sound(None, refusal, monitor)?;
        self.keep()
    }

    pub fn copy_rest(&self, monitor: &mut Monitor<'_>) -> Result<()> {
        if self.reflinked {
            return Ok(());
        }
        let from_input =
            self.overridden.pieces(0..self.fs.origin().image_size).filter(|(_, source)| source.is_none());
        let wanted = from_input.map(|(bytes, _)| bytes).collect();
        copy_image(&*self.fs.attachments.image, &wanted, &self.output, self.fs.thread_pool(monitor))
    }

    /// Checks the whole new image, with `new_log` if that replaces the input's external log.
    pub fn expect_sound(
        &self,
        new_log: Option<&OutputFile>,
        refusal: &str,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        let log = new_log.map(reader_of).transpose()?.or_else(|| self.fs.attachments.log_device.clone());
        expect_sound_with_log(self.fs, reader_of(&self.output)?, log, refusal, monitor)
    }

    /// Gives the new image its name.
    pub fn keep(self) -> Result<()> {
        self.output.finish()
    }
}

/// The filesystem's bytes as the edit has left them so far.
impl Device for NewImage<'_> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let start = self.fs.origin().offset + offset;
        read_edited(&self.overridden, self.output.file(), &*self.fs.attachments.image, buffer, start)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.fs.geometry().bytes())
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.fs.volume.device.prefetch(offset, len);
    }
}

/// The whole image as the edit has left it, without a copy of the rest.
struct EditedImage {
    overridden: Runs<Override>,
    written: Arc<dyn Device>,
    input: Arc<dyn Device>,
}

impl Device for EditedImage {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        read_edited(&self.overridden, &*self.written, &*self.input, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.written.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.input.prefetch(offset, len);
    }
}

fn read_edited(
    overridden: &Runs<Override>,
    written: &dyn Device,
    input: &dyn Device,
    buffer: &mut [u8],
    start: u64,
) -> io::Result<()> {
    overridden.pieces(start..start + buffer.len() as u64).try_for_each(|(bytes, overridden)| {
        let part = &mut buffer[(bytes.start - start) as usize..][..count(&bytes) as usize];
        if overridden.is_some() { written } else { input }.read_exact_at(part, bytes.start)
    })
}
