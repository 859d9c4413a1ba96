//! The space that files and directories use.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use xfs_core::{
    Caveats, Filesystem, Ino, RefcountBytes, Subject, Usage, UsageOptions, UsageReport, UsageRow,
};

use crate::boundary::{Extensible, Loans, Result, array, give, known_flags, required, string};
use crate::error::{XFSLENS_NONE, guard};
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// Add rows for regular files too, down to `depth`.
pub const XFSLENS_USAGE_ALL: u32 = 1 << 0;
/// Add a last row for all subjects as one set.
pub const XFSLENS_USAGE_TOTAL: u32 = 1 << 1;

/// Something that could be deleted. A directory stands for all below it.
#[repr(C)]
pub struct xfslens_subject {
    /// A path, as `xfslens_inode_resolve()` reads it. A file's other hard links keep it alive.
    pub path: *const c_char,
    /// If `path` is NULL, an inode under all of its names.
    pub ino: u64,
}

impl xfslens_subject {
    /// # Safety
    /// `path` is NULL or a string.
    unsafe fn find(&self, fs: &Filesystem) -> Result<Subject> {
        if self.path.is_null() {
            return Ok(Subject::inode(Ino(self.ino)));
        }
        // SAFETY: the caller vouches for it.
        Ok(fs.subject(unsafe { string(self.path, "path") }?)?)
    }
}

/// Which rows `xfslens_usage()` gives beyond one for each subject.
#[repr(C)]
pub struct xfslens_usage_options {
    /// The size of this struct.
    pub size: usize,
    /// `XFSLENS_USAGE_` flags.
    pub flags: u32,
    /// Add a row for each directory down to this many levels below a subject.
    pub depth: u32,
}

// SAFETY: the size comes first, and a pair of integers follows.
unsafe impl Extensible for xfslens_usage_options {}

/// The space that a set of regular files uses, in bytes of their data forks.
#[repr(C)]
pub struct xfslens_usage_row {
    /// The path from the subject down, which is empty for the subject itself. NULL in the row of all subjects.
    pub path: *const c_char,
    /// The file or directory, or 0 in the row of all subjects.
    pub ino: u64,
    /// All the mappings added up, a hard-linked file once.
    pub total: u64,
    /// Each block once.
    pub distinct: u64,
    /// What deleting the files would free: the blocks that no surviving inode maps.
    pub exclusive: u64,
    /// The part of `distinct` that has more than one mapping, in the set or outside it.
    pub shared: u64,
    /// The subject's index in the question, or `XFSLENS_NONE` in the row of all subjects.
    pub subject: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

impl xfslens_usage_row {
    /// `None` stands for all subjects, which use `all`.
    fn new(row: Option<UsageRow>, all: Usage, loans: &mut Loans) -> Self {
        let Usage { total, distinct, exclusive, shared, .. } = row.as_ref().map_or(all, |row| row.usage);
        let (path, ino, subject) = row.map_or((ptr::null(), 0, XFSLENS_NONE), |row| {
            (loans.lend(row.path), row.ino.0, row.subject as u32)
        });
        Self { path, ino, total, distinct, exclusive, shared, subject, reserved: [0; 7] }
    }
}

/// The blocks that have one number of mappings.
#[repr(C)]
pub struct xfslens_refcount_bytes {
    /// The mappings of each block, in the whole filesystem.
    pub refcount: u64,
    /// The bytes of those blocks, each once.
    pub bytes: u64,
    /// Zero.
    pub reserved: u64,
}

pub(super) fn list_by_refcount(
    output: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    counts: Vec<RefcountBytes>,
    caveats: &Caveats,
) {
    let export = |RefcountBytes { refcount, bytes, .. }, _: &mut _| xfslens_refcount_bytes {
        refcount,
        bytes,
        reserved: 0,
    };
    if let Some(output) = output {
        output.write(xfslens_iter::over(counts, export).with(caveats));
    }
}

/// The core's options, and whether a row for all subjects is wanted.
///
/// # Safety
/// `options` is NULL or as the header describes it.
pub(crate) unsafe fn usage_options(options: *const xfslens_usage_options) -> Result<(UsageOptions, bool)> {
    // SAFETY: the caller vouches for it.
    let options = unsafe { xfslens_usage_options::read(options, "options") }?;
    let has = known_flags(options.flags, XFSLENS_USAGE_ALL | XFSLENS_USAGE_TOTAL)?;
    Ok((UsageOptions::new().depth(options.depth).all(has(XFSLENS_USAGE_ALL)), has(XFSLENS_USAGE_TOTAL)))
}

pub(crate) fn list_usage(
    report: UsageReport,
    with_total: bool,
    caveats: &Caveats,
    by_refcount: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> Box<xfslens_iter> {
    list_by_refcount(by_refcount, report.by_refcount, caveats);
    let rows = report.rows.into_iter().map(Some).chain(with_total.then_some(None));
    let export = move |row, loans: &mut _| xfslens_usage_row::new(row, report.total, loans);
    xfslens_iter::over(rows, export).with(caveats)
}

/// Measures `count` subjects, each alone and all together, as `xfslens du` does. `options` may be NULL.
///
/// `rows`, for `xfslens_next_usage_rows()`, has for each subject in turn its own row and then those
/// below it. `by_refcount`, for `xfslens_next_refcount_bytes()`, divides the distinct bytes of all
/// subjects, lowest count first; it may be NULL. Each file is read once, however the subjects nest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_usage(
    fs: Option<&xfslens_fs>,
    subjects: *const xfslens_subject,
    count: usize,
    options: *const xfslens_usage_options,
    monitor: *const xfslens_monitor,
    rows: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    by_refcount: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let measure = || {
        let fs = &required(fs, "fs")?.0;
        // SAFETY: the header's contract.
        let (subjects, (options, with_total), mut monitor) = unsafe {
            let subjects = array(subjects, count, "subjects")?.iter().map(|subject| subject.find(fs));
            (subjects.collect::<Result<Vec<_>>>()?, usage_options(options)?, monitor_of(monitor)?)
        };
        let (report, caveats) = fs.usage(&subjects, options, &mut monitor)?.into_parts();
        Ok(list_usage(report, with_total, &caveats, by_refcount))
    };
    guard(|| give(rows, "rows", measure))
}

/// Reads rows of usage.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_usage_rows(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_usage_row,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads bytes by reference count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_refcount_bytes(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_refcount_bytes,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
