//! Iterators over trees.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{Bno, Cnt, Extents, Filesystem, Finobt, Inobt, Refcount, Rmap};

use super::group::XFSLENS_RT_GROUP;
use super::kind::Kind;
use super::query::Query;
use crate::boundary::{Failure, Result, give, required};
use crate::error::guard;
use crate::inode::{fork_of, xfslens_inode};
use crate::iter::{Aim, Source, seek_of, xfslens_iter, xfslens_key};
use crate::open::xfslens_fs;

/// Free space by block, for `xfslens_next_free_extents()`.
pub const XFSLENS_TREE_BNO: u32 = 1;
/// Free space by size, for `xfslens_next_free_extents()`.
pub const XFSLENS_TREE_CNT: u32 = 2;
/// Inode chunks, for `xfslens_next_inode_chunks()`.
pub const XFSLENS_TREE_INO: u32 = 3;
/// Inode chunks with a free inode, for `xfslens_next_inode_chunks()`.
pub const XFSLENS_TREE_FINO: u32 = 4;
/// Reverse mappings, for `xfslens_next_mappings()`.
pub const XFSLENS_TREE_RMAP: u32 = 5;
/// Reference counts, for `xfslens_next_refcounts()`.
pub const XFSLENS_TREE_REFCOUNT: u32 = 6;
/// Reverse mappings of the realtime groups. To aim it, `ag` is a group's number, with or without `XFSLENS_RT_GROUP`.
pub const XFSLENS_TREE_RTRMAP: u32 = 7;
/// Reference counts of the realtime groups, aimed in the same way.
pub const XFSLENS_TREE_RTREFCOUNT: u32 = 8;

/// Step towards greater keys.
pub const XFSLENS_STEP_FORWARD: u32 = 0;
/// Step towards lesser keys.
pub const XFSLENS_STEP_BACKWARD: u32 = 1;

fn in_every_ag<K: Kind<Home = Filesystem>>(fs: &Filesystem) -> Result<Box<dyn Source + '_>> {
    if K::FEATURE.is_some_and(|feature| !fs.geometry().features.has(feature)) {
        // For its account of what the filesystem lacks.
        K::tree(fs, 0)?;
    }
    Ok(Box::new(Query::<K>::new(fs, 0..fs.geometry().ag_count)))
}

fn in_every_rt_group<K: Kind<Home = Filesystem>>(fs: &Filesystem) -> Result<Box<dyn Source + '_>> {
    let geometry = fs.geometry();
    if geometry.rt_group_count == 0 || K::FEATURE.is_some_and(|feature| !geometry.features.has(feature)) {
        K::tree(fs, XFSLENS_RT_GROUP)?;
    }
    Ok(Box::new(Query::<K>::new(fs, XFSLENS_RT_GROUP..XFSLENS_RT_GROUP + geometry.rt_group_count)))
}

/// Makes an iterator over the trees of one kind, an `XFSLENS_TREE_` constant. Reads nothing.
///
/// As it is, it gives every record, AG after AG. The functions that follow aim it at a part of
/// one AG's tree, any number of times. Aiming forgets what went wrong before; if the AG or its
/// tree cannot be had, the iterator keeps that failure instead.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_tree(
    fs: Option<&xfslens_fs>,
    tree: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    guard(|| {
        let query = match tree {
            XFSLENS_TREE_BNO => in_every_ag::<Bno>,
            XFSLENS_TREE_CNT => in_every_ag::<Cnt>,
            XFSLENS_TREE_INO => in_every_ag::<Inobt>,
            XFSLENS_TREE_FINO => in_every_ag::<Finobt>,
            XFSLENS_TREE_RMAP => in_every_ag::<Rmap>,
            XFSLENS_TREE_REFCOUNT => in_every_ag::<Refcount>,
            XFSLENS_TREE_RTRMAP => in_every_rt_group::<Rmap>,
            XFSLENS_TREE_RTREFCOUNT => in_every_rt_group::<Refcount>,
            _ => return Err(Failure::invalid("the argument `tree` is no XFSLENS_TREE_ constant")),
        };
        give(iter, "iter", || xfslens_iter::borrowing(&required(fs, "fs")?.0, query))
    })
}

/// Makes an iterator over the extents of a fork, for `xfslens_next_extents()`.
///
/// It is empty if the fork is absent, or holds its contents itself. It can be aimed as one from
/// `xfslens_tree()` can: `ag` is then ignored, and `start` is a block within the fork.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_inode_extents(
    inode: Option<&xfslens_inode>,
    fork: u32,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || {
        xfslens_inode::iter(inode, |inode| {
            Ok(Box::new(Query::<Extents>::new(inode.extents(fork_of(fork)?)?, 0..1)))
        })
    };
    guard(|| give(iter, "iter", list))
}

/// Aims at every record of one AG. This reads many blocks at a time, and leaves the cache as it was.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_scan(iter: Option<&mut xfslens_iter>, ag: u32) -> c_int {
    guard(|| required(iter, "iter")?.aim(ag, Aim::Scan))
}

/// Aims at the records that cover any of `len` blocks or inodes from `start`. They come whole, in key order.
///
/// On the rmap tree, this tells who owns the blocks. Once the blocks on its way are cached, neither
/// this nor reading the records takes a lock or allocates. The cnt tree cannot answer it.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_overlapping(
    iter: Option<&mut xfslens_iter>,
    ag: u32,
    start: u64,
    len: u64,
) -> c_int {
    guard(|| required(iter, "iter")?.aim_overlapping(ag, start, len))
}

/// Aims at the records whose keys lie from `first` to `last`, both included.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_range(
    iter: Option<&mut xfslens_iter>,
    ag: u32,
    first: Option<&xfslens_key>,
    last: Option<&xfslens_key>,
) -> c_int {
    guard(|| {
        let (first, last) = (required(first, "first")?, required(last, "last")?);
        required(iter, "iter")?.aim(ag, Aim::Range { first, last })
    })
}

/// Makes the iterator a cursor that gives the record that `key` stands for, and then steps forward.
///
/// `seek` is an `XFSLENS_SEEK_` constant. If `key` is NULL, `XFSLENS_SEEK_GE` finds the AG's first
/// record and `XFSLENS_SEEK_LE` its last. Returns 1, or 0 if there is no such record: the cursor
/// then stands before the first record for `XFSLENS_SEEK_LE`, and after the last one otherwise.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_seek(
    iter: Option<&mut xfslens_iter>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
) -> c_int {
    guard(|| required(iter, "iter")?.aim(ag, Aim::Seek { key, seek: seek_of(seek)? }))
}

/// Sets the direction of a cursor, an `XFSLENS_STEP_` constant.
///
/// It steps on from the last record that it gave, or from the end that it ran into. Straight after
/// `xfslens_iter_seek()`, the record that was found still comes first.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_turn(iter: Option<&mut xfslens_iter>, direction: u32) -> c_int {
    guard(|| {
        if !matches!(direction, XFSLENS_STEP_FORWARD | XFSLENS_STEP_BACKWARD) {
            return Err(Failure::invalid("the argument `direction` is no XFSLENS_STEP_ constant"));
        }
        required(iter, "iter")?.turn(direction == XFSLENS_STEP_BACKWARD).map(|()| 0)
    })
}
