//! Regular files and block devices.
//!
//! Both are read through the page cache, whose read-ahead is what makes a cold scan fast. That cache
//! has two faults, and each has its remedy:
//!
//! - Every block device has a cache of its own, which sees neither a mounted filesystem's writes nor
//!   those to a partition or to the device below. So it is dropped whenever a filesystem is opened.
//! - It fails a whole page for one bad sector. So a read that fails is made again with `O_DIRECT`.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::num::NonZeroU64;
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::fs::{Advice, FsWord, OFlags};

use super::direct::{drop_page_cache, read_direct};
use super::source::Device;
use crate::error::{Error, ErrorKind, Result};

// Positional reads rather than a mapping, which would turn a bad sector into SIGBUS.
impl Device for File {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset).or_else(|cause| read_again(self, buffer, offset, cause))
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
        // Linux cuts each hint short at the disk's read-ahead or request size, which is often no more than this.
        const PIECE: u64 = 128 << 10;
        // Hints are worked out from the image, so a damaged one could ask for any length.
        const MOST: u64 = 256 << 20;
        let end = offset.saturating_add(len.min(MOST));
        for start in (offset..end).step_by(PIECE as usize) {
            // A hint that fails costs only speed.
            let _ =
                rustix::fs::fadvise(self, start, NonZeroU64::new(PIECE.min(end - start)), Advice::WillNeed);
        }
    }

    fn as_file(&self) -> Option<&File> {
        Some(self)
    }
}

/// Repeats with `O_DIRECT` a read that failed with `cause`. This also serves a descriptor that was opened
/// with `O_DIRECT`, on which an unaligned read fails.
#[cold]
fn read_again(file: &File, buffer: &mut [u8], offset: u64, cause: io::Error) -> io::Result<()> {
    if cause.kind() == io::ErrorKind::UnexpectedEof {
        return Err(cause);
    }
    let was_misaligned = cause.kind() == io::ErrorKind::InvalidInput;
    read_direct(file, buffer, offset).map_err(|again| if was_misaligned { again } else { cause })
}

/// A block device. It avoids repeating a read that is known to fail: a failing disk takes seconds over each
/// try, and gets worse.
struct BlockDevice {
    file: File,
    /// The start and end of the latest read that the page cache failed. Smaller reads within it are
    /// sure to follow, and go straight to the disk. A race between threads costs only a try.
    failed: [AtomicU64; 2],
}

impl Device for BlockDevice {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let ([first, last], end) = (&self.failed, offset.saturating_add(buffer.len() as u64));
        if first.load(Relaxed) <= offset && end <= last.load(Relaxed) {
            match read_direct(&self.file, buffer, offset) {
                // Without /proc, the page cache is all that there is.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                outcome => return outcome,
            }
        }
        FileExt::read_exact_at(&self.file, buffer, offset).or_else(|cause| {
            first.store(offset, Relaxed);
            last.store(end, Relaxed);
            read_again(&self.file, buffer, offset, cause)
        })
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.file.prefetch(offset, len);
    }

    fn as_file(&self) -> Option<&File> {
        Some(&self.file)
    }
}

/// A file on tmpfs. Hints could not make it faster, and each would cost a system call.
struct FileInMemory(File);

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

/// Opens an image file or a block device, read-only, and refuses what cannot be read at an offset.
///
/// This is how [`OpenOptions::open`](crate::OpenOptions::open) opens its path. A block device gives
/// what it holds now, whatever the page cache remembers of it.
pub fn open_image(path: impl AsRef<Path>) -> Result<Arc<dyn Device>> {
    const TMPFS_MAGIC: FsWord = 0x0102_1994;
    let path = path.as_ref();
    let cannot_open = |cause| Error::io(format_args!("cannot open {}", path.display()), cause);
    // Without NONBLOCK, opening a FIFO would wait for a writer.
    let nonblocking = OFlags::NONBLOCK.bits() as i32;
    let file = File::options().read(true).custom_flags(nonblocking).open(path).map_err(cannot_open)?;
    let kind = file.metadata().map_err(cannot_open)?.file_type();
    if kind.is_block_device() {
        drop_page_cache(&file);
        return Ok(Arc::new(BlockDevice { file, failed: Default::default() }));
    }
    if kind.is_file() {
        let on_tmpfs = rustix::fs::fstatfs(&file).is_ok_and(|host| host.f_type == TMPFS_MAGIC);
        return Ok(if on_tmpfs { Arc::new(FileInMemory(file)) } else { Arc::new(file) });
    }
    let found = if kind.is_dir() { "a directory" } else { "a pipe, socket or character device" };
    let message = format!("{} is {found}, not an image file or a block device", path.display());
    Err(Error::new(ErrorKind::InvalidInput, message))
}
