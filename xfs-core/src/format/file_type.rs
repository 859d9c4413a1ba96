//! File types, decoded from an inode's `di_mode` or from a directory entry's ftype (`XFS_DIR3_FT_*`).

/// What an inode is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FileType {
    /// A regular file.
    File,
    /// A directory.
    Dir,
    /// A character device.
    Char,
    /// A block device.
    Block,
    /// A named pipe.
    Fifo,
    /// A socket.
    Socket,
    /// A symbolic link.
    Symlink,
}

impl FileType {
    /// The word that `xfslens ls` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Dir => "dir",
            Self::Char => "char",
            Self::Block => "block",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::Symlink => "symlink",
        }
    }

    /// The type is the value of the mode's top four bits, not any one of them.
    #[inline]
    pub(crate) fn from_mode(mode: u16) -> Option<Self> {
        Some(match mode >> 12 {
            0o01 => Self::Fifo,
            0o02 => Self::Char,
            0o04 => Self::Dir,
            0o06 => Self::Block,
            0o10 => Self::File,
            0o12 => Self::Symlink,
            0o14 => Self::Socket,
            _ => return None,
        })
    }

    /// `None` for "unknown" and for the whiteouts of overlay filesystems.
    #[inline]
    pub(crate) fn from_entry(code: u8) -> Option<Self> {
        let by_code =
            [Self::File, Self::Dir, Self::Char, Self::Block, Self::Fifo, Self::Socket, Self::Symlink];
        by_code.get(usize::from(code).checked_sub(1)?).copied()
    }
}
