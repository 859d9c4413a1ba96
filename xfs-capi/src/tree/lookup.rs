//! One record of a tree, without an iterator.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{Bno, Cnt, Extents, FileBlock, Finobt, Inobt, Refcount, Rmap};

use super::kind::Kind;
use super::records::{xfslens_extent, xfslens_free_extent, xfslens_inode_chunk, xfslens_refcount};
use crate::boundary::{Result, required};
use crate::error::guard;
use crate::inode::{fork_of, xfslens_inode};
use crate::iter::{seek_of, xfslens_key};
use crate::mapping::xfslens_mapping;
use crate::open::xfslens_fs;

#[inline(always)]
fn lookup<K: Kind>(
    home: &K::Home,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<K::Exported>>,
) -> Result<c_int> {
    let (key, seek, record) =
        (K::import(required(key, "key")?)?, seek_of(seek)?, required(record, "record")?);
    let found = K::tree(home, ag)?.lookup(key, seek)?;
    Ok(found.map(|found| record.write(K::export(found, ag))).is_some().into())
}

/// Finds the record that `key` and an `XFSLENS_SEEK_` constant stand for in an AG's free space by block.
///
/// Like every `xfslens_lookup_` function, it returns 1 and sets `*record`, or 0 if there is no such
/// record. Once the blocks on its way are cached, it takes no lock and allocates nothing.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_bno(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_free_extent>>,
) -> c_int {
    guard(|| lookup::<Bno>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record in an AG's free space by size.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_cnt(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_free_extent>>,
) -> c_int {
    guard(|| lookup::<Cnt>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record among an AG's inode chunks.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_ino(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_inode_chunk>>,
) -> c_int {
    guard(|| lookup::<Inobt>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record among an AG's inode chunks that have a free inode.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_fino(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_inode_chunk>>,
) -> c_int {
    guard(|| lookup::<Finobt>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record among an AG's reverse mappings. All owners of a block take `xfslens_iter_overlapping()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_rmap(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_mapping>>,
) -> c_int {
    guard(|| lookup::<Rmap>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record among an AG's reference counts, where all shared records come before all staged ones.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_refcount(
    fs: Option<&xfslens_fs>,
    ag: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_refcount>>,
) -> c_int {
    guard(|| lookup::<Refcount>(&required(fs, "fs")?.0, ag, key, seek, record))
}

/// Finds a record among the extents of a fork, which is an `XFSLENS_FORK_` constant.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_lookup_extent(
    inode: Option<&xfslens_inode>,
    fork: u32,
    key: Option<&xfslens_key>,
    seek: u32,
    record: Option<&mut MaybeUninit<xfslens_extent>>,
) -> c_int {
    guard(|| lookup::<Extents>(xfslens_inode::get(inode)?.extents(fork_of(fork)?)?, 0, key, seek, record))
}

/// Finds the whole extent that maps the block at `offset`. Returns 1 and sets `*record`, or 0 in a hole.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_extent_at(
    inode: Option<&xfslens_inode>,
    fork: u32,
    offset: u64,
    record: Option<&mut MaybeUninit<xfslens_extent>>,
) -> c_int {
    guard(|| {
        let record = required(record, "record")?;
        let (inode, fork) = (xfslens_inode::get(inode)?, fork_of(fork)?);
        let Some(found) = inode.extents(fork)?.extent_at(FileBlock(offset))? else {
            return Ok(inode.confirm_holes(fork).map(|()| 0)?);
        };
        record.write(xfslens_extent::new(found));
        Ok(1)
    })
}
