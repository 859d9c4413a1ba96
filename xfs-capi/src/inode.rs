//! Inodes: finding them, and reading what they hold.

use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::{Arc, OnceLock};

use libc::ssize_t;
use xfs_core::{Filesystem, Fork, Ino, Inode};

use crate::boundary::{Failure, Keeping, Result, array_mut, give, required, string};
use crate::error::{free, guard};
use crate::iter::{Source, xfslens_iter};
use crate::open::xfslens_fs;
use crate::stat::xfslens_stat;

/// The fork that holds an inode's contents.
pub const XFSLENS_FORK_DATA: u32 = 0;
/// The fork that holds an inode's extended attributes.
pub const XFSLENS_FORK_ATTR: u32 = 1;

/// A file, a directory or any other object that is in use.
pub struct xfslens_inode {
    inode: Arc<Keeping<Inode<'static>>>,
    /// With a NUL at its end.
    target: OnceLock<Vec<u8>>,
}

impl xfslens_inode {
    fn open(
        fs: Option<&xfslens_fs>,
        find: impl for<'fs> FnOnce(&'fs Filesystem) -> Result<Inode<'fs>>,
    ) -> Result<Box<Self>> {
        // SAFETY: `find` works for any lifetime, and `get` and `iter` shorten it to that of the handle.
        let inode = unsafe { Keeping::new(&required(fs, "fs")?.0, find) }?;
        Ok(Box::new(Self { inode: Arc::new(inode), target: OnceLock::new() }))
    }

    #[inline(always)]
    pub(crate) fn get(handle: Option<&Self>) -> Result<&Inode<'_>> {
        Ok(&required(handle, "inode")?.inode)
    }

    /// An iterator that keeps the inode alive.
    pub(crate) fn iter(
        handle: Option<&Self>,
        make: impl for<'a> FnOnce(&'a Inode<'a>) -> Result<Box<dyn Source + 'a>>,
    ) -> Result<Box<xfslens_iter>> {
        xfslens_iter::borrowing(&required(handle, "inode")?.inode, |inode| make(inode))
    }
}

#[inline(always)]
pub(crate) fn fork_of(fork: u32) -> Result<Fork> {
    match fork {
        XFSLENS_FORK_DATA => Ok(Fork::Data),
        XFSLENS_FORK_ATTR => Ok(Fork::Attr),
        _ => Err(Failure::invalid("the argument `fork` is no XFSLENS_FORK_ constant")),
    }
}

/// Opens the inode with the number `ino`. -ENOENT if none is in use there.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_open(
    fs: Option<&xfslens_fs>,
    ino: u64,
    inode: Option<&mut MaybeUninit<Box<xfslens_inode>>>,
) -> c_int {
    guard(|| give(inode, "inode", || xfslens_inode::open(fs, |fs| Ok(fs.inode(Ino(ino))?))))
}

/// Opens the inode at `path`, which starts at the filesystem's root with or without a leading slash.
///
/// Symlinks on the way are followed within this filesystem. A final one is not, unless a slash follows it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_resolve(
    fs: Option<&xfslens_fs>,
    path: *const c_char,
    inode: Option<&mut MaybeUninit<Box<xfslens_inode>>>,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let path = unsafe { string(path, "path") }?;
        give(inode, "inode", || xfslens_inode::open(fs, |fs| Ok(fs.resolve(path)?)))
    })
}

/// The same from the directory with the number `directory`, which needs no way from the root.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_resolve_from(
    fs: Option<&xfslens_fs>,
    directory: u64,
    path: *const c_char,
    inode: Option<&mut MaybeUninit<Box<xfslens_inode>>>,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let path = unsafe { string(path, "path") }?;
        give(inode, "inode", || {
            xfslens_inode::open(fs, |fs| Ok(fs.resolve_from(fs.inode(Ino(directory))?, path)?))
        })
    })
}

/// Frees an inode's handle.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_close(inode: Option<Box<xfslens_inode>>) {
    free(inode);
}

/// Gives the fixed fields of an inode. Reads nothing.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_stat(
    inode: Option<&xfslens_inode>,
    stat: Option<&mut MaybeUninit<xfslens_stat>>,
) -> c_int {
    guard(|| give(stat, "stat", || Ok(xfslens_stat::new(xfslens_inode::get(inode)?))))
}

/// Finds `name` in a directory. Returns 1 and sets `*ino`, or 0 if there is no such entry.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_lookup(
    inode: Option<&xfslens_inode>,
    name: *const c_char,
    ino: Option<&mut MaybeUninit<u64>>,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (name, ino) = (unsafe { string(name, "name") }?, required(ino, "ino")?);
        Ok(xfslens_inode::get(inode)?.lookup(name)?.map(|found| ino.write(found.0)).is_some().into())
    })
}

/// Gives where a symlink points, and returns the length of that. The string lasts as long as `inode`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_target(
    inode: Option<&xfslens_inode>,
    target: Option<&mut MaybeUninit<*const c_char>>,
) -> c_int {
    guard(|| {
        let (handle, target) = (required(inode, "inode")?, required(target, "target")?);
        let read = handle.inode.target()?;
        let kept = handle.target.get_or_init(|| [&read[..], &[0]].concat());
        target.write(kept.as_ptr().cast());
        Ok(kept.len() as c_int - 1)
    })
}

/// Reads a regular file from byte `offset`. Holes and unwritten extents read as zeros.
///
/// Returns the number of bytes read, which is less than `len` only at the end of the file.
/// Unlike other outputs, `buffer` may have been written to when the call fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_inode_read(
    inode: Option<&xfslens_inode>,
    buffer: *mut c_void,
    len: usize,
    offset: u64,
) -> ssize_t {
    let read = || {
        let inode = xfslens_inode::get(inode)?;
        let len = inode.size().saturating_sub(offset).min(len as u64) as usize;
        // SAFETY: the header's contract.
        Ok(inode.read_at(unsafe { array_mut(buffer.cast(), len, "buffer") }?, offset)? as i64)
    };
    guard(read) as ssize_t
}
