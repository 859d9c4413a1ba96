//! A cache of checks that large files and directories have passed. `extent_map/` and `lookup.rs` make a full
//! pass over an inode before they trust a hole or a miss; this keeps that from being repeated each time the
//! inode is opened.

/// Something that takes a pass over all of an inode's metadata to establish.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fact {
    /// Its forks hold as many blocks as `di_nblocks` says.
    AllBlocksMapped,
    /// Its dabtree leads to every entry.
    AllNamesIndexed,
}
