//! The handles that a C program would hold to ask one tree.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfslens::*;

const BATCH: usize = 256;

/// An `xfslens_next_` function.
pub type Next<R> = unsafe extern "C" fn(Option<&mut xfslens_iter>, *mut R, usize) -> c_int;

/// The handle that a call gives through its last argument.
pub fn made<T>(call: impl FnOnce(Option<&mut MaybeUninit<Box<T>>>) -> c_int) -> Box<T> {
    let mut handle = MaybeUninit::uninit();
    assert_eq!(call(Some(&mut handle)), 0);
    // SAFETY: a call that succeeds has written its output.
    unsafe { handle.assume_init() }
}

pub struct CTree<'fs, R> {
    pub fs: &'fs xfslens_fs,
    pub ag: u32,
    pub inode: Option<Box<xfslens_inode>>,
    pub records: [MaybeUninit<R>; BATCH],
    iter: Box<xfslens_iter>,
    next: Next<R>,
}

impl<'fs, R> CTree<'fs, R> {
    /// One of the trees of the AG `home`, or without `tree` the data fork of the inode `home`.
    pub fn new(fs: &'fs xfslens_fs, tree: Option<u32>, home: u64, next: Next<R>) -> Self {
        let (ag, inode, iter) = if let Some(tree) = tree {
            (home as u32, None, made(|iter| xfslens_tree(Some(fs), tree, iter)))
        } else {
            let inode = made(|inode| xfslens_inode_open(Some(fs), home, inode));
            let iter = made(|iter| xfslens_inode_extents(Some(&inode), XFSLENS_FORK_DATA, iter));
            (0, Some(inode), iter)
        };
        Self { fs, ag, inode, records: [const { MaybeUninit::uninit() }; BATCH], iter, next }
    }

    /// Aims the iterator, reads it to its end and counts the records.
    pub fn ask(&mut self, aim: impl FnOnce(&mut xfslens_iter, u32) -> c_int) -> c_int {
        assert_eq!(aim(&mut self.iter, self.ag), 0);
        let mut total = 0;
        loop {
            // SAFETY: `records` has room for `BATCH` records.
            match unsafe { (self.next)(Some(&mut self.iter), self.records.as_mut_ptr().cast(), BATCH) } {
                0 => return total,
                error @ ..0 => return error,
                count => total += count,
            }
        }
    }
}
