//! What has been confirmed of large files and directories, so that opening one again does not repeat the work.

/// Something that takes a pass over all of an inode's metadata to establish.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fact {
    /// Its forks hold as many blocks as it counts.
    AllBlocksMapped,
    /// Its hash index leads to every entry.
    AllNamesIndexed,
}
