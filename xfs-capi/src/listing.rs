//! Listing directories and extended attributes.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{DirEntry, WalkEntry, Xattr};

use crate::boundary::{Loans, give};
use crate::error::guard;
use crate::inode::xfslens_inode;
use crate::iter::{listing, next, xfslens_iter};
use crate::stat::{FILE_TYPES, XFSLENS_TYPE_UNKNOWN, xfslens_stat};

/// A name in a directory.
#[repr(C)]
pub struct xfslens_dir_entry {
    /// The name.
    pub name: *const c_char,
    /// The inode that it names.
    pub ino: u64,
    /// An `XFSLENS_TYPE_` constant.
    pub r#type: u32,
    /// Zero.
    pub reserved: [u32; 3],
}

impl xfslens_dir_entry {
    fn new(entry: DirEntry, loans: &mut Loans) -> Self {
        let r#type = entry.file_type.map_or(XFSLENS_TYPE_UNKNOWN, |known| FILE_TYPES.number(known));
        Self { name: loans.lend(entry.name), ino: entry.ino.0, r#type, reserved: [0; 3] }
    }
}

/// A name below a directory.
#[repr(C)]
pub struct xfslens_walk_entry {
    /// The path from the directory where the walk began, without a leading slash.
    pub path: *const c_char,
    /// What it names.
    pub stat: xfslens_stat,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_walk_entry {
    fn new(entry: WalkEntry<'_>, loans: &mut Loans) -> Self {
        Self { stat: xfslens_stat::new(&entry.inode), path: loans.lend(entry.path), reserved: 0 }
    }
}

/// An extended attribute.
#[repr(C)]
pub struct xfslens_xattr {
    /// The name with its namespace, such as "user.comment".
    pub name: *const c_char,
    /// The value, which may hold NULs. One more follows it.
    pub value: *const c_char,
    /// Bytes in `name`.
    pub name_len: u32,
    /// Bytes in `value`.
    pub value_len: u32,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_xattr {
    fn new(Xattr { name, value, .. }: Xattr, loans: &mut Loans) -> Self {
        let (name_len, value_len) = (name.len() as u32, value.len() as u32);
        Self { name: loans.lend(name), value: loans.lend(value), name_len, value_len, reserved: 0 }
    }
}

/// Lists a directory as it is stored, without "." and "..", for `xfslens_next_dir_entries()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_entries(
    inode: Option<&xfslens_inode>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || xfslens_inode::iter(inode, |inode| Ok(listing(inode.entries()?, xfslens_dir_entry::new)));
    guard(|| give(iter, "iter", list))
}

/// Reads the entries of a directory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_dir_entries(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_dir_entry,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Lists what lies below a directory, for `xfslens_next_walk_entries()`.
///
/// The walk is depth first, with each directory's names in byte order, and follows no symlink.
/// A `max_depth` of 1 lists only the directory's own entries; SIZE_MAX sets no limit.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_walk(
    inode: Option<&xfslens_inode>,
    max_depth: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list =
        || xfslens_inode::iter(inode, |inode| Ok(listing(inode.walk(max_depth)?, xfslens_walk_entry::new)));
    guard(|| give(iter, "iter", list))
}

/// Reads the entries of a walk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_walk_entries(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_walk_entry,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Lists the extended attributes with their values, for `xfslens_next_xattrs()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_xattrs(
    inode: Option<&xfslens_inode>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || xfslens_inode::iter(inode, |inode| Ok(listing(inode.xattrs()?, xfslens_xattr::new)));
    guard(|| give(iter, "iter", list))
}

/// Reads extended attributes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_xattrs(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_xattr,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
