//! Thin provisioning: volumes whose blocks a pool hands out as they are first written.
//!
//! A pool is two hidden volumes, one of data blocks and one of metadata. The metadata has a B-tree from each
//! thin volume's device number to the root of another B-tree, which maps the volume's blocks to data blocks.
//! A snapshot starts as a second reference to such a root, so volumes share both nodes and data blocks.

mod btree;
mod pool;
mod reverse;
mod volume;

pub(super) use pool::Pool;
pub(super) use volume::ThinVolume;
