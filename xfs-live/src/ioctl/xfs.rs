//! The ioctls that only XFS has. The structures are those of the kernel's `xfs_fs.h`.

use std::os::fd::BorrowedFd;

use rustix::io::{Result, retry_on_intr};
use rustix::ioctl::{Opcode, Updater, ioctl, opcode};
use xfs_core::Fork;

use super::Page;

// The number of GETBMAPX was made from the older and shorter `struct getbmap`.
const XFS_IOC_GETBMAPX: Opcode = opcode::read_write::<[u64; 4]>(b'X', 56);
const XFS_IOC_AG_GEOMETRY: Opcode = opcode::read_write::<AgGeometry>(b'X', 61);
const XFS_IOC_FSCOUNTS: Opcode = opcode::read::<[u64; 4]>(b'X', 113);
const XFS_IOC_GET_RESBLKS: Opcode = opcode::read::<[u64; 2]>(b'X', 115);
const XFS_IOC_FSGEOMETRY_V4: Opcode = opcode::read::<FsGeometry>(b'X', 124);
const XFS_IOC_BULKSTAT: Opcode = opcode::read::<BulkRequest>(b'X', 127);
const XFS_IOC_INUMBERS: Opcode = opcode::read::<BulkRequest>(b'X', 128);

const BMV_IF_ATTRFORK: u32 = 0x1;
const BMV_IF_PREALLOC: u32 = 0x4;
/// Without this flag the kernel writes the file's dirty pages first.
const BMV_IF_DELALLOC: u32 = 0x8;
const BMV_IF_NO_HOLES: u32 = 0x10;
const BMV_OF_PREALLOC: u32 = 0x1;
const BMV_OF_SHARED: u32 = 0x8;

const SECTOR: u64 = 512;
const EXTENTS_PER_CALL: usize = 64;
const INODES_PER_CALL: usize = 64;

/// `struct xfs_fsop_geom_v4`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct FsGeometry {
    pub blocksize: u32,
    rtextsize: u32,
    pub agblocks: u32,
    pub agcount: u32,
    pub logblocks: u32,
    pub sectsize: u32,
    pub inodesize: u32,
    pub imaxpct: u32,
    pub datablocks: u64,
    rtblocks: u64,
    rtextents: u64,
    /// An fsblock, or 0 for an external log.
    pub logstart: u64,
    uuid: [u8; 16],
    sunit: u32,
    swidth: u32,
    version: i32,
    pub flags: u32,
    rest: [u32; 4],
}

impl FsGeometry {
    pub const ALIGNED_INODES: u32 = 1 << 3;
    pub const V5: u32 = 1 << 15;
    pub const SPARSE_INODES: u32 = 1 << 18;
}

/// `struct xfs_ag_geometry`.
#[repr(C)]
#[derive(Default)]
pub struct AgGeometry {
    number: u32,
    length: u32,
    /// The free blocks and those of the trees that live in free space, less the AG's reserves.
    pub freeblks: u32,
    pub icount: u32,
    pub ifree: u32,
    rest: [u32; 27],
}

/// `struct xfs_bulk_ireq`.
#[repr(C)]
#[derive(Default)]
struct BulkRequest {
    ino: u64,
    flags: u32,
    icount: u32,
    ocount: u32,
    agno: u32,
    reserved: [u64; 5],
}

/// `struct xfs_bulkstat`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Bulkstat {
    pub ino: u64,
    pub size: u64,
    /// Filesystem blocks of all its forks and their trees.
    pub blocks: u64,
    pub xflags: u64,
    times: [i64; 4],
    before_nlink: [u32; 12],
    pub nlink: u32,
    extents: [u32; 2],
    before_mode: [u16; 4],
    pub mode: u16,
    padding: u16,
    rest: [u64; 7],
}

/// `struct getbmapx`, in sectors: the request, and each extent of the answer.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Getbmapx {
    offset: i64,
    /// Negative where there are no blocks yet.
    block: i64,
    length: i64,
    count: i32,
    entries: i32,
    iflags: u32,
    oflags: u32,
    unused: [u32; 2],
}

const _: () = assert!(size_of::<FsGeometry>() == 112 && size_of::<AgGeometry>() == 128);
const _: () = assert!(size_of::<BulkRequest>() == 64 && size_of::<Bulkstat>() == 192);
const _: () = assert!(size_of::<Getbmapx>() == 48);

pub fn fs_geometry(any_file: BorrowedFd<'_>) -> Result<FsGeometry> {
    let mut geometry = FsGeometry::default();
    // SAFETY: the kernel writes one structure of this size, which holds only integers.
    unsafe { ioctl(any_file, Updater::<XFS_IOC_FSGEOMETRY_V4, _>::new(&mut geometry)) }?;
    Ok(geometry)
}

/// Needs Linux 5.2.
pub fn ag_geometry(any_file: BorrowedFd<'_>, number: u32) -> Result<AgGeometry> {
    let mut geometry = AgGeometry { number, ..Default::default() };
    // SAFETY: the kernel reads and writes one structure of this size, which holds only integers.
    unsafe { ioctl(any_file, Updater::<XFS_IOC_AG_GEOMETRY, _>::new(&mut geometry)) }?;
    Ok(geometry)
}

