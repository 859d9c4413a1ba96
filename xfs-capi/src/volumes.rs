//! What lies on a disk, and where a filesystem's blocks lie on the disks.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use libc::ssize_t;
use xfs_core::{AgBlock, AgNumber, BlockAddr, DiskPiece, RtBlock, VolumeInfo};

use crate::address::{XFSLENS_AG_REALTIME, narrow};
use crate::boundary::{self, Extensible, Loans, flag, give, give_text, known_flags, required};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::{xfslens_fs, xfslens_open_options};

/// Also read all of the disks, to find filesystems that no table names.
pub const XFSLENS_VOLUMES_SCAN: u32 = 1 << 0;

/// The volume's `offset` is set.
pub const XFSLENS_VOLUME_HAS_OFFSET: u32 = 1 << 0;
/// The volume's `uuid` is set.
pub const XFSLENS_VOLUME_HAS_UUID: u32 = 1 << 1;

/// A disk, a partition, an array or a logical volume, or something that a scan found in one.
#[repr(C)]
pub struct xfslens_volume {
    /// What `volume` in the open options takes. For a find of a scan, the volume that `offset` counts
    /// in, or NULL for the image.
    pub name: *const c_char,
    /// "disk", "partition", a virtual disk's format, a RAID level, an LVM segment type, or "found".
    pub kind: *const c_char,
    /// "xfs", "partitions", "md", "lvm", "luks", "swap", "ext4" and so on, or "unknown".
    pub content: *const c_char,
    /// The label of the XFS in it, or NULL.
    pub label: *const c_char,
    /// What is wrong with it, or NULL.
    pub problem: *const c_char,
    /// Its length in bytes.
    pub size: u64,
    /// The byte of its disk at which it starts.
    pub offset: u64,
    /// The UUID of the XFS in it.
    pub uuid: [u8; 16],
    /// `XFSLENS_VOLUME_HAS_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

impl xfslens_volume {
    fn new(volume: VolumeInfo, loans: &mut Loans) -> Self {
        Self {
            name: volume.name.map_or(ptr::null(), |name| loans.lend(name)),
            kind: loans.lend(volume.kind),
            content: loans.lend(volume.content),
            label: volume.label.map_or(ptr::null(), |label| loans.lend(label)),
            problem: volume.problem.map_or(ptr::null(), |problem| loans.lend(problem)),
            size: volume.size,
            offset: volume.offset.unwrap_or(0),
            uuid: volume.uuid.map_or([0; 16], |uuid| uuid.0),
            flags: flag(volume.offset.is_some(), XFSLENS_VOLUME_HAS_OFFSET)
                | flag(volume.uuid.is_some(), XFSLENS_VOLUME_HAS_UUID),
            reserved: [0; 7],
        }
    }
}

/// Consecutive bytes of some blocks, on one disk.
#[repr(C)]
pub struct xfslens_disk_piece {
    /// The disk, by the path that it was given as. NULL for bytes that lie on none of those given.
    pub disk: *const c_char,
    /// Where on that disk. A virtual disk's bytes count as its guest does.
    pub disk_offset: u64,
    /// Where the piece starts, in bytes from the first block that was asked about.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
    /// Zero.
    pub reserved: [u64; 2],
}

impl xfslens_disk_piece {
    fn new(DiskPiece { disk, disk_offset, offset, len, .. }: DiskPiece, loans: &mut Loans) -> Self {
        let disk = disk.map_or(ptr::null(), |disk| loans.lend(&*disk));
        Self { disk, disk_offset, offset, len, reserved: [0; 2] }
    }
}

/// Lists the disk at `path`, the other disks of `options`, and all that lies on them, for `xfslens_next_volumes()`.
///
/// `flags` are `XFSLENS_VOLUMES_` flags. What a scan cannot read is a gap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_volumes(
    path: *const c_char,
    options: *const xfslens_open_options,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || {
        let has = known_flags(flags, XFSLENS_VOLUMES_SCAN)?;
        // SAFETY: the header's contract.
        let (path, options, mut monitor) = unsafe {
            let options = xfslens_open_options::read(options, "options")?.translate(&mut Vec::new())?;
            (boundary::path(path, "path")?, options, monitor_of(monitor)?)
        };
        Ok(match has(XFSLENS_VOLUMES_SCAN) {
            true => xfslens_iter::answering(options.scan(path, &mut monitor)?, xfslens_volume::new),
            false => xfslens_iter::over(options.volumes(path)?, xfslens_volume::new),
        })
    };
    guard(|| give(iter, "iter", list))
}

/// Reads volumes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_volumes(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_volume,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Gives the name of the array, logical volume or virtual disk that holds `fs`, which is empty if none does.
///
/// As snprintf() does, it writes at most `capacity` bytes, the last a NUL, and returns the whole name's length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_get_volume(
    fs: Option<&xfslens_fs>,
    buffer: *mut c_char,
    capacity: usize,
) -> ssize_t {
    // SAFETY: the header's contract.
    guard(|| unsafe { give_text(required(fs, "fs")?.0.volume().unwrap_or(""), buffer, capacity) }) as ssize_t
}

/// Tells where `len` blocks from `start` of `ag` lie on the disks, for `xfslens_next_disk_pieces()`.
///
/// `ag` may be `XFSLENS_AG_REALTIME`. Each copy of a mirror is a piece.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_physical(
    fs: Option<&xfslens_fs>,
    ag: u32,
    start: u64,
    len: u64,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let first = match ag {
        XFSLENS_AG_REALTIME => BlockAddr::Realtime(RtBlock(start)),
        _ => BlockAddr::Data(AgNumber(ag), AgBlock(narrow(start))),
    };
    let ask = || Ok(xfslens_iter::over(required(fs, "fs")?.0.physical(first, len)?, xfslens_disk_piece::new));
    guard(|| give(iter, "iter", ask))
}

/// Reads pieces of disks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_disk_pieces(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_disk_piece,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
