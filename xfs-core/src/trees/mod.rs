//! A file for each kind of tree: its records, their order, and what makes one valid.

pub(crate) mod extents;
pub(crate) mod free_space;
pub(crate) mod inodes;
pub(crate) mod owner;
pub(crate) mod refcount;
pub(crate) mod rmap;
mod rt_refcount;
mod rt_rmap;

use crate::btree::TreeKind;
use crate::format::features::Feature;
use crate::format::realtime::GroupFile;

/// A kind of tree that realtime groups have as well as AGs.
pub(crate) trait RealtimeTree: TreeKind {
    /// What a filesystem needs to have it.
    const FEATURE: Feature;
    /// The file whose data fork holds the root.
    const FILE: GroupFile;
}
