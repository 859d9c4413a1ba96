//! How often blocks are held.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{AgBlock, Piece};

use super::group::group;
use crate::boundary::{give, required};
use crate::error::guard;
use crate::iter::{listing, next, xfslens_iter};
use crate::open::xfslens_fs;

/// A run of blocks that are all shared equally, or not at all.
#[repr(C)]
pub struct xfslens_piece {
    /// The AG.
    pub ag: u32,
    /// The first block.
    pub start: u32,
    /// The number of blocks.
    pub len: u32,
    /// The mappings of each block, or 0 if it has at most one.
    pub refcount: u32,
    /// Zero.
    pub reserved: [u32; 2],
}

/// Gives how many times a block is held: 0 if it is free, 1 if it has one owner, more if it is shared.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_refcount_of(
    fs: Option<&xfslens_fs>,
    ag: u32,
    block: u32,
    refcount: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    let count = || Ok(group(&required(fs, "fs")?.0, ag)?.refcount_of(AgBlock(block))?);
    guard(|| give(refcount, "refcount", count))
}

/// Cuts `len` blocks from `start` into shared and unshared pieces, for `xfslens_next_pieces()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_pieces(
    fs: Option<&xfslens_fs>,
    ag: u32,
    start: u32,
    len: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let export = move |Piece { start, len, refcount, .. }, _: &mut _| xfslens_piece {
        ag,
        start: start.0,
        len,
        refcount: refcount.unwrap_or(0),
        reserved: [0; 2],
    };
    let cut = || {
        xfslens_iter::borrowing(&required(fs, "fs")?.0, |fs| {
            Ok(listing(group(fs, ag)?.pieces(AgBlock(start), len)?, export))
        })
    };
    guard(|| give(iter, "iter", cut))
}

/// Reads pieces.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_pieces(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_piece,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
