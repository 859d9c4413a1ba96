//! The options of every call that opens something, and their translation for the core.

use std::ffi::c_char;
use std::mem::offset_of;
use std::path::Path;
use std::sync::Arc;

use xfs_core::OpenOptions;

use crate::boundary::{self, Extensible, Failure, Result, array, known_flags};
use crate::bytes::{read_bytes, xfslens_byte_range};
use crate::reader::{Reader, xfslens_reader};

/// Derive owners from the inodes and AG structures, even where there is an rmap tree.
pub const XFSLENS_OPEN_NO_RMAP: u32 = 1 << 0;
/// The filesystem starts at `offset` even if that is 0, whatever a partition table says.
pub const XFSLENS_OPEN_AT_OFFSET: u32 = 1 << 1;
/// Leave a dirty log alone, and answer from the metadata as it is on disk.
pub const XFSLENS_OPEN_NO_REPLAY: u32 = 1 << 2;
/// Follow a virtual disk's backing and extent files outside its folder, though `other_disks` does not name them.
pub const XFSLENS_OPEN_FOLLOW_ANYWHERE: u32 = 1 << 3;

/// A further disk of an array or a volume group, or a file that a virtual disk links to.
#[repr(C)]
pub struct xfslens_disk {
    /// Its path.
    pub path: *const c_char,
    /// In place of `path`.
    pub reader: *const xfslens_reader,
    /// With `path`: the bytes of this disk that a rescue could not copy.
    pub unreadable: *const xfslens_byte_range,
    /// The number of ranges in `unreadable`.
    pub unreadable_count: usize,
    /// Zero.
    pub reserved: [u64; 2],
}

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
    /// The other disks, in any order.
    pub other_disks: *const xfslens_disk,
    /// The number of disks in `other_disks`.
    pub other_disk_count: usize,
    /// What `unreadable` is for the image, for a realtime device of its own. Reading these bytes always fails.
    pub rt_unreadable: *const xfslens_byte_range,
    /// The number of ranges in `rt_unreadable`.
    pub rt_unreadable_count: usize,
}

// SAFETY: the size comes first, every field may be zero, and the narrow ones come in pairs.
unsafe impl Extensible for xfslens_open_options {
    const FIRST_SIZE: usize = offset_of!(Self, volume);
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
        let (unreadable, rt_unreadable) = unsafe {
            (
                read_bytes(self.unreadable, self.unreadable_count, "unreadable")?,
                read_bytes(self.rt_unreadable, self.rt_unreadable_count, "rt_unreadable")?,
            )
        };
        let mut options = OpenOptions::new()
            .threads(self.threads as usize)
            .no_replay(has(XFSLENS_OPEN_NO_REPLAY))
            .no_rmap(has(XFSLENS_OPEN_NO_RMAP))
            .unreadable(unreadable)
            .rt_unreadable(rt_unreadable);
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
        for disk in unsafe { array(self.other_disks, self.other_disk_count, "other_disks") }? {
            // SAFETY: the caller vouches for it.
            options = unsafe { disk.add_to(options, readers) }?;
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

impl xfslens_disk {
    /// # Safety
    /// Its pointers are NULL or as the header describes them.
    unsafe fn add_to(&self, options: OpenOptions, readers: &mut Vec<Arc<Reader>>) -> Result<OpenOptions> {
        if self.reserved != [0; 2] {
            return Err(Failure::new(libc::E2BIG, "`other_disks->reserved` is not zero"));
        }
        // SAFETY: the caller vouches for them.
        let (disk, lost) = unsafe {
            let lost = read_bytes(self.unreadable, self.unreadable_count, "other_disks->unreadable")?;
            (side_device("other_disks", self.path, self.reader, readers)?, lost)
        };
        match (boundary::required(disk, "other_disks->path")?, lost.bytes() > 0) {
            (Side::Named(path), false) => Ok(options.with(path)),
            (Side::Named(path), true) => Ok(options.with_rescued(path, lost)),
            (Side::Reader(reader), false) => Ok(options.with_device(reader)),
            (Side::Reader(_), true) => {
                Err(Failure::invalid("a disk with a reader takes no `unreadable`: fail those reads"))
            }
        }
    }
}

/// A realtime device, an external log or another disk.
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
