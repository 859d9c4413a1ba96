//! Opening a filesystem.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use super::filesystem::{Attachments, Filesystem};
use super::locate::{Located, locate};
use crate::answer::{Warning, WarningKind};
use crate::btree::Volume;
use crate::device::{ByteRanges, Choice, Device, Memory, open_image, read_write_mount};
use crate::error::Result;

const DEFAULT_CACHE_BYTES: usize = 256 << 20;

/// How to open a [`Filesystem`].
///
/// The image may be a bare filesystem, a whole disk with a GPT or an MBR, or a metadump.
#[derive(Clone, Default)]
#[must_use]
pub struct OpenOptions {
    cache_bytes: Option<usize>,
    threads: usize,
    ignore_rmap: bool,
    no_replay: bool,
    choice: Choice,
    unreadable: Arc<ByteRanges>,
    realtime_device: Option<Arc<dyn Device>>,
    log_device: Option<Arc<dyn Device>>,
}

impl OpenOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Bounds the memory that verified tree blocks may keep: 256 MiB by default. Answers never depend on it.
    pub fn cache_bytes(mut self, bytes: usize) -> Self {
        self.cache_bytes = Some(bytes);
        self
    }

    /// The most threads that one call may use. 0, the default, means one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Derives owners from the inodes and AG structures, even where there is an rmap tree.
    pub fn no_rmap(mut self, no_rmap: bool) -> Self {
        self.ignore_rmap = no_rmap;
        self
    }

    /// Leaves a dirty log alone, and answers from the metadata as it is on disk.
    ///
    /// Otherwise opening replays it in memory. Where that fails, the state on disk is used too, and
    /// [`Filesystem::warnings`] tells why.
    pub fn no_replay(mut self, no_replay: bool) -> Self {
        self.no_replay = no_replay;
        self
    }

    /// The partition that holds the filesystem, as Linux numbers them. Not needed if only one holds XFS.
    ///
    /// Replaces an [`offset`](Self::offset).
    pub fn partition(mut self, number: u32) -> Self {
        self.choice = Choice::Partition(number);
        self
    }

    /// The byte of the image at which the filesystem starts. Replaces a [`partition`](Self::partition).
    pub fn offset(mut self, byte: u64) -> Self {
        self.choice = Choice::Offset(byte);
        self
    }

    /// The bytes of the image that a rescue could not copy, so that what fills them is not taken for data.
    ///
    /// Reading them fails with [`ErrorKind::Io`](crate::ErrorKind::Io), except as part of
    /// metadata that its checksum shows to be whole.
    pub fn unreadable(mut self, bytes: ByteRanges) -> Self {
        self.unreadable = Arc::new(bytes);
        self
    }

    /// The realtime device, which only reading a realtime file's contents needs.
    pub fn rtdev(mut self, device: impl Device + 'static) -> Self {
        self.realtime_device = Some(Arc::new(device));
        self
    }

    /// The external log, without which the log's state is unknown.
    pub fn logdev(mut self, device: impl Device + 'static) -> Self {
        self.log_device = Some(Arc::new(device));
        self
    }

    /// Opens an image file or a block device, read-only.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Filesystem> {
        self.open_device(open_image(path)?)
    }

    /// Opens an image in memory: a `Vec<u8>`, an `Arc<[u8]>`, a `&'static [u8]`.
    pub fn open_bytes(&self, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Filesystem> {
        self.open_device(Memory(bytes))
    }

    /// Opens an image through a [`File`](std::fs::File) or a reader of your own.
    pub fn open_device(&self, device: impl Device + 'static) -> Result<Filesystem> {
        let device = Arc::new(device);
        device.drop_cache();
        self.realtime_device.iter().chain(&self.log_device).for_each(Device::drop_cache);
        let mut located = locate(device.clone(), self.choice, &self.unreadable)?;
        if let Some(directory) =
            device.as_file().and_then(|file| read_write_mount(file, located.origin.offset))
        {
            let message =
                format_args!("mounted read-write on {directory}: answers may be stale or inconsistent");
            located.warnings.push(Warning::new(WarningKind::Mounted, message));
        }
        Ok(self.assemble(device, located))
    }

    fn assemble(&self, image: Arc<dyn Device>, located: Located) -> Filesystem {
        let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let cache_bytes = self.cache_bytes.unwrap_or(DEFAULT_CACHE_BYTES);
        let attachments = Attachments {
            origin: located.origin,
            contents_device: located.contents,
            unreadable: self.unreadable.clone(),
            image,
            realtime_device: self.realtime_device.clone(),
            log_device: self.log_device.clone().or(located.external_log),
            ignore_rmap: self.ignore_rmap,
            cache_bytes,
            warnings: located.warnings,
        };
        let threads = if self.threads == 0 { all_cores() } else { self.threads };
        let volume = Volume::new(located.metadata, located.geometry, threads, cache_bytes);
        let fs = Filesystem::new(volume, attachments);
        if self.no_replay { fs } else { fs.recovered() }
    }
}

impl Filesystem {
    /// Opens an image file or a block device, read-only, with the default [`OpenOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }
}
