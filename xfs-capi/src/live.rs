//! The same questions, put to a mounted filesystem.

use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use xfs_core::{Ino, Monitor};
use xfs_live::{BlockDevice, Geometry, Mount, OpenOptions};

use crate::boundary::{self, Loans, Result, array, flag, give, known_flags, required};
use crate::bytes::{byte_set, list_bytes, xfslens_byte_range};
use crate::error::{free, guard};
use crate::hits::xfslens_hit;
use crate::iter::xfslens_iter;
use crate::mapping::xfslens_mapping;
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::names::xfslens_inode_names;
use crate::open_options::XFSLENS_OPEN_NO_RMAP;
use crate::sharing::{
    XFSLENS_SHARERS_RANGES, list_usage, usage_options, xfslens_sharer, xfslens_usage_options,
};
use crate::space::{list_space, xfslens_ag_free_space};

/// A mounted XFS. It holds a directory open, so the filesystem is busy until it is closed.
///
/// The kernel names the owners of blocks only if the filesystem has rmap and the caller has
/// CAP_SYS_ADMIN. Otherwise a walk of the mount answers, and says what it could not see.
pub struct xfslens_live {
    mount: Mount,
    device: Option<BlockDevice>,
    /// The names in `device`, as C strings.
    names: Option<[CString; 2]>,
}

/// `disk` is made of other devices, as a logical volume or an array is.
pub const XFSLENS_LIVE_STACKED: u32 = 1 << 0;

/// The shape of a mounted filesystem, and its data device. The strings last as long as the handle.
#[repr(C)]
pub struct xfslens_live_info {
    /// The kernel's name for the device, such as "sdb1". NULL where sysfs is not mounted.
    pub device: *const c_char,
    /// The whole disk of which it is a partition, or else the device again.
    pub disk: *const c_char,
    /// The byte of `disk` at which the device starts. The kernel's log counts sectors of `disk`.
    pub offset: u64,
    /// Blocks on the data device.
    pub blocks: u64,
    /// Bytes in a filesystem block.
    pub block_size: u32,
    /// The number of allocation groups.
    pub ag_count: u32,
    /// Blocks in each AG but the last, which may be shorter.
    pub ag_blocks: u32,
    /// `XFSLENS_LIVE_STACKED`.
    pub flags: u32,
    /// Zero.
    pub reserved: [u64; 6],
}

/// Opens the mounted XFS that holds `path`, or that is mounted from the block device at `path`.
///
/// `flags` may have `XFSLENS_OPEN_NO_RMAP`. `threads` of 0 is one for each core. Any other
/// filesystem is -EMEDIUMTYPE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_open(
    path: *const c_char,
    flags: u32,
    threads: u32,
    live: Option<&mut MaybeUninit<Box<xfslens_live>>>,
) -> c_int {
    let open = || {
        let no_rmap = known_flags(flags, XFSLENS_OPEN_NO_RMAP)?(XFSLENS_OPEN_NO_RMAP);
        // SAFETY: the header's contract.
        let path = unsafe { boundary::path(path, "path") }?;
        let mount = OpenOptions::new().no_rmap(no_rmap).threads(threads as usize).open(path)?;
        let device = mount.device();
        let terminated = |name: &String| CString::new(&name[..]).unwrap_or_default();
        let names = device.as_ref().map(|device| [&device.name, &device.disk].map(terminated));
        Ok(Box::new(xfslens_live { mount, device, names }))
    };
    guard(|| give(live, "live", open))
}

/// Frees the handle of a mounted filesystem.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_live_close(live: Option<Box<xfslens_live>>) {
    free(live);
}

/// Describes a mounted filesystem as it was when it was opened.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_live_get_info(
    live: Option<&xfslens_live>,
    info: Option<&mut MaybeUninit<xfslens_live_info>>,
) -> c_int {
    let describe = || {
        let xfslens_live { mount, device, names } = required(live, "live")?;
        let Geometry { block_size, blocks, ag_count, ag_blocks, .. } = mount.geometry();
        let (offset, stacked) = device.as_ref().map_or((0, false), |device| (device.offset, device.stacked));
        let [device, disk] =
            names.as_ref().map_or([ptr::null(); 2], |names| names.each_ref().map(|name| name.as_ptr()));
        let flags = flag(stacked, XFSLENS_LIVE_STACKED);
        Ok(xfslens_live_info {
            device,
            disk,
            offset,
            blocks,
            block_size,
            ag_count,
            ag_blocks,
            flags,
            reserved: [0; 6],
        })
    };
    guard(|| give(info, "info", describe))
}

