//! Opening a filesystem.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use super::filesystem::{Attachments, Filesystem};
use crate::btree::Volume;
use crate::device::{Device, Memory, open_read_only, read_at, size_of_device};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::geometry::Geometry;
use crate::format::superblock;

const DEFAULT_CACHE_BYTES: usize = 256 << 20;
const MAX_SECTOR_SIZE: u64 = 32 << 10;

/// How to open a [`Filesystem`].
#[derive(Clone, Default)]
#[must_use]
pub struct OpenOptions {
    cache_bytes: Option<usize>,
    threads: usize,
    ignore_rmap: bool,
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
        self.open_device(open_read_only(path.as_ref())?)
    }

    /// Opens an image in memory: a `Vec<u8>`, an `Arc<[u8]>`, a `&'static [u8]`.
    pub fn open_bytes(&self, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Filesystem> {
        self.open_device(Memory(bytes))
    }

    /// Opens an image through a [`File`](std::fs::File) or a reader of your own.
    pub fn open_device(&self, device: impl Device + 'static) -> Result<Filesystem> {
        self.open_shared(Arc::new(device))
    }

    fn open_shared(&self, device: Arc<dyn Device>) -> Result<Filesystem> {
        let geometry = read_superblock(&*device)?;
        let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let attachments = Attachments {
            realtime_device: self.realtime_device.clone(),
            log_device: self.log_device.clone(),
            threads: if self.threads == 0 { all_cores() } else { self.threads },
            ignore_rmap: self.ignore_rmap,
            warnings: Vec::new(),
        };
        let volume = Volume::new(device, geometry, self.cache_bytes.unwrap_or(DEFAULT_CACHE_BYTES));
        Ok(Filesystem::new(volume, attachments))
    }
}

impl Filesystem {
    /// Opens an image file or a block device, read-only, with the default [`OpenOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }
}

fn read_superblock(device: &dyn Device) -> Result<Geometry> {
    let at_superblock = |error: Error| error.at(Place::of(Structure::Superblock));
    let mut bytes = vec![0; size_of_device(device)?.min(MAX_SECTOR_SIZE) as usize];
    read_at(device, &mut bytes, 0).map_err(at_superblock)?;
    if !bytes.starts_with(&superblock::MAGIC.to_be_bytes()) {
        let cause =
            if bytes.is_empty() { "it is empty" } else { "it does not start with the magic number XFSB" };
        return Err(Error::new(ErrorKind::NotXfs, format_args!("not an XFS filesystem: {cause}")));
    }
    Geometry::decode(&bytes).map_err(at_superblock)
}
