//! Many lookups in one call, which lets their cache misses overlap.

use std::ffi::c_int;

use xfs_core::{AgBlock, FileBlock, Rmap, Tree};

use super::kind::Kind;
use super::records::xfslens_extent;
use crate::boundary::{Failure, Result, array, array_to_fill, required};
use crate::error::guard;
use crate::inode::{fork_of, xfslens_inode};
use crate::mapping::xfslens_mapping;
use crate::open::xfslens_fs;

/// One block of the data device.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_block {
    /// Its AG.
    pub ag: u32,
    /// Its number within the AG.
    pub block: u32,
}

/// The number answered is returned as an int.
const MAX_QUESTIONS: usize = c_int::MAX as usize;

/// A failure is reported by the call that starts with its question, so that the answers before it are not lost.
fn conclude(answered: usize, outcome: Result<()>) -> Result<c_int> {
    if answered == 0 { outcome.map(|()| 0) } else { Ok(answered as c_int) }
}

/// Finds the reverse mappings that cover each of `count` blocks, faster than asking for one at a time.
///
/// Returns how many blocks it has answered, from the first on. `ends` has room for `count` numbers.
/// The mappings of `blocks[i]` are whole and in key order in `records`, from `ends[i - 1]` (or 0) up
/// to but not including `ends[i]`. A block that is free, or past the end of its AG, has none.
///
/// It stops before a block that it cannot answer, and fails if that is the first: with -EOVERFLOW if
/// the mappings exceed `capacity`, -EOPNOTSUPP without an rmap tree, -ERANGE if there is no such AG,
/// or as reading did. `xfslens_iter_overlapping()` takes any number of owners, and unlike this
/// function allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_mappings_at(
    fs: Option<&xfslens_fs>,
    blocks: *const xfslens_block,
    count: usize,
    ends: *mut usize,
    records: *mut xfslens_mapping,
    capacity: usize,
) -> c_int {
    guard(|| {
        let fs = &required(fs, "fs")?.0;
        // SAFETY: the header's contract.
        let (blocks, ends, records) = unsafe {
            let blocks = array(blocks, count, "blocks")?;
            (blocks, array_to_fill(ends, count, "ends")?, array_to_fill(records, capacity, "records")?)
        };
        let mut treeless = Ok(());
        let points = blocks[..count.min(MAX_QUESTIONS)].iter().map_while(|asked| {
            let tree = Rmap::tree(fs, asked.ag).map_err(|error| treeless = Err(error.into()));
            Some((tree.ok()?, AgBlock(asked.block)))
        });
        let (mut answered, mut used) = (0, 0);
        let outcome = Tree::covering(
            points,
            #[inline(always)]
            |found| {
                let asked = blocks[answered];
                let slots = records[used..]
                    .get_mut(..found.len())
                    .ok_or_else(|| overflow(asked, found.len(), capacity))?;
                for (slot, &record) in slots.iter_mut().zip(found) {
                    slot.write(Rmap::export(record, asked.ag));
                }
                used += found.len();
                ends[answered].write(used);
                answered += 1;
                Ok(())
            },
        );
        conclude(answered, outcome.and(treeless))
    })
}

#[cold]
fn overflow(xfslens_block { ag, block }: xfslens_block, count: usize, capacity: usize) -> Failure {
    let message = format_args!("block {block} of AG {ag} has {count} mappings, and `capacity` is {capacity}");
    Failure::new(libc::EOVERFLOW, message)
}

/// Does what `xfslens_extent_at()` does for each of `count` offsets, and is faster for a fragmented file.
///
/// Returns how many of the offsets, from the first on, it has answered: `records[i]` is for
/// `offsets[i]`, and all zero in a hole. It stops before an offset whose extent cannot be read, and
/// fails if that is the first. Unlike `xfslens_extent_at()`, it allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_extents_at(
    inode: Option<&xfslens_inode>,
    fork: u32,
    offsets: *const u64,
    count: usize,
    records: *mut xfslens_extent,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (offsets, records) =
            unsafe { (array(offsets, count, "offsets")?, array_to_fill(records, count, "records")?) };
        let (inode, fork) = (xfslens_inode::get(inode)?, fork_of(fork)?);
        let (tree, holes) = (inode.extents(fork)?, inode.confirm_holes(fork));
        let mut answered = 0;
        let outcome = Tree::covering(
            offsets[..count.min(MAX_QUESTIONS)].iter().map(|&offset| (tree, FileBlock(offset))),
            #[inline(always)]
            |found| {
                if let Err(doubt) = &holes
                    && found.is_empty()
                {
                    return Err(doubt.clone().into());
                }
                records[answered].write(found.first().copied().map(xfslens_extent::new).unwrap_or_default());
                answered += 1;
                Ok(())
            },
        );
        conclude(answered, outcome)
    })
}
