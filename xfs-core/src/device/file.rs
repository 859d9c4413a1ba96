//! Regular files and block devices.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::num::NonZeroU64;
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::{Advice, FsWord, OFlags};

use super::source::Device;
use crate::error::{Error, ErrorKind, Result};

// Positional reads rather than a mapping, which would turn a bad sector into SIGBUS.
impl Device for File {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        let metadata = self.metadata()?;
        if metadata.is_file() {
            return Ok(metadata.len());
        }
        // Only a seek tells a block device's size. The caller may share the position with us.
        let mut file = self;
        let position = file.stream_position()?;
        let size = file.seek(SeekFrom::End(0))?;
        file.seek(SeekFrom::Start(position))?;
        Ok(size)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        if let Some(len) = NonZeroU64::new(len) {
            // A hint that fails costs only speed.
            let _ = rustix::fs::fadvise(self, offset, Some(len), Advice::WillNeed);
        }
    }

    fn as_file(&self) -> Option<&File> {
        Some(self)
    }
}

/// A file on tmpfs. Hints could not make it faster, and each would cost a system call.
pub(crate) struct FileInMemory(File);

impl FileInMemory {
    /// Gives any other file back.
    pub fn recognise(file: File) -> Result<Self, File> {
        const TMPFS_MAGIC: FsWord = 0x0102_1994;
        // The nodes in /dev are on a tmpfs too.
        let is_regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let on_tmpfs = rustix::fs::fstatfs(&file).is_ok_and(|host| host.f_type == TMPFS_MAGIC);
        if is_regular && on_tmpfs { Ok(Self(file)) } else { Err(file) }
    }
}

impl Device for FileInMemory {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        Device::read_exact_at(&self.0, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn as_file(&self) -> Option<&File> {
        Some(&self.0)
    }
}

/// Opens a file or a block device, and refuses what cannot be read at an offset.
pub(crate) fn open_read_only(path: &Path) -> Result<File> {
    let cannot_open = |cause| Error::io(format_args!("cannot open {}", path.display()), cause);
    // Without NONBLOCK, opening a FIFO would wait for a writer.
    let nonblocking = OFlags::NONBLOCK.bits() as i32;
    let file = File::options().read(true).custom_flags(nonblocking).open(path).map_err(cannot_open)?;
    let kind = file.metadata().map_err(cannot_open)?.file_type();
    if kind.is_file() || kind.is_block_device() {
        return Ok(file);
    }
    let found = if kind.is_dir() { "a directory" } else { "a pipe, socket or character device" };
    let message = format!("{} is {found}, not an image file or a block device", path.display());
    Err(Error::new(ErrorKind::InvalidInput, message))
}
