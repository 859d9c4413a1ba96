//! The kernel's structures and the calls that fill them. This is the crate's only unsafe code.

#![allow(unsafe_code)]

mod vfs;
mod xfs;

pub use vfs::{FiemapBuffer, FileExtent, Fsmap, FsmapBuffer, is_realtime};
pub use xfs::{
    Bulkstat, FsGeometry, ag_geometry, available_blocks, bulkstat, fs_geometry, is_in_use, reserve_pool,
    visit_fork,
};

/// A request, followed by room for `N` records of its answer.
#[repr(C)]
struct Page<Head, Record, const N: usize> {
    head: Head,
    records: [Record; N],
}

impl<Head: Default, Record: Copy + Default, const N: usize> Default for Page<Head, Record, N> {
    fn default() -> Self {
        Self { head: Head::default(), records: [Record::default(); N] }
    }
}
