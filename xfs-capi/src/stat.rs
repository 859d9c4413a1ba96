//! The fixed fields of an inode.

use std::ffi::c_char;

use xfs_core::{FileType, Inode, Metadata, Timestamp};

use crate::boundary::{Constants, flag};

/// A directory entry that does not record the type.
pub const XFSLENS_TYPE_UNKNOWN: u32 = 0;
/// A regular file.
pub const XFSLENS_TYPE_FILE: u32 = 1;
/// A directory.
pub const XFSLENS_TYPE_DIR: u32 = 2;
/// A character device.
pub const XFSLENS_TYPE_CHAR: u32 = 3;
/// A block device.
pub const XFSLENS_TYPE_BLOCK: u32 = 4;
/// A named pipe.
pub const XFSLENS_TYPE_FIFO: u32 = 5;
/// A socket.
pub const XFSLENS_TYPE_SOCKET: u32 = 6;
/// A symbolic link.
pub const XFSLENS_TYPE_SYMLINK: u32 = 7;

pub(crate) static FILE_TYPES: Constants<u32, FileType> = Constants::new(&[
    (XFSLENS_TYPE_FILE, FileType::File),
    (XFSLENS_TYPE_DIR, FileType::Dir),
    (XFSLENS_TYPE_CHAR, FileType::Char),
    (XFSLENS_TYPE_BLOCK, FileType::Block),
    (XFSLENS_TYPE_FIFO, FileType::Fifo),
    (XFSLENS_TYPE_SOCKET, FileType::Socket),
    (XFSLENS_TYPE_SYMLINK, FileType::Symlink),
]);

/// The inode's data lies in the realtime section.
pub const XFSLENS_STAT_REALTIME: u32 = 1 << 0;
/// The inode may share blocks. The flag can outlast the sharing.
pub const XFSLENS_STAT_REFLINK: u32 = 1 << 1;
/// `crtime` is known, which it is not on v4.
pub const XFSLENS_STAT_CRTIME: u32 = 1 << 2;

/// A moment, relative to the start of 1970 in UTC.
#[repr(C)]
#[derive(Default)]
pub struct xfslens_timestamp {
    /// Whole seconds, rounded towards the past.
    pub seconds: i64,
    /// Nanoseconds after that second.
    pub nanoseconds: u32,
    /// Zero.
    pub reserved: u32,
}

impl xfslens_timestamp {
    pub(crate) fn new(Timestamp { seconds, nanoseconds }: Timestamp) -> Self {
        Self { seconds, nanoseconds, reserved: 0 }
    }
}

/// The fixed fields of an inode.
#[repr(C)]
pub struct xfslens_stat {
    /// Its number.
    pub ino: u64,
    /// Its length in bytes.
    pub size: u64,
    /// Filesystem blocks that it holds: both forks and their trees, shared or not.
    pub blocks: u64,
    /// An `XFSLENS_TYPE_` constant.
    pub r#type: u32,
    /// Type and permissions, as in `st_mode`.
    pub mode: u32,
    /// The owning user.
    pub uid: u32,
    /// The owning group.
    pub gid: u32,
    /// The project, for quotas.
    pub project: u32,
    /// The number of names that it has.
    pub nlink: u32,
    /// Tells it from earlier inodes with the same number.
    pub generation: u32,
    /// `XFSLENS_STAT_` flags.
    pub flags: u32,
    /// The major number of a device, or 0.
    pub device_major: u32,
    /// The minor number of a device, or 0.
    pub device_minor: u32,
    /// The last access.
    pub atime: xfslens_timestamp,
    /// The last change of its contents.
    pub mtime: xfslens_timestamp,
    /// The last change of the inode.
    pub ctime: xfslens_timestamp,
    /// Its creation, with `XFSLENS_STAT_CRTIME`.
    pub crtime: xfslens_timestamp,
    /// Zero.
    pub reserved: [u64; 7],
}

impl xfslens_stat {
    pub(crate) fn new(inode: &Inode<'_>) -> Self {
        Self::of(inode.metadata())
    }

    pub(crate) fn of(fields: Metadata) -> Self {
        let (device_major, device_minor) = fields.device.unwrap_or_default();
        Self {
            ino: fields.ino.0,
            size: fields.size,
            blocks: fields.blocks,
            r#type: FILE_TYPES.number(fields.file_type),
            mode: fields.mode,
            uid: fields.uid,
            gid: fields.gid,
            project: fields.project,
            nlink: fields.nlink,
            generation: fields.generation,
            flags: flag(fields.realtime, XFSLENS_STAT_REALTIME)
                | flag(fields.reflink, XFSLENS_STAT_REFLINK)
                | flag(fields.crtime.is_some(), XFSLENS_STAT_CRTIME),
            device_major,
            device_minor,
            atime: xfslens_timestamp::new(fields.atime),
            mtime: xfslens_timestamp::new(fields.mtime),
            ctime: xfslens_timestamp::new(fields.ctime),
            crtime: fields.crtime.map(xfslens_timestamp::new).unwrap_or_default(),
            reserved: [0; 7],
        }
    }
}

/// What `xfslens ls` calls an `XFSLENS_TYPE_` constant, such as "dir". NULL if the type is unknown.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_type_name(r#type: u32) -> *const c_char {
    FILE_TYPES.name(r#type, FileType::name)
}
