//! What there is to know about the library, and about a filesystem as a whole.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Filesystem, LogState};

use crate::boundary::{Constants, flag, give, required};
use crate::error::guard;
use crate::features::FEATURES;
use crate::iter::{xfslens_iter, xfslens_warning};
use crate::open::xfslens_fs;

/// The log is on a device that was not given, or cannot be understood.
pub const XFSLENS_LOG_UNKNOWN: c_int = 0;
/// The filesystem was unmounted cleanly.
pub const XFSLENS_LOG_CLEAN: c_int = 1;
/// The log holds changes that have not all reached their places.
pub const XFSLENS_LOG_DIRTY: c_int = 2;

static LOG_STATES: Constants<c_int, LogState> = Constants::new(&[
    (XFSLENS_LOG_UNKNOWN, LogState::Unknown),
    (XFSLENS_LOG_CLEAN, LogState::Clean),
    (XFSLENS_LOG_DIRTY, LogState::Dirty),
]);

/// The image is a metadump, which holds no file contents.
pub const XFSLENS_INFO_METADUMP: u32 = 1 << 0;
/// The metadump says that its names and attribute values are not the real ones.
pub const XFSLENS_INFO_OBFUSCATED: u32 = 1 << 1;
/// The log is dirty and was replayed in memory, so answers are those of a mount.
pub const XFSLENS_INFO_REPLAYED: u32 = 1 << 2;
/// It lies in an array, a logical volume or a virtual disk. `offset` and `image_size` are then of that volume.
pub const XFSLENS_INFO_IN_VOLUME: u32 = 1 << 3;

/// A filesystem's sizes, identity and features, and where it was found.
#[repr(C)]
pub struct xfslens_info {
    /// The format version: 4 or 5.
    pub version: u32,
    /// Bytes in a filesystem block.
    pub block_size: u32,
    /// Bytes in a sector.
    pub sector_size: u32,
    /// Bytes in an inode.
    pub inode_size: u32,
    /// The number of allocation groups.
    pub ag_count: u32,
    /// Blocks in each AG but the last, which may be shorter.
    pub ag_blocks: u32,
    /// Blocks on the data device.
    pub blocks: u64,
    /// Blocks in the realtime section; 0 without one.
    pub realtime_blocks: u64,
    /// `XFSLENS_FEATURE_` flags.
    pub features: u64,
    /// The UUID that blkid shows.
    pub uuid: [u8; 16],
    /// The label, which ends in a NUL.
    pub label: [c_char; 16],
    /// The byte of the image at which the filesystem starts.
    pub offset: u64,
    /// The length of the image in bytes. For a metadump, that of the filesystem which it stands for.
    pub image_size: u64,
    /// The partition that holds the filesystem, or 0 if it was not found through a table.
    pub partition: u32,
    /// The AG whose superblock is in use: 0, unless that one is destroyed.
    pub superblock_ag: u32,
    /// `XFSLENS_INFO_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 25],
}

impl xfslens_info {
    fn new(fs: &Filesystem) -> Self {
        let (geometry, origin) = (fs.geometry(), fs.origin());
        let mut label = [0; 16];
        label[..15].iter_mut().zip(&geometry.label).for_each(|(to, &from)| *to = from as c_char);
        Self {
            version: geometry.version.into(),
            block_size: geometry.block_size,
            sector_size: geometry.sector_size,
            inode_size: geometry.inode_size,
            ag_count: geometry.ag_count,
            ag_blocks: geometry.ag_blocks,
            blocks: geometry.blocks,
            realtime_blocks: geometry.realtime_blocks,
            features: geometry.features.iter().map(|feature| FEATURES.number(feature)).sum(),
            uuid: geometry.uuid.0,
            label,
            offset: origin.offset,
            image_size: origin.image_size,
            partition: origin.partition.unwrap_or(0),
            superblock_ag: origin.superblock_ag.0,
            flags: flag(origin.metadump, XFSLENS_INFO_METADUMP)
                | flag(origin.obfuscated, XFSLENS_INFO_OBFUSCATED)
                | flag(fs.replayed(), XFSLENS_INFO_REPLAYED)
                | flag(fs.volume().is_some(), XFSLENS_INFO_IN_VOLUME),
            reserved: [0; 25],
        }
    }
}

/// The release of the library that is running, such as "1.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Describes a filesystem. Reads nothing.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_get_info(
    fs: Option<&xfslens_fs>,
    info: Option<&mut MaybeUninit<xfslens_info>>,
) -> c_int {
    guard(|| give(info, "info", || Ok(xfslens_info::new(&required(fs, "fs")?.0))))
}

/// Returns an `XFSLENS_LOG_` constant: the state on disk, which a replay does not change.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_log_state(fs: Option<&xfslens_fs>) -> c_int {
    guard(|| Ok(LOG_STATES.number(required(fs, "fs")?.0.log_state())))
}

/// What `xfslens info` calls an `XFSLENS_LOG_` constant, such as "clean". NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_log_state_name(state: c_int) -> *const c_char {
    LOG_STATES.name(state, LogState::name)
}

/// Lists what casts doubt on every answer from `fs`, such as a log that was not replayed, for `xfslens_next_warnings()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_warnings(
    fs: Option<&xfslens_fs>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || Ok(xfslens_iter::over(required(fs, "fs")?.0.warnings(), xfslens_warning::new));
    guard(|| give(iter, "iter", list))
}
