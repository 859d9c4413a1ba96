//! Point queries straight into the caller's array: one, or many in a call so that their cache misses overlap.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{AgBlock, FileBlock, Point, Rmap, Tree};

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

/// Writes the mappings of `point` from the start of `slots`. Returns their number, which may exceed the room.
#[inline(always)]
fn store_mappings(
    point: Point<'_, Rmap>,
    ag: u32,
    slots: &mut [MaybeUninit<xfslens_mapping>],
) -> Result<usize> {
    let mut count = 0;
    let counter = &mut count;
    // What the closure owns can stay in registers.
    let mut stored = 0;
    point.visit(
        #[inline(always)]
        move |record| {
            if let Some(slot) = slots.get_mut(stored) {
                slot.write(Rmap::export(record, ag));
            }
            stored += 1;
            *counter = stored;
        },
    )?;
    Ok(count)
}

/// Finds the reverse mappings that cover one block, whole and in key order, and returns their number.
///
/// This is the quickest way to ask for one block at a time. A block that is free, or past the end of
/// its AG, has none. It fails with -EOVERFLOW if they exceed `capacity`: `xfslens_iter_overlapping()`
/// takes any number. Unlike other calls, it may have written to `records` when it fails. Once the blocks
/// on its way are cached, it takes no lock and allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_mappings_of(
    fs: Option<&xfslens_fs>,
    ag: u32,
    block: u32,
    records: *mut xfslens_mapping,
    capacity: usize,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let records = unsafe { array_to_fill(records, capacity.min(c_int::MAX as usize), "records")? };
        let point = Rmap::tree(&required(fs, "fs")?.0, ag)?.at(AgBlock(block));
        match store_mappings(point, ag, records)? {
            count if count > records.len() => Err(overflow(xfslens_block { ag, block }, count, capacity)),
            count => Ok(count as c_int),
        }
    })
}

/// Finds the reverse mappings that cover each of `count` blocks, faster than asking for one at a time.
///
/// Returns how many blocks it has answered, from the first on. `ends` has room for `count` numbers.
/// The mappings of `blocks[i]` are whole and in key order in `records`, from `ends[i - 1]` (or 0) up
/// to but not including `ends[i]`. A block that is free, or past the end of its AG, has none.
///
/// It stops before a block that it cannot answer, and fails if that is the first: with -EOVERFLOW if
/// the mappings exceed `capacity`, -EOPNOTSUPP without an rmap tree, -ERANGE if there is no such AG,
/// or as reading did. `xfslens_iter_overlapping()` takes any number of owners. Once the blocks on
/// its way are cached, it takes no lock and allocates nothing.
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
        let outcome = Tree::at_each(
            points,
            #[inline(always)]
            |point| {
                let asked = blocks[answered];
                // Only the first block can fail the call, which must then have written nothing.
                if answered == 0 {
                    expect_room(point, asked, capacity)?;
                }
                let found = store_mappings(point, asked.ag, &mut records[used..])?;
                if found > capacity - used {
                    return Err(overflow(asked, found, capacity));
                }
                used += found;
                ends[answered].write(used);
                answered += 1;
                Ok(())
            },
        );
        conclude(answered, outcome.and(treeless))
    })
}

#[inline(never)]
fn expect_room(point: Point<'_, Rmap>, asked: xfslens_block, capacity: usize) -> Result<()> {
    let mut count = 0;
    point.visit(|_| count += 1)?;
    if count > capacity { Err(overflow(asked, count, capacity)) } else { Ok(()) }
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
/// fails if that is the first.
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
        let outcome = Tree::at_each(
            offsets[..count.min(MAX_QUESTIONS)].iter().map(|&offset| (tree, FileBlock(offset))),
            #[inline(always)]
            |point| {
                let (slot, mut is_hole) = (&mut records[answered], true);
                point.visit(
                    #[inline(always)]
                    |extent| {
                        slot.write(xfslens_extent::new(extent));
                        is_hole = false;
                    },
                )?;
                if is_hole {
                    holes.clone()?;
                    slot.write(xfslens_extent::default());
                }
                answered += 1;
                Ok(())
            },
        );
        conclude(answered, outcome)
    })
}