/// The frame of every long question.
///
/// # Safety
/// `monitor` is NULL or as the header describes it.
unsafe fn ask(
    live: Option<&xfslens_live>,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    question: impl FnOnce(&Mount, &mut Monitor<'_>) -> Result<Box<xfslens_iter>>,
) -> c_int {
    // SAFETY: the caller vouches for it.
    let ask = || question(&required(live, "live")?.mount, &mut unsafe { monitor_of(monitor) }?);
    guard(|| give(iter, "iter", ask))
}

/// As `xfslens_owners()`, for the blocks that hold `count` ranges of bytes of the filesystem's own device.
///
/// Where the kernel names no owners, blocks that no file with a name holds are left out with a gap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_owners(
    live: Option<&xfslens_live>,
    ranges: *const xfslens_byte_range,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            let bytes = byte_set(array(ranges, count, "ranges")?.iter().copied());
            let export = |mapping, _: &mut Loans| xfslens_mapping::new(mapping);
            Ok(xfslens_iter::answering(mount.owners(&bytes, monitor)?, export))
        })
    }
}

/// As `xfslens_hits()`. The ranges, and the offsets that are not in a file, count on the filesystem's own device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_hits(
    live: Option<&xfslens_live>,
    ranges: *const xfslens_byte_range,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            let bytes = byte_set(array(ranges, count, "ranges")?.iter().copied());
            let (mappings, of_owners) = mount.owners(&bytes, monitor)?.into_parts();
            Ok(xfslens_iter::answering(mount.hits(&bytes, &mappings, monitor)?, xfslens_hit::new)
                .with(&of_owners))
        })
    }
}

/// As `xfslens_names()`. The paths start with the mount point, which is walked until all are found.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_names(
    live: Option<&xfslens_live>,
    inos: *const u64,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            let inodes = array(inos, count, "inos")?.iter().copied().map(Ino);
            Ok(xfslens_iter::answering(mount.names(inodes, monitor)?, xfslens_inode_names::new))
        })
    }
}

/// Something at or below a subject could not be read, so every figure may be too low.
pub const XFSLENS_MISSED_MEMBERS: u32 = 1 << 0;
/// Not every file that may map the same blocks could be read, so `exclusive` may be too high.
pub const XFSLENS_MISSED_HOLDERS: u32 = 1 << 1;

/// As `xfslens_usage()`, for `count` paths on the mount. Pending writes are flushed first.
///
/// `missed`, which may be NULL, gets `XFSLENS_MISSED_` flags that tell which way the gaps bend the figures.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_usage(
    live: Option<&xfslens_live>,
    paths: *const *const c_char,
    count: usize,
    options: *const xfslens_usage_options,
    monitor: *const xfslens_monitor,
    missed: Option<&mut MaybeUninit<u32>>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    by_refcount: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            let paths = array(paths, count, "paths")?.iter().map(|&path| boundary::path(path, "paths"));
            let (paths, (options, with_total)) =
                (paths.collect::<Result<Vec<_>>>()?, usage_options(options)?);
            let (usage, caveats) = mount.usage(&paths, options, monitor)?.into_parts();
            if let Some(missed) = missed {
                missed.write(
                    flag(usage.missed_members, XFSLENS_MISSED_MEMBERS)
                        | flag(usage.missed_holders, XFSLENS_MISSED_HOLDERS),
                );
            }
            Ok(list_usage(usage.report, with_total, &caveats, by_refcount))
        })
    }
}

/// As `xfslens_inode_sharers()`, for the regular file at `path`. Pending writes are flushed first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_sharers(
    live: Option<&xfslens_live>,
    path: *const c_char,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            let with_ranges = known_flags(flags, XFSLENS_SHARERS_RANGES)?(XFSLENS_SHARERS_RANGES);
            let answer = mount.sharers(boundary::path(path, "path")?, with_ranges, monitor)?;
            Ok(xfslens_iter::answering(answer, xfslens_sharer::new))
        })
    }
}

/// As `xfslens_inode_diff()`, for the regular files at two paths.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_diff(
    live: Option<&xfslens_live>,
    path: *const c_char,
    other: *const c_char,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, ptr::null(), iter, |mount, _| {
            Ok(list_bytes(mount.diff(boundary::path(path, "path")?, boundary::path(other, "other")?)?))
        })
    }
}

/// As `xfslens_space()`. Where the kernel names no owners, file data and trees are `XFSLENS_USE_OTHER`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_space(
    live: Option<&xfslens_live>,
    monitor: *const xfslens_monitor,
    saved_by_sharing: Option<&mut MaybeUninit<u64>>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| Ok(list_space(mount.space(monitor)?, saved_by_sharing)))
    }
}

/// As `xfslens_free_space()`. It needs no privileges.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_live_free_space(
    live: Option<&xfslens_live>,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        ask(live, monitor, iter, |mount, monitor| {
            Ok(xfslens_iter::answering(mount.free_space(monitor)?, xfslens_ag_free_space::new))
        })
    }
}
