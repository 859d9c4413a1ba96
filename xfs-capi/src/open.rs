//! Opening and closing a filesystem.

use std::ffi::{c_char, c_int, c_void};
use std::fs::File;
use std::io;
use std::mem::{MaybeUninit, offset_of};
use std::os::fd::FromRawFd;
use std::path::Path;
use std::sync::Arc;

use xfs_core::{Filesystem, OpenOptions};

use crate::boundary::{self, Extensible, Failure, Result, array, give, known_flags};
use crate::bytes::{byte_set, xfslens_byte_range};
use crate::error::{free, guard};
use crate::reader::{Reader, xfslens_reader};

/// Derive owners from the inodes and AG structures, even where there is an rmap tree.
pub const XFSLENS_OPEN_NO_RMAP: u32 = 1 << 0;
/// The filesystem starts at `offset` even if that is 0, whatever a partition table says.
pub const XFSLENS_OPEN_AT_OFFSET: u32 = 1 << 1;
/// Leave a dirty log alone, and answer from the metadata as it is on disk.
pub const XFSLENS_OPEN_NO_REPLAY: u32 = 1 << 2;
/// Follow a virtual disk's backing and extent files outside its folder, though `other_disks` does not name them.
pub const XFSLENS_OPEN_FOLLOW_ANYWHERE: u32 = 1 << 3;

/// An open filesystem.
pub struct xfslens_fs(pub(crate) Arc<Filesystem>);

/// How to open a filesystem.
#[repr(C)]
pub struct xfslens_open_options {
    /// The size of this struct.
    pub size: usize,
    /// Bounds the memory that verified tree blocks may keep. 0 means 256 MiB; 1 keeps none.
    /// Answers never depend on it.
    pub cache_bytes: usize,
    /// `XFSLENS_OPEN_` flags.
    pub flags: u32,
    /// The most threads that one call may use. 0 means one for each core.
    pub threads: u32,
    /// The path or volume name of the realtime device, which only reading a realtime file's contents needs.
    pub rtdev: *const c_char,
    /// The path or volume name of the external log, without which the log's state is unknown.
    pub logdev: *const c_char,
    /// In place of `rtdev`.
    pub rtdev_reader: *const xfslens_reader,
    /// In place of `logdev`.
    pub logdev_reader: *const xfslens_reader,
    /// The bytes of the image that a rescue could not copy, so that what fills them is not taken for
    /// data. Reading them fails with -EIO, except within metadata that its checksum shows to be whole.
    pub unreadable: *const xfslens_byte_range,
    /// The number of ranges in `unreadable`.
    pub unreadable_count: usize,
    /// The byte of the image, or of `volume`, at which the filesystem starts.
    pub offset: u64,
    /// In place of `offset`: its partition, as Linux numbers them. Not needed if only one holds XFS.
    pub partition: u32,
    /// Zero.
    pub reserved: u32,
    /// In place of `partition`: the volume that holds the filesystem, such as "p2", "vg/data" or "md/home".
    pub volume: *const c_char,
    /// The paths of the other disks of an array or a volume group, and of files that a virtual disk links to.
    pub other_disks: *const *const c_char,
    /// The number of paths in `other_disks`.
    pub other_disk_count: usize,
}

// SAFETY: the size comes first, every field may be zero, and the narrow ones come in pairs.
unsafe impl Extensible for xfslens_open_options {
    const FIRST_SIZE: usize = offset_of!(Self, volume);
}

/// Opens an image file or a block device, read-only. `options` may be NULL.
///
/// It may hold a bare filesystem, a whole disk with a GPT or an MBR, or a metadump. Unless the library
/// was built without volumes, it may also be a virtual disk, or a member of an MD array or an LVM volume group.
/// Opening reads the superblock and the head of the log, and replays a dirty log in memory. If that
/// fails, answers come from the state on disk, and `xfslens_warnings()` tells why.
/// Everything else is read, and verified, when it is first needed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open(
    path: *const c_char,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { open(options, fs, |options| Ok(options.open(boundary::path(path, "path")?)?)) }
}

/// Opens through a duplicate of `fd`, which stays yours to close and keeps its position.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_fd(
    fd: c_int,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { open(options, fs, |options| Ok(options.open_device(duplicate(fd)?)?)) }
}

/// Opens `len` bytes in place. They must stay as they are until `fs` and all that was made from it are freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_memory(
    bytes: *const c_void,
    len: usize,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    // SAFETY: the header's contract, which makes the bytes outlive the filesystem.
    unsafe { open(options, fs, |options| Ok(options.open_bytes(array(bytes.cast::<u8>(), len, "bytes")?)?)) }
}

/// Opens through a read callback. `*reader` is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_open_reader(
    reader: *const xfslens_reader,
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
) -> c_int {
    let open_with = |options: &OpenOptions| {
        // SAFETY: the header's contract.
        let reader = unsafe { Reader::new(reader, "reader") }?;
        let fs = options.open_device(Arc::clone(&reader))?;
        reader.adopt();
        Ok(fs)
    };
    // SAFETY: the header's contract.
    unsafe { open(options, fs, open_with) }
}

/// Frees a filesystem's handle. The device is closed once nothing that was made from it is left.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_close(fs: Option<Box<xfslens_fs>>) {
    free(fs);
}

