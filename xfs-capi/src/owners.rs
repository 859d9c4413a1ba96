//! Who owns these blocks?

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::Arc;

use xfs_core::{Caveats, Filesystem, OwnerIndex};

use crate::address::{block_set, xfslens_range};
use crate::boundary::{array, give, required};
use crate::error::{free, guard};
use crate::iter::{listing, xfslens_iter};
use crate::mapping::xfslens_mapping;
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// The owners of every block, in memory.
pub struct xfslens_owner_index {
    fs: Arc<Filesystem>,
    index: OwnerIndex,
    caveats: Caveats,
}

/// Lists every mapping of the blocks in `count` ranges, for `xfslens_next_mappings()`.
///
/// The ranges may overlap and come in any order. The mappings are clipped to them, come in disk
/// order, and include free space. The rmap trees answer where they exist and are sound. Elsewhere,
/// and for realtime blocks, one pass over all inodes does: so ask about many blocks at once, or
/// build an index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_owners(
    fs: Option<&xfslens_fs>,
    ranges: *const xfslens_range,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let (ranges, mut monitor) = unsafe { (array(ranges, count, "ranges")?, monitor_of(monitor)?) };
        let fs = &required(fs, "fs")?.0;
        let (blocks, outside) = block_set(fs, ranges)?;
        let mut caveats = Caveats::default();
        let iter = xfslens_iter::borrowing(fs, |fs| {
            let scan;
            (scan, caveats) = fs.scan_owners(&blocks, &mut monitor)?.into_parts();
            Ok(listing(scan, |mapping, _| xfslens_mapping::new(mapping)))
        })?;
        Ok(iter.with(&caveats).with(&outside))
    };
    guard(|| give(iter, "iter", ask))
}

/// Collects the owners of all blocks, to answer many questions without reading again.
///
/// It takes about 60 bytes a mapping. Every answer from it has the gaps and warnings of this pass.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_owner_index_new(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    index: Option<&mut MaybeUninit<Box<xfslens_owner_index>>>,
) -> c_int {
    let build = || {
        let fs = Arc::clone(&required(fs, "fs")?.0);
        // SAFETY: the header's contract.
        let (index, caveats) = fs.owner_index(&mut unsafe { monitor_of(monitor) }?)?.into_parts();
        Ok(Box::new(xfslens_owner_index { fs, index, caveats }))
    };
    guard(|| give(index, "index", build))
}

/// Answers as `xfslens_owners()` would.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_owner_index_owners(
    index: Option<&xfslens_owner_index>,
    ranges: *const xfslens_range,
    count: usize,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        let xfslens_owner_index { fs, index, caveats } = required(index, "index")?;
        // SAFETY: the header's contract.
        let (blocks, outside) = block_set(fs, unsafe { array(ranges, count, "ranges") }?)?;
        let found = xfslens_iter::over(index.owners(&blocks)?, |mapping, _| xfslens_mapping::new(mapping));
        Ok(found.with(caveats).with(&outside))
    };
    guard(|| give(iter, "iter", ask))
}

/// Frees an index.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_owner_index_free(index: Option<Box<xfslens_owner_index>>) {
    free(index);
}
