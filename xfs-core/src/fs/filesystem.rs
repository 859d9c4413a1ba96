//! [`Filesystem`] itself: the devices, geometry and caches behind every question. Its methods are spread over
//! the modules that answer those questions, each in an `impl Filesystem` of its own.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::confirmed::Fact;
use super::log::Recovery;
use super::origin::Origin;
use super::rt_group::RtGroupSlots;
use crate::addr::{AgNumber, Ino};
use crate::answer::{Warning, WarningKind};
use crate::btree::{Confirmed, Tree, Volume};
use crate::device::{ByteRanges, Device, Stack};
use crate::format::ag::{Agf, Agi};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::log::LogStatus;
use crate::monitor::Monitor;
use crate::parallel::ThreadPool;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// An XFS filesystem, open for reading. Share it freely between threads.
///
/// Opening reads the superblock and the head of the log, and replays a dirty log in memory.
/// Everything else is read, and verified, when first needed.
pub struct Filesystem {
    pub(crate) volume: Arc<Volume>,
    pub(crate) attachments: Attachments,
    ags: Box<[OnceLock<Box<AgCache>>]>,
    pub(super) rt_groups: RtGroupSlots,
    pub(super) log: OnceLock<LogStatus>,
    pub(crate) recovery: Recovery,
    pub(super) confirmed: Confirmed<(Ino, Fact)>,
}

/// The devices and options that a filesystem was opened with, besides the metadata device in its `Volume`.
#[derive(Clone)]
pub(crate) struct Attachments {
    pub origin: Origin,
    /// The data device as file contents and the log read it. Nothing verifies those, so it fails every read
    /// of `unreadable`.
    pub contents_device: Arc<dyn Device>,
    pub unreadable: Arc<ByteRanges>,
    /// Those of them that no mirror or parity makes good, counted in `image`.
    pub lost: Arc<ByteRanges>,
    /// What the data device is a part of: the input as it was given if that is plain, and otherwise `volume`.
    pub image: Arc<dyn Device>,
    pub volume: Option<String>,
    /// From the data device down to the disks, and the same for a realtime device of its own.
    pub stack: Stack,
    pub realtime_stack: Option<Stack>,
    pub realtime_device: Option<Arc<dyn Device>>,
    /// The bytes of `realtime_device` that it refuses, because a rescue could not copy them.
    pub rt_unreadable: Arc<ByteRanges>,
    pub log_device: Option<Arc<dyn Device>>,
    pub ignore_rmap: bool,
    pub cache_bytes: usize,
    pub warnings: Vec<Warning>,
}

/// What has been read of one AG. Failures are not kept, so a later call tries again.
#[derive(Default)]
pub(super) struct AgCache {
    pub agf: OnceLock<Agf>,
    pub agi: OnceLock<Agi>,
    pub bno: OnceLock<Tree<Bno>>,
    pub cnt: OnceLock<Tree<Cnt>>,
    pub ino: OnceLock<Tree<Inobt>>,
    pub fino: OnceLock<Tree<Finobt>>,
    pub rmap: OnceLock<Tree<Rmap>>,
    pub refcount: OnceLock<Tree<Refcount>>,
}

impl Filesystem {
    pub(super) fn new(volume: Volume, attachments: Attachments) -> Self {
        let ags = volume.geometry.ag_numbers().map(|_| OnceLock::new()).collect();
        Self {
            confirmed: Confirmed::new(&volume.budget),
            volume: Arc::new(volume),
            attachments,
            ags,
            rt_groups: RtGroupSlots::default(),
            log: OnceLock::new(),
            recovery: Recovery::NotTried,
        }
    }

    /// Sizes, identity and features.
    #[inline]
    pub fn geometry(&self) -> &Geometry {
        &self.volume.geometry
    }

    /// Where it was found, and in what kind of image.
    pub fn origin(&self) -> &Origin {
        &self.attachments.origin
    }

    /// The array, logical volume or virtual disk that holds it. `None` in a plain image or a partition of one.
    pub fn volume(&self) -> Option<&str> {
        self.attachments.volume.as_deref()
    }

    /// The bytes of the image that it was opened with as [`unreadable`](crate::OpenOptions::unreadable).
    pub fn unreadable(&self) -> &ByteRanges {
        &self.attachments.unreadable
    }

    /// Whether any of `bytes`, counted from the start of the filesystem, is among those.
    pub(crate) fn has_unreadable(&self, bytes: Range<u64>) -> bool {
        let in_image = |byte: u64| byte.saturating_add(self.origin().offset);
        self.attachments.lost.within(in_image(bytes.start)..in_image(bytes.end)).next().is_some()
    }

    /// What casts doubt on every answer from this filesystem, such as a dirty log that was not replayed.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = self.attachments.warnings.clone();
        warnings.extend(self.log_warning());
        if self.geometry().has(Feature::NeedsRepair) {
            let message = "a repair or an upgrade was interrupted: run xfs_repair";
            warnings.push(Warning::new(WarningKind::NeedsRepair, message));
        }
        warnings
    }

    /// Whether owners are to be read from the rmap trees rather than derived.
    pub(crate) fn uses_rmap(&self) -> bool {
        self.geometry().has(Feature::Rmap) && !self.attachments.ignore_rmap
    }

    pub(crate) fn thread_pool<'a, 'm>(&self, monitor: &'a mut Monitor<'m>) -> ThreadPool<'a, 'm> {
        ThreadPool { threads: self.volume.threads, monitor }
    }

    #[inline]
    pub(super) fn ag_slot(&self, ag: AgNumber) -> Option<&OnceLock<Box<AgCache>>> {
        self.ags.get(ag.0 as usize)
    }
}

impl fmt::Debug for Filesystem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Filesystem").field("uuid", &self.geometry().uuid).finish_non_exhaustive()
    }
}

/// Fills `slot` on first success. Two threads may both do the work; one result is kept.
#[inline]
pub(super) fn get_or_try_init<T, E>(
    slot: &OnceLock<T>,
    init: impl FnOnce() -> Result<T, E>,
) -> Result<&T, E> {
    #[cold]
    fn fill<T, E>(slot: &OnceLock<T>, init: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
        init().map(|value| slot.get_or_init(|| value))
    }
    slot.get().map_or_else(|| fill(slot, init), Ok)
}
