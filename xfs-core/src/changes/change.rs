//! The question and the rows of its answer.

use crate::addr::Ino;
use crate::device::ByteRanges;
use crate::format::file_type::FileType;

/// How [`Filesystem::changes`](crate::Filesystem::changes) compares.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct ChangeOptions {
    pub(super) ranges: bool,
    pub(super) all_contents: bool,
}

impl ChangeOptions {
    /// No ranges, and contents only where an inode has changed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fills in [`Change::ranges`]. Otherwise a file is read only up to its first difference.
    pub fn ranges(self, ranges: bool) -> Self {
        Self { ranges, ..self }
    }

    /// Compares every file and directory, even if its inode has not changed.
    pub fn all_contents(self, all_contents: bool) -> Self {
        Self { all_contents, ..self }
    }
}

/// What happened to a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ChangeKind {
    /// Only the old state has it. A name that passed to another file is removed, and then added or renamed to.
    Removed,
    /// Only the new state has it: a new file, or a further hard link.
    Added,
    /// The same file had another name or directory. It may have [`Change::differences`] too.
    Renamed,
    /// The contents differ. Never said of a directory.
    Modified,
    /// The contents are equal, and something else of [`Differences`] is not.
    Metadata,
}

impl ChangeKind {
    /// The word that `xfslens changes` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Added => "added",
            Self::Renamed => "renamed",
            Self::Modified => "modified",
            Self::Metadata => "metadata",
        }
    }
}

/// How the two states of one inode differ. Its `atime`, its `ctime` and the place of its blocks do not count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Differences {
    /// A file's bytes or size, a symlink's target, or a device's number.
    pub contents: bool,
    /// The permissions.
    pub mode: bool,
    /// The user, the group or the project.
    pub owner: bool,
    /// The time of the last modification.
    pub mtime: bool,
    /// The number of hard links, of anything but a directory.
    pub nlink: bool,
    /// What `chattr` sets, and the extent size hints.
    pub flags: bool,
    /// The extended attributes, ACLs among them.
    pub xattrs: bool,
}

impl Differences {
    pub(super) fn any(self) -> bool {
        self != Self::default()
    }
}

/// One name that changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// What happened.
    pub kind: ChangeKind,
    /// The path in the new state, or in the old one if it was removed.
    pub path: Vec<u8>,
    /// The path in the old state, if it was renamed.
    pub from: Option<Vec<u8>>,
    /// The inode that it names.
    pub ino: Ino,
    /// What that is.
    pub file_type: FileType,
    /// How the inode differs. Nothing, for a name that was added or removed.
    pub differences: Differences,
    /// What a backup must copy, in whole blocks: with [`ChangeOptions::ranges`], for each regular file of the new state.
    ///
    /// The old file, cut or extended to `size`, equals the new one outside these. An added name starts from nothing.
    pub ranges: Option<ByteRanges>,
    /// Its length in bytes, in the state that `path` belongs to.
    pub size: u64,
    /// Whether something could not be read, and is presumed to differ. The answer then has a gap.
    pub uncertain: bool,
}
