//! A mounted XFS: finding it from any path on it, and what every question needs to know about it.

use std::fs::{self, File, Metadata};
use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::CWD;
use xfs_core::{AgBlock, AgNumber, BlockAddr, Error, ErrorKind, Ino, Result, for_live};

use crate::disk::BlockDevice;
use crate::ioctl::{FsGeometry, fs_geometry};
use crate::mount_table::{MountTable, is_root};
use crate::walk::{Miss, Walker, open_at};

const XFS_MAGIC: u32 = u32::from_be_bytes(*b"XFSB");

/// How a [`Mount`] may go about its work.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct OpenOptions {
    threads: usize,
    no_rmap: bool,
}

/// The shape of a mounted filesystem. The fields are those of [`xfs_core::Geometry`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// Bytes in a filesystem block.
    pub block_size: u32,
    /// Blocks on the data device.
    pub blocks: u64,
    /// The number of allocation groups.
    pub ag_count: u32,
    /// Blocks in each AG but the last, which may be shorter.
    pub ag_blocks: u32,
}

/// A mounted XFS. Threads may share it. It holds a directory open, so the filesystem is busy while it exists.
#[derive(Debug)]
pub struct Mount {
    pub(crate) device: u64,
    pub(crate) raw: FsGeometry,
    pub(crate) threads: usize,
    pub(crate) no_rmap: bool,
    /// The filesystem's root if that is mounted anywhere, and otherwise as near to it as the first path leads.
    pub(crate) top: PathBuf,
    /// For the ioctls that concern the whole filesystem.
    any_file: File,
}

impl OpenOptions {
    /// All cores, and GETFSMAP where the kernel allows it.
    pub fn new() -> Self {
        Self::default()
    }

    /// The threads that read the files' extents. 0 is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Finds the owners of blocks by a walk, even where GETFSMAP would name them.
    pub fn no_rmap(self, no_rmap: bool) -> Self {
        Self { no_rmap, ..self }
    }

    /// The filesystem that holds `path`, whose last part is not followed, or that is mounted from the block
    /// device at `path`. [`ErrorKind::NotXfs`] if that is no XFS.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Mount> {
        let (path, metadata) = (path.as_ref(), examine(path.as_ref())?);
        let failed = |cause: io::Error| cannot("examine", path, cause);
        let openable = if metadata.is_dir() || metadata.is_file() { path } else { parent_of(path) };
        if rustix::fs::statfs(openable).map_err(|cause| failed(cause.into()))?.f_type as u32 != XFS_MAGIC {
            let not_xfs =
                |what| for_live::error(ErrorKind::NotXfs, format_args!("{} is not {what}", path.display()));
            if !metadata.file_type().is_block_device() {
                return Err(not_xfs("on a mounted XFS"));
            }
            let mounts = MountTable::read();
            return self.open(mounts.root_of(metadata.rdev()).ok_or_else(|| not_xfs("a mounted XFS"))?);
        }
        let absolute = fs::canonicalize(openable).map_err(failed)?;
        let device = fs::metadata(&absolute).map_err(failed)?.dev();
        let on_device = |above: &&Path| fs::metadata(above).is_ok_and(|above| above.dev() == device);
        let mut top = absolute.ancestors().take_while(on_device).last().unwrap_or(&absolute).to_owned();
        if !is_root(&top, device) {
            top = MountTable::read().root_of(device).map_or(top, Path::to_owned);
        }
        let mut on_the_way = absolute.ancestors().take_while(on_device);
        let any_file = open_at(CWD, &top)
            .or_else(|refusal| on_the_way.find_map(|path| open_at(CWD, path).ok()).ok_or(refusal))
            .map_err(failed)?;
        let raw = fs_geometry(any_file.as_fd()).map_err(|cause| failed(cause.into()))?;
        let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let threads = if self.threads == 0 { all_cores() } else { self.threads };
        Ok(Mount { device, raw, threads, no_rmap: self.no_rmap, top, any_file })
    }
}

impl Mount {
    /// The filesystem that holds `path`, with the default [`OpenOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }

    /// Its shape when it was opened.
    pub fn geometry(&self) -> Geometry {
        let FsGeometry { blocksize, datablocks, agcount, agblocks, .. } = self.raw;
        Geometry { block_size: blocksize, blocks: datablocks, ag_count: agcount, ag_blocks: agblocks }
    }

