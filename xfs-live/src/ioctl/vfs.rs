//! The ioctls that XFS has in common with other filesystems: FIEMAP, GETFSMAP and FSGETXATTR.

use std::ffi::c_void;
use std::os::fd::BorrowedFd;

use rustix::io::{Result, retry_on_intr};
use rustix::ioctl::{Ioctl, IoctlOutput, Opcode, Updater, ioctl, opcode};

use super::Page;

/// Records that one call returns.
const PAGE: usize = 512;

const FS_IOC_FIEMAP: Opcode = opcode::read_write::<FiemapHead>(b'f', 11);
const FS_IOC_FSGETXATTR: Opcode = opcode::read::<Fsxattr>(b'X', 31);
const FS_IOC_GETFSMAP: Opcode = opcode::read_write::<FsmapHead>(b'X', 59);

const FIEMAP_FLAG_SYNC: u32 = 0x1;
const FS_XFLAG_REALTIME: u32 = 0x1;

/// The kernel's `struct fsxattr`, of which only the first field matters here.
type Fsxattr = [u32; 7];

#[repr(C)]
#[derive(Default)]
struct FiemapHead {
    start: u64,
    length: u64,
    flags: u32,
    mapped_extents: u32,
    extent_count: u32,
    reserved: u32,
}

/// The kernel's `struct fiemap_extent`, in bytes.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct FileExtent {
    pub logical: u64,
    pub physical: u64,
    pub length: u64,
    reserved64: [u64; 2],
    pub flags: u32,
    reserved: [u32; 3],
}

impl FileExtent {
    pub const LAST: u32 = 0x1;
    /// It has no place on disk yet.
    pub const UNKNOWN: u32 = 0x2;
    pub const UNWRITTEN: u32 = 0x800;
    pub const SHARED: u32 = 0x2000;
}

/// The kernel's `struct fsmap`, in bytes: a reverse mapping, or a key for finding them.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Fsmap {
    pub device: u32,
    pub flags: u32,
    pub physical: u64,
    pub owner: u64,
    pub offset: u64,
    pub length: u64,
    reserved: [u64; 3],
}

impl Fsmap {
    pub const UNWRITTEN: u32 = 0x1;
    pub const ATTR_FORK: u32 = 0x2;
    pub const EXTENT_MAP: u32 = 0x4;
    pub const SPECIAL_OWNER: u32 = 0x10;
    pub const LAST: u32 = 0x20;

    /// Below every mapping of this byte.
    pub fn lowest(device: u32, physical: u64) -> Self {
        Self { device, physical, ..Self::default() }
    }

    /// Above every mapping that starts at this byte.
    pub fn highest(device: u32, physical: u64) -> Self {
        Self { flags: u32::MAX, owner: u64::MAX, offset: u64::MAX, ..Self::lowest(device, physical) }
    }
}

#[repr(C)]
#[derive(Default)]
struct FsmapHead {
    in_flags: u32,
    out_flags: u32,
    count: u32,
    entries: u32,
    reserved: [u64; 6],
    keys: [Fsmap; 2],
}

const _: () = assert!(size_of::<FiemapHead>() == 32 && size_of::<FileExtent>() == 56);
const _: () = assert!(size_of::<FsmapHead>() == 192 && size_of::<Fsmap>() == 64);

#[derive(Default)]
pub struct FiemapBuffer(Page<FiemapHead, FileExtent, PAGE>);

impl FiemapBuffer {
    /// The next extents of `file` from byte `start` on, after its dirty pages have been written.
    pub fn read(&mut self, file: BorrowedFd<'_>, start: u64) -> Result<&[FileExtent]> {
        retry_on_intr(|| {
            let (length, extent_count) = (u64::MAX - start, PAGE as u32);
            self.0.head =
                FiemapHead { start, length, flags: FIEMAP_FLAG_SYNC, extent_count, ..Default::default() };
            // SAFETY: the page is a `struct fiemap` with room for the `extent_count` extents that the
            // kernel may write, and any bytes are a valid value of it.
            unsafe { ioctl(file, Updater::<FS_IOC_FIEMAP, _>::new(&mut self.0)) }
        })?;
        Ok(&self.0.records[..PAGE.min(self.0.head.mapped_extents as usize)])
    }
}

/// A `struct fsmap_head`, which takes the room of three records, and then the records.
pub struct FsmapBuffer(Vec<Fsmap>);

impl Default for FsmapBuffer {
    fn default() -> Self {
        Self(vec![Fsmap::default(); Self::HEAD + PAGE])
    }
}

impl FsmapBuffer {
    const HEAD: usize = size_of::<FsmapHead>() / size_of::<Fsmap>();

    /// Doubles the number of records that one call returns.
    pub fn grow(&mut self) {
        self.0.resize(2 * self.0.len() - Self::HEAD, Fsmap::default());
    }

    /// The next mappings between two keys. A record of an earlier answer is the key that continues after it.
    pub fn read(&mut self, any_file: BorrowedFd<'_>, low: Fsmap, high: Fsmap) -> Result<&[Fsmap]> {
        let count = u32::try_from(self.0.len() - Self::HEAD).unwrap_or(u32::MAX);
        let head = self.0.as_mut_ptr().cast::<FsmapHead>();
        // SAFETY: the buffer has a head's size and alignment, and after that room for the `count` records
        // that the kernel may write. Both types are integers without padding, so any bytes are valid.
        let entries = retry_on_intr(|| unsafe {
            head.write(FsmapHead { count, keys: [low, high], ..Default::default() });
            ioctl(any_file, GetFsmap(head)).map(|()| (*head).entries)
        })?;
        Ok(&self.0[Self::HEAD..][..count.min(entries) as usize])
    }
}

/// The call for a head whose records follow it, so that no type tells its size.
struct GetFsmap(*mut FsmapHead);

// SAFETY: the opcode takes a pointer to that head, writes through it, and returns nothing.
unsafe impl Ioctl for GetFsmap {
    type Output = ();

    const IS_MUTATING: bool = true;

    fn opcode(&self) -> Opcode {
        FS_IOC_GETFSMAP
    }

    fn as_ptr(&mut self) -> *mut c_void {
        self.0.cast()
    }

    unsafe fn output_from_ptr(_: IoctlOutput, _: *mut c_void) -> Result<()> {
        Ok(())
    }
}

/// Whether the file's extents count from the start of the realtime device.
pub fn is_realtime(file: BorrowedFd<'_>) -> Result<bool> {
    let mut attributes = Fsxattr::default();
    // SAFETY: the kernel writes one `struct fsxattr`, which has this size and holds only integers.
    unsafe { ioctl(file, Updater::<FS_IOC_FSGETXATTR, _>::new(&mut attributes)) }?;
    Ok(attributes[0] & FS_XFLAG_REALTIME != 0)
}
