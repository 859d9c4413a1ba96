//! [`Metadata`]: the dinode's fields in the form that `stat` gives them.

use super::inode::Inode;
use crate::addr::Ino;
use crate::format::bytes::{Be32, view};
use crate::format::file_type::FileType;
use crate::format::inode::{FLAG2_REFLINK, Fork, Timestamp};

/// Bits of an on-disk device number that hold the minor.
const MINOR_BITS: u32 = 18;

/// The fixed fields of an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// Its number.
    pub ino: Ino,
    /// What it is.
    pub file_type: FileType,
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
    /// Its length in bytes.
    pub size: u64,
    /// Filesystem blocks that it holds: both forks and their trees, shared or not.
    pub blocks: u64,
    /// The last access.
    pub atime: Timestamp,
    /// The last change of its contents.
    pub mtime: Timestamp,
    /// The last change of the inode.
    pub ctime: Timestamp,
    /// Its creation, which v4 does not record.
    pub crtime: Option<Timestamp>,
    /// The major and minor number of a device.
    pub device: Option<(u32, u32)>,
    /// Whether its data lies in the realtime section.
    pub realtime: bool,
    /// Whether it may share blocks. The flag can outlast the sharing.
    pub reflink: bool,
}

impl Inode<'_> {
    /// Its fixed fields.
    pub fn metadata(&self) -> Metadata {
        let core = self.core();
        let is_device = matches!(self.file_type(), FileType::Char | FileType::Block);
        let device = view::<Be32>(self.fork_bytes(Fork::Data), 0).ok().filter(|_| is_device);
        Metadata {
            ino: self.ino(),
            file_type: self.file_type(),
            mode: core.mode.get().into(),
            uid: core.uid.get(),
            gid: core.gid.get(),
            project: core.project(self.geometry()),
            nlink: core.link_count(),
            generation: core.generation.get(),
            size: self.size(),
            blocks: core.nblocks.get(),
            atime: core.timestamp(core.atime),
            mtime: core.timestamp(core.mtime),
            ctime: core.timestamp(core.ctime),
            crtime: (core.version >= 3).then(|| core.timestamp(core.crtime)),
            device: device.map(|number| (number.get() >> MINOR_BITS, number.get() & ((1 << MINOR_BITS) - 1))),
            realtime: self.is_realtime(),
            reflink: core.has_flag2(FLAG2_REFLINK),
        }
    }
}
