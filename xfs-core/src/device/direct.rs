//! Getting around the page cache: dropping it, and reading with `O_DIRECT`. The cache fails a whole page where
//! the disk fails one sector, so `file.rs` repeats a failed read directly to save the sectors around the bad one.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::PathBuf;

use rustix::fs::{Advice, OFlags, fcntl_getfl};
use rustix::io::Errno;

/// The largest logical sector that Linux knows.
const MAX_SECTOR: usize = 64 << 10;

/// The path that leads to an open file, whatever has become of its name.
pub(super) fn handle_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Fills `buffer` with `O_DIRECT`, from the fewest sectors that hold its bytes.
pub(super) fn read_direct(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    // Duplicates of a descriptor share its flags, so the file is reopened rather than have the caller's
    // changed.
    let reopened;
    let direct = if fcntl_getfl(file)?.contains(OFlags::DIRECT) {
        file
    } else {
        let flags = OFlags::DIRECT | OFlags::NONBLOCK;
        reopened = File::options().read(true).custom_flags(flags.bits() as i32).open(handle_of(file))?;
        &reopened
    };
    // The sector size is found by trying: a misaligned read fails with EINVAL before it reaches the disk.
    let mut sector = 512;
    loop {
        match read_sectors(direct, buffer, offset, sector) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::INVAL) && sector < MAX_SECTOR => {
                sector *= 2;
            }
            outcome => return outcome,
        }
    }
}

fn read_sectors(direct: &File, buffer: &mut [u8], offset: u64, sector: usize) -> io::Result<()> {
    let skip = (offset % sector as u64) as usize;
    let (start, needed) = (offset - skip as u64, skip + buffer.len());
    let len = needed.next_multiple_of(sector);
    let mut memory = vec![0; len + sector];
    let padding = memory.as_ptr().addr().wrapping_neg() % sector;
    let aligned = &mut memory[padding..padding + len];
    // Not `read_exact_at`: a regular file may end within its last sector.
    let mut filled = 0;
    while filled < needed {
        match direct.read_at(&mut aligned[filled..], start + filled as u64) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    buffer.copy_from_slice(&aligned[skip..needed]);
    Ok(())
}

/// Empties the page cache of a block device. That of a regular file is always current.
pub(super) fn drop_page_cache(file: &File) {
    if file.metadata().is_ok_and(|metadata| metadata.file_type().is_block_device()) {
        // It fails only for a descriptor that cannot be read either.
        let _ = rustix::fs::fadvise(file, 0, None, Advice::DontNeed);
    }
}