/// What files can take of the data device. It may lag behind `statfs` by a thousand blocks for each CPU.
pub fn available_blocks(any_file: BorrowedFd<'_>) -> Result<u64> {
    let mut counts = [0u64; 4];
    // SAFETY: the kernel writes one `struct xfs_fsop_counts`, which is four such integers.
    unsafe { ioctl(any_file, Updater::<XFS_IOC_FSCOUNTS, _>::new(&mut counts)) }?;
    Ok(counts[0])
}

/// The blocks that are in the reserve pool now. Needs `CAP_SYS_ADMIN`.
pub fn reserve_pool(any_file: BorrowedFd<'_>) -> Result<u64> {
    let mut wanted_and_held = [0u64; 2];
    // SAFETY: the kernel writes one `struct xfs_fsop_resblks`, which is two such integers.
    unsafe { ioctl(any_file, Updater::<XFS_IOC_GET_RESBLKS, _>::new(&mut wanted_and_held)) }?;
    Ok(wanted_and_held[1])
}

/// The next inodes in use from `first` on: at most `count`, and at most 64. The filesystem's own files are
/// left out. Needs Linux 5.3 and `CAP_SYS_ADMIN`.
pub fn bulkstat(any_file: BorrowedFd<'_>, first: u64, count: usize) -> Result<Vec<Bulkstat>> {
    let mut page = Page::<BulkRequest, Bulkstat, INODES_PER_CALL>::default();
    retry_on_intr(|| {
        page.head =
            BulkRequest { ino: first, icount: count.min(INODES_PER_CALL) as u32, ..Default::default() };
        // SAFETY: the page is a `struct xfs_bulkstat_req` with room for the `icount` records that the
        // kernel may write, and any bytes are a valid value of it.
        unsafe { ioctl(any_file, Updater::<XFS_IOC_BULKSTAT, _>::new(&mut page)) }
    })?;
    Ok(page.records[..INODES_PER_CALL.min(page.head.ocount as usize)].to_vec())
}

/// Whether an inode is in use, be it one of the filesystem's own files. Needs what [`bulkstat`] does.
pub fn is_in_use(any_file: BorrowedFd<'_>, ino: u64) -> Result<bool> {
    // `struct xfs_inumbers`: a chunk's first inode, the mask of those in use, and their count.
    let mut page = Page { head: BulkRequest { ino, icount: 1, ..Default::default() }, records: [[0_u64; 3]] };
    // SAFETY: the page is a `struct xfs_inumbers_req` with room for the one record that the kernel may
    // write, and any bytes are a valid value of it.
    unsafe { ioctl(any_file, Updater::<XFS_IOC_INUMBERS, _>::new(&mut page)) }?;
    let [first, in_use, _] = page.records[0];
    Ok(ino.checked_sub(first).is_some_and(|slot| slot < 64 && in_use >> slot & 1 != 0))
}

/// An extent that has a place on disk, in bytes.
pub struct FileRun {
    pub offset: u64,
    pub physical: u64,
    pub len: u64,
    pub unwritten: bool,
    pub shared: bool,
}

/// Visits the extents of one fork. Unlike FIEMAP, this works for directories too.
pub fn visit_fork(file: BorrowedFd<'_>, fork: Fork, mut visit: impl FnMut(FileRun)) -> Result<()> {
    let which = if fork == Fork::Attr { BMV_IF_ATTRFORK } else { 0 };
    let iflags = which | BMV_IF_PREALLOC | BMV_IF_DELALLOC | BMV_IF_NO_HOLES;
    let (mut page, mut offset) = (Page::<Getbmapx, Getbmapx, EXTENTS_PER_CALL>::default(), 0);
    loop {
        retry_on_intr(|| {
            // A length of -1 would stop at the end of the file, and miss what is preallocated beyond it.
            let (length, count) = (i64::MAX / SECTOR as i64 - offset, EXTENTS_PER_CALL as i32 + 1);
            page.head = Getbmapx { offset, length, count, iflags, ..Default::default() };
            // SAFETY: the page is an array of the `count` structures that the kernel may write, the
            // request first, and any bytes are a valid value of it.
            unsafe { ioctl(file, Updater::<XFS_IOC_GETBMAPX, _>::new(&mut page)) }
        })?;
        let extents = &page.records[..EXTENTS_PER_CALL.min(page.head.entries as usize)];
        for extent in extents.iter().filter(|extent| extent.block >= 0) {
            let [offset, physical, len] =
                [extent.offset, extent.block, extent.length].map(|sectors| sectors as u64 * SECTOR);
            let (unwritten, shared) =
                (extent.oflags & BMV_OF_PREALLOC != 0, extent.oflags & BMV_OF_SHARED != 0);
            visit(FileRun { offset, physical, len, unwritten, shared });
        }
        match extents.last() {
            Some(last) if extents.len() == EXTENTS_PER_CALL => offset = last.offset + last.length,
            _ => return Ok(()),
        }
    }
}
