//! An inode's `stat` fields and extended attributes in FUSE's form, showing what the kernel's XFS would.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{FileAttr, INodeNo};
use xfs_core::{FileType, Ino, Inode, Metadata, Result, Timestamp, Xattr};

/// `st_blocks` counts these.
const SECTOR: u64 = 512;

pub fn file_attr(metadata: &Metadata, block_size: u32) -> FileAttr {
    let (major, minor) = metadata.device.unwrap_or_default();
    FileAttr {
        ino: INodeNo(metadata.ino.0),
        size: metadata.size,
        blocks: metadata.blocks.saturating_mul(u64::from(block_size) / SECTOR),
        atime: time(metadata.atime),
        mtime: time(metadata.mtime),
        ctime: time(metadata.ctime),
        crtime: metadata.crtime.map_or(UNIX_EPOCH, time),
        kind: kind(metadata.file_type),
        perm: (metadata.mode & 0o7777) as u16,
        nlink: metadata.nlink,
        uid: metadata.uid,
        gid: metadata.gid,
        // The kernel's `new_encode_dev`.
        rdev: minor & 0xff | (major & 0xfff) << 8 | (minor & !0xff) << 12,
        blksize: block_size,
        flags: 0,
    }
}

/// Stands in a listing for an inode that was not read.
pub fn placeholder(ino: Ino, file_type: Option<FileType>) -> FileAttr {
    FileAttr {
        ino: INodeNo(ino.0),
        size: 0,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        kind: kind(file_type.unwrap_or(FileType::File)),
        perm: 0,
        nlink: 1,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: 0,
        flags: 0,
    }
}

pub fn time(time: Timestamp) -> SystemTime {
    let seconds = Duration::from_secs(time.seconds.unsigned_abs());
    let second = if time.seconds < 0 { UNIX_EPOCH - seconds } else { UNIX_EPOCH + seconds };
    second + Duration::from_nanos(time.nanoseconds.into())
}

fn kind(file_type: FileType) -> fuser::FileType {
    match file_type {
        FileType::File => fuser::FileType::RegularFile,
        FileType::Dir => fuser::FileType::Directory,
        FileType::Char => fuser::FileType::CharDevice,
        FileType::Block => fuser::FileType::BlockDevice,
        FileType::Fifo => fuser::FileType::NamedPipe,
        FileType::Socket => fuser::FileType::Socket,
        FileType::Symlink => fuser::FileType::Symlink,
    }
}

/// An inode's attributes, in which an ACL has two names: the one on disk, and Linux's.
pub struct Xattrs {
    pub readable: Vec<Xattr>,
    /// An error if some could not be read.
    pub all_read: Result<()>,
}

impl Xattrs {
    pub fn of(inode: &Inode<'_>) -> Self {
        let mut readable = Vec::new();
        let add = |xattr: Result<Xattr>| {
            let xattr = xattr?;
            readable.extend(xattr.to_posix_acl()?);
            readable.push(xattr);
            Ok(())
        };
        let all_read =
            inode.xattrs().and_then(|xattrs| xattrs.map(add).collect::<Vec<_>>().into_iter().collect());
        Self { readable, all_read }
    }
}