    /// Its data device. `None` where sysfs is not mounted.
    pub fn device(&self) -> Option<BlockDevice> {
        BlockDevice::of(self.device)
    }

    pub(crate) fn fd(&self) -> BorrowedFd<'_> {
        self.any_file.as_fd()
    }

    pub(crate) fn block_size(&self) -> u64 {
        self.raw.blocksize.into()
    }

    pub(crate) fn walker(&self) -> Walker {
        Walker::new(self.device, MountTable::read().names().collect())
    }

    /// What a walk from the top cannot reach, if anything.
    pub(crate) fn hidden_part(&self) -> Option<Miss> {
        let cause = "only a part of its filesystem is mounted there";
        (!is_root(&self.top, self.device)).then(|| Miss(self.top.join(".."), io::Error::other(cause)))
    }

    /// What `path` is, once it is known to be on this filesystem.
    pub(crate) fn examine(&self, path: &Path) -> Result<Metadata> {
        let metadata = examine(path)?;
        if metadata.dev() == self.device {
            return Ok(metadata);
        }
        let message = format_args!("{} is not on the filesystem at {}", path.display(), self.top.display());
        Err(for_live::error(ErrorKind::InvalidInput, message))
    }

    /// Writes out what is pending. A clone that was written to gives up its old blocks only then.
    pub(crate) fn flush(&self) -> Result<()> {
        rustix::fs::syncfs(&self.any_file).map_err(|cause| self.refused("flush", cause))
    }

    /// An ioctl on the whole filesystem has failed.
    pub(crate) fn refused(&self, action: &str, cause: rustix::io::Errno) -> Error {
        cannot(action, &self.top, cause.into())
    }

    /// The blocks of an AG, counted from the start of the device.
    pub(crate) fn ag_span(&self, ag: u32) -> Range<u64> {
        let start = u64::from(ag) * u64::from(self.raw.agblocks);
        start..self.raw.datablocks.min(start + u64::from(self.raw.agblocks))
    }

    /// The address of a block that is counted from the start of the device.
    pub(crate) fn address(&self, block: u64) -> BlockAddr {
        let ag_blocks = u64::from(self.raw.agblocks);
        BlockAddr::Data(AgNumber((block / ag_blocks) as u32), AgBlock((block % ag_blocks) as u32))
    }

    /// The bits of an fsblock that count within its AG.
    fn ag_block_bits(&self) -> u32 {
        self.raw.agblocks.next_power_of_two().ilog2()
    }

    fn block_of_fsblock(&self, fsblock: u64) -> u64 {
        let bits = self.ag_block_bits();
        (fsblock >> bits) * u64::from(self.raw.agblocks) + (fsblock & ((1 << bits) - 1))
    }

    /// The blocks of the internal log, if there is one.
    pub(crate) fn log_span(&self) -> Range<u64> {
        let start = self.block_of_fsblock(self.raw.logstart);
        start..start + if start == 0 { 0 } else { self.raw.logblocks.into() }
    }

    /// The blocks that the four header sectors take at the start of each AG.
    pub(crate) fn header_blocks(&self) -> u64 {
        (4 * u64::from(self.raw.sectsize)).div_ceil(self.block_size())
    }

    pub(crate) fn inodes_per_block(&self) -> u64 {
        (self.raw.blocksize / self.raw.inodesize).into()
    }

    /// The block that holds an inode.
    pub(crate) fn block_of(&self, ino: Ino) -> u64 {
        self.block_of_fsblock(ino.0 / self.inodes_per_block())
    }

    /// The number that the first inode in `block` has, or would have.
    pub(crate) fn first_ino_in(&self, block: u64) -> Ino {
        let ag_blocks = u64::from(self.raw.agblocks);
        Ino((((block / ag_blocks) << self.ag_block_bits()) | (block % ag_blocks)) * self.inodes_per_block())
    }
}

/// The directory that holds `path`.
pub fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Reads as "cannot read /a/b: No such file or directory".
pub fn cannot(action: &str, path: &Path, cause: io::Error) -> Error {
    for_live::io_error(format_args!("cannot {action} {}", path.display()), cause)
}

fn examine(path: &Path) -> Result<Metadata> {
    fs::symlink_metadata(path).map_err(|cause| cannot("read", path, cause))
}
