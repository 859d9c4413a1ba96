//! Opening and closing a filesystem.

use std::ffi::{c_char, c_int, c_void};
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::FromRawFd;
use std::sync::Arc;

use xfs_core::{Filesystem, OpenOptions};

use crate::boundary::{self, Extensible, Failure, Result, array, give};
use crate::error::{free, guard};
pub(crate) use crate::open_options::xfslens_open_options;
use crate::reader::{Reader, xfslens_reader};

/// An open filesystem.
pub struct xfslens_fs(pub(crate) Arc<Filesystem>);

/// Opens an image file or a block device, read-only. `options` may be NULL.
///
/// It may hold a bare filesystem, a whole disk with a GPT or an MBR, or a metadump. Unless the library
/// was built without volumes, it may also be a virtual disk, or a member of an MD array or an LVM volume group.
/// Opening reads the superblock and the head of the log, and replays a dirty log in memory. If that
/// fails, answers come from the state on disk, and `xfslens_warnings()` tells why.
/// Everything else is read, and verified, when it is first needed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open(
    path: *const c_char,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { open(options, fs, |options| Ok(options.open(boundary::path(path, "path")?)?)) }
}

/// Opens through a duplicate of `fd`, which stays yours to close and keeps its position.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_fd(
    fd: c_int,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { open(options, fs, |options| Ok(options.open_device(duplicate(fd)?)?)) }
}

/// Opens `len` bytes in place. They must stay as they are until `fs` and all that was made from it are freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_memory(
    bytes: *const c_void,
    len: usize,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract, which makes the bytes outlive the filesystem.
    unsafe { open(options, fs, |options| Ok(options.open_bytes(array(bytes.cast::<u8>(), len, "bytes")?)?)) }
}

/// Opens through a read callback. `*reader` is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_reader(
    reader: *const xfslens_reader,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    let open_with = |options: &OpenOptions| {
        // SAFETY: the header's contract.
        let reader = unsafe { Reader::new(reader, "reader") }?;
        let fs = options.open_device(Arc::clone(&reader))?;
        reader.adopt();
        Ok(fs)
    };
    // SAFETY: the header's contract.
    unsafe { open(options, fs, open_with) }
}

/// Frees a filesystem's handle. The device is closed once nothing that was made from it is left.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_close(fs: Option<Box<xfslens_fs>>) {
    free(fs);
}

/// # Safety
/// `options` is NULL or as the header describes it.
unsafe fn open(
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
    open_with: impl FnOnce(&OpenOptions) -> Result<Filesystem>,
) -> c_int {
    let open = || {
        let mut readers = Vec::new();
        // SAFETY: the caller vouches for it.
        let options = unsafe { xfslens_open_options::read(options, "options")?.translate(&mut readers) }?;
        let fs = open_with(&options)?;
        readers.iter().for_each(|reader| reader.adopt());
        Ok(Box::new(xfslens_fs(Arc::new(fs))))
    };
    guard(|| give(fs, "fs", open))
}

/// A descriptor of our own for the caller's file.
pub(crate) fn duplicate(fd: c_int) -> Result<File> {
    // SAFETY: fcntl() checks the number itself.
    match unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0) } {
        -1 => Err(Failure::io(format_args!("cannot use descriptor {fd}"), &io::Error::last_os_error())),
        // SAFETY: it is new, so nothing else owns it.
        duplicate => Ok(unsafe { File::from_raw_fd(duplicate) }),
    }
}