/// # Safety
/// `options` is NULL or as the header describes it.
unsafe fn open(
    options: *const xfslens_open_options,
    fs: Option<&mut MaybeUninit<Box<xfslens_fs>>>,
    open_with: impl FnOnce(&OpenOptions) -> Result<Filesystem>,
) -> c_int {
    let open = || {
        let mut readers = Vec::new();
        // SAFETY: the caller vouches for it.
        let options = unsafe { xfslens_open_options::read(options, "options")?.translate(&mut readers) }?;
        let fs = open_with(&options)?;
        readers.iter().for_each(|reader| reader.adopt());
        Ok(Box::new(xfslens_fs(Arc::new(fs))))
    };
    guard(|| give(fs, "fs", open))
}

impl xfslens_open_options {
    /// # Safety
    /// Its pointers are NULL or as the header describes them.
    pub(crate) unsafe fn translate(&self, readers: &mut Vec<Arc<Reader>>) -> Result<OpenOptions> {
        let has = known_flags(
            self.flags,
            XFSLENS_OPEN_NO_RMAP
                | XFSLENS_OPEN_AT_OFFSET
                | XFSLENS_OPEN_NO_REPLAY
                | XFSLENS_OPEN_FOLLOW_ANYWHERE,
        )?;
        if self.reserved != 0 {
            return Err(Failure::new(libc::E2BIG, "`options->reserved` is not zero"));
        }
        // SAFETY: the caller vouches for them.
        let unreadable = unsafe { array(self.unreadable, self.unreadable_count, "unreadable") }?;
        let mut options = OpenOptions::new()
            .threads(self.threads as usize)
            .no_replay(has(XFSLENS_OPEN_NO_REPLAY))
            .no_rmap(has(XFSLENS_OPEN_NO_RMAP))
            .unreadable(byte_set(unreadable.iter().copied()));
        options = match (self.partition, self.offset > 0 || has(XFSLENS_OPEN_AT_OFFSET)) {
            (0, false) => options,
            (0, true) => options.offset(self.offset),
            (partition, false) => options.partition(partition),
            (_, true) => return Err(Failure::invalid("both `partition` and `offset` are given")),
        };
        if self.cache_bytes > 0 {
            options = options.cache_bytes(self.cache_bytes);
        }
        #[cfg(feature = "volumes")]
        {
            let formats = xfs_volumes::Formats::new().follow_anywhere(has(XFSLENS_OPEN_FOLLOW_ANYWHERE));
            options = options.containers(formats);
        }
        if !self.volume.is_null() {
            if self.partition > 0 {
                return Err(Failure::invalid("both `partition` and `volume` are given"));
            }
            // SAFETY: the caller vouches for it.
            options =
                options.volume(String::from_utf8_lossy(unsafe { boundary::string(self.volume, "volume") }?));
        }
        // SAFETY: the caller vouches for them.
        for &disk in unsafe { array(self.other_disks, self.other_disk_count, "other_disks") }? {
            // SAFETY: the caller vouches for it.
            options = options.with(unsafe { boundary::path(disk, "other_disks") }?);
        }
        // SAFETY: the caller vouches for them.
        options = match unsafe { side_device("rtdev", self.rtdev, self.rtdev_reader, readers) }? {
            Some(Side::Named(name)) => options.rtdev_named(name),
            Some(Side::Reader(reader)) => options.rtdev(reader),
            None => options,
        };
        // SAFETY: the caller vouches for them.
        Ok(match unsafe { side_device("logdev", self.logdev, self.logdev_reader, readers) }? {
            Some(Side::Named(name)) => options.logdev_named(name),
            Some(Side::Reader(reader)) => options.logdev(reader),
            None => options,
        })
    }
}

/// A realtime device or an external log.
enum Side<'a> {
    Named(&'a Path),
    Reader(Arc<Reader>),
}

/// # Safety
/// `path` and `reader` are NULL or as the header describes them.
unsafe fn side_device<'a>(
    name: &str,
    path: *const c_char,
    reader: *const xfslens_reader,
    readers: &mut Vec<Arc<Reader>>,
) -> Result<Option<Side<'a>>> {
    match (path.is_null(), reader.is_null()) {
        (true, true) => Ok(None),
        (false, false) => Err(Failure::invalid(format_args!("both `{name}` and `{name}_reader` are given"))),
        (true, false) => {
            // SAFETY: the caller vouches for it.
            let reader = unsafe { Reader::new(reader, &format!("{name}_reader")) }?;
            readers.push(Arc::clone(&reader));
            Ok(Some(Side::Reader(reader)))
        }
        // SAFETY: the caller vouches for it.
        (false, true) => Ok(Some(Side::Named(unsafe { boundary::path(path, name) }?))),
    }
}

/// A descriptor of our own for the caller's file.
fn duplicate(fd: c_int) -> Result<File> {
    // SAFETY: fcntl() checks the number itself.
    match unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0) } {
        -1 => Err(Failure::io(format_args!("cannot use descriptor {fd}"), &io::Error::last_os_error())),
        // SAFETY: it is new, so nothing else owns it.
        duplicate => Ok(unsafe { File::from_raw_fd(duplicate) }),
    }
}
