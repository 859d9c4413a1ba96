//! Getting files out.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Answer, Extracted, Incomplete, Ino, Selection};

use crate::boundary::{Loans, Result, array, flag, give, known_flags, required, string};
use crate::bytes::xfslens_byte_range;
use crate::deleted::{XFSLENS_SEARCH_FREE_SPACE, search_of};
use crate::error::{guard, xfslens_error};
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::{duplicate, xfslens_fs};
use crate::output::output_of;
use crate::sharing::xfslens_subject;

/// Also save, below `lost+found`, every inode in use that no path from the root reaches.
pub const XFSLENS_EXTRACT_ORPHANS: u32 = 1 << 8;
/// Save deleted files instead of those in use. Paths and inodes then choose among them.
pub const XFSLENS_EXTRACT_DELETED: u32 = 1 << 9;
/// Write one pax archive, with holes, attributes and ACLs as GNU tar has them, in place of a folder.
pub const XFSLENS_EXTRACT_TAR: u32 = 1 << 10;

/// The rest of the file was saved.
pub const XFSLENS_INCOMPLETE_SAVED: u32 = 1 << 0;

/// A file or directory that was not saved whole.
#[repr(C)]
pub struct xfslens_incomplete {
    /// Where it is or would be in the folder, with a leading slash.
    pub path: *const c_char,
    /// Its inode, or 0.
    pub ino: u64,
    /// The bytes that could not be read, in order. They are zeros in the copy.
    pub missing: *const xfslens_byte_range,
    /// The number of those ranges.
    pub missing_count: usize,
    /// The first thing that went wrong.
    pub cause: xfslens_error,
    /// `XFSLENS_INCOMPLETE_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

impl xfslens_incomplete {
    fn new(Incomplete { path, ino, saved, missing, cause, .. }: Incomplete, loans: &mut Loans) -> Self {
        let ranges = missing.iter().map(xfslens_byte_range::new);
        Self {
            path: loans.lend(path),
            ino: ino.map_or(0, |ino| ino.0),
            missing: loans.lend_array(ranges.collect()),
            missing_count: missing.len(),
            cause: xfslens_error::new(cause.into(), loans),
            flags: flag(saved, XFSLENS_INCOMPLETE_SAVED),
            reserved: [0; 7],
        }
    }
}

/// What `xfslens_extract()` did.
#[repr(C)]
pub struct xfslens_extracted {
    /// Names that were written, other than those of directories.
    pub files: u64,
    /// Names that an earlier run had already saved.
    pub skipped: u64,
    /// Directories, with the top one.
    pub directories: u64,
    /// Bytes of data that were read from the image.
    pub copied: u64,
    /// Each name that is not whole, in byte order.
    pub incomplete: *const xfslens_incomplete,
    /// The number of those names.
    pub incomplete_count: usize,
    /// Zero.
    pub reserved: [u64; 6],
}

impl xfslens_extracted {
    fn new(
        Extracted { files, skipped, directories, copied, incomplete, .. }: Extracted,
        loans: &mut Loans,
    ) -> Self {
        let incomplete: Vec<_> =
            incomplete.into_iter().map(|file| xfslens_incomplete::new(file, loans)).collect();
        let (incomplete_count, incomplete) = (incomplete.len(), loans.lend_array(incomplete));
        Self { files, skipped, directories, copied, incomplete, incomplete_count, reserved: [0; 6] }
    }
}

/// Saves `count` files and directories, or with 0 everything, at their paths in the folder or archive `output`.
///
/// It keeps what `cp -a` keeps, reads in disk order and goes on after damage, as `xfslens extract` does.
/// `flags` are `XFSLENS_OUTPUT_` and `XFSLENS_EXTRACT_` flags, and for deleted files `XFSLENS_SEARCH_` flags.
/// Without any, nothing is replaced, and a call that was cut off can be repeated.
///
/// `iter` has one record, for `xfslens_next_extracted()`, and ends with an error if any
/// file is incomplete. Its warnings say what the host would not keep.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_extract(
    fs: Option<&xfslens_fs>,
    files: *const xfslens_subject,
    count: usize,
    output: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let extract = || {
        // SAFETY: the header's contract.
        let ((selection, flags), mut monitor) =
            unsafe { (select(files, count, flags)?, monitor_of(monitor)?) };
        // SAFETY: the header's contract.
        let (output, if_exists) = unsafe { output_of(output, flags & !XFSLENS_EXTRACT_TAR) }?;
        let fs = &required(fs, "fs")?.0;
        let archive =
            (flags & XFSLENS_EXTRACT_TAR != 0).then(|| fs.create_output(output, if_exists)).transpose()?;
        let extraction = fs.extract(&selection, &mut monitor)?;
        let Some(archive) = archive else {
            return Ok(report(extraction.save_to(output, if_exists, &mut monitor)?));
        };
        let answer = extraction.write_tar(archive.file(), &mut monitor)?;
        archive.finish()?;
        Ok(report(answer))
    };
    guard(|| give(iter, "iter", extract))
}

/// The same as an archive that is written to `fd`, such as a pipe, which stays yours to close.
///
/// `XFSLENS_EXTRACT_TAR` is implied, and there are no `XFSLENS_OUTPUT_` flags. A pipe that is closed raises SIGPIPE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_extract_fd(
    fs: Option<&xfslens_fs>,
    files: *const xfslens_subject,
    count: usize,
    fd: c_int,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let extract = || {
        // SAFETY: the header's contract.
        let ((selection, flags), mut monitor) =
            unsafe { (select(files, count, flags)?, monitor_of(monitor)?) };
        let _ = known_flags(flags, XFSLENS_EXTRACT_TAR)?;
        let (fs, out) = (&required(fs, "fs")?.0, duplicate(fd)?);
        Ok(report(fs.extract(&selection, &mut monitor)?.write_tar(out, &mut monitor)?))
    };
    guard(|| give(iter, "iter", extract))
}

/// What `files` and `flags` choose, and the flags that are left.
///
/// # Safety
/// `files` is NULL or as the header describes it.
unsafe fn select(files: *const xfslens_subject, count: usize, mut flags: u32) -> Result<(Selection, u32)> {
    let mut selection = Selection::new();
    if flags & XFSLENS_EXTRACT_ORPHANS != 0 {
        (selection, flags) = (selection.orphans(), flags & !XFSLENS_EXTRACT_ORPHANS);
    }
    if flags & XFSLENS_EXTRACT_DELETED != 0 {
        selection = selection.deleted(search_of(flags));
        flags &= !(XFSLENS_EXTRACT_DELETED | XFSLENS_SEARCH_FREE_SPACE);
    }
    // SAFETY: the caller vouches for it.
    for file in unsafe { array(files, count, "files") }? {
        selection = match file.path.is_null() {
            true => selection.inode(Ino(file.ino)),
            // SAFETY: the caller vouches for it.
            false => selection.path(unsafe { string(file.path, "path") }?),
        };
    }
    Ok((selection, flags))
}

fn report(answer: Answer<Extracted>) -> Box<xfslens_iter> {
    let (extracted, caveats) = answer.into_parts();
    xfslens_iter::over([extracted], xfslens_extracted::new).with(&caveats)
}

/// Reads what was extracted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_extracted(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_extracted,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
