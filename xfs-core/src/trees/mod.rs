//! A file for each kind of tree: its records, their order, and what makes one valid.

pub(crate) mod extents;
pub(crate) mod free_space;
pub(crate) mod inodes;
pub(crate) mod owner;
pub(crate) mod realtime;
pub(crate) mod refcount;
pub(crate) mod rmap;
