//! [`OpenOptions`], and the order in which a filesystem is opened:
//!
//! 1. `volumes/` surveys the disks, and chooses the volume that holds XFS.
//! 2. `locate.rs` reads a superblock there.
//! 3. The realtime device and the external log are opened, and checked to be this filesystem's.
//! 4. `recovery/` replays a dirty log in memory.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::filesystem::{Attachments, Filesystem};
use super::locate::locate;
use super::mounted::mounted_warning;
use super::rt_device;
use super::volumes::{Choice, Chosen, Input, Source, Survey, VolumeInfo, paths_of};
use crate::answer::{Answer, Caveats, Warning, WarningKind};
use crate::btree::Volume;
use crate::device::{ByteRanges, Containers, Device, Masked, Memory, Stack};
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::monitor::Monitor;

const DEFAULT_CACHE_BYTES: usize = 256 << 20;

/// How to open a [`Filesystem`].
///
/// The image may be a bare filesystem, a whole disk with a GPT or an MBR, or a metadump. With
/// [`containers`](Self::containers) it may also be a virtual disk, or a member of an array or a volume group.
#[derive(Clone, Default)]
#[must_use]
pub struct OpenOptions {
    cache_bytes: Option<usize>,
    threads: usize,
    ignore_rmap: bool,
    no_replay: bool,
    choice: Choice,
    unreadable: Arc<ByteRanges>,
    rt_unreadable: Arc<ByteRanges>,
    realtime_device: Option<Source>,
    log_device: Option<Source>,
    other_disks: Vec<(Source, Arc<ByteRanges>)>,
    containers: Option<Arc<dyn Containers>>,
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
    /// Replaces an [`offset`](Self::offset) or a [`volume`](Self::volume).
    pub fn partition(mut self, number: u32) -> Self {
        self.choice = Choice { partition: Some(number), volume: None, offset: None };
        self
    }

    /// The volume that holds the filesystem: `p2`, `vg/data`, `md/home`. Not needed if only one holds XFS.
    ///
    /// Replaces a [`partition`](Self::partition).
    pub fn volume(mut self, name: impl Into<String>) -> Self {
        self.choice = Choice { partition: None, volume: Some(name.into()), ..self.choice };
        self
    }

    /// What reads arrays, volume groups and virtual disks. Without it they are recognised and refused.
    pub fn containers(mut self, containers: impl Containers + 'static) -> Self {
        self.containers = Some(Arc::new(containers));
        self
    }

    /// Adds another disk of the same array or volume group, or a file that a virtual disk links to.
    pub fn with(mut self, path: impl Into<PathBuf>) -> Self {
        self.other_disks.push((Source::Path(path.into()), Arc::default()));
        self
    }

    /// Adds another disk, as [`with`](Self::with) does, of which a rescue could not copy `unreadable`.
    pub fn with_rescued(mut self, path: impl Into<PathBuf>, unreadable: ByteRanges) -> Self {
        // Of a disk that is given twice, the first mention counts.
        self.other_disks.insert(0, (Source::Path(path.into()), Arc::new(unreadable)));
        self
    }

    /// Adds another disk, as [`with`](Self::with) does, through a reader of your own.
    pub fn with_device(mut self, device: impl Device + 'static) -> Self {
        self.other_disks.push((Source::Device(Arc::new(device)), Arc::default()));
        self
    }

    /// The byte of the image, or of the [`volume`](Self::volume), at which the filesystem starts.
    ///
    /// That of a secondary superblock serves too. Replaces a [`partition`](Self::partition).
    pub fn offset(mut self, byte: u64) -> Self {
        self.choice = Choice { partition: None, offset: Some(byte), ..self.choice };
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

    /// The same for a realtime device of its own. Reading these bytes always fails.
    pub fn rt_unreadable(mut self, bytes: ByteRanges) -> Self {
        self.rt_unreadable = Arc::new(bytes);
        self
    }

    /// The realtime device, which reading a realtime file's contents needs.
    ///
    /// Opening fails with [`ErrorKind::InvalidInput`](crate::ErrorKind::InvalidInput) if it is plainly not this filesystem's.
    pub fn rtdev(mut self, device: impl Device + 'static) -> Self {
        self.realtime_device = Some(Source::Device(Arc::new(device)));
        self
    }

    /// The realtime device by its path or, if there is no such file, by its name as a [`volume`](Self::volume).
    pub fn rtdev_named(mut self, name: impl Into<PathBuf>) -> Self {
        self.realtime_device = Some(Source::Path(name.into()));
        self
    }

    /// The external log, without which the log's state is unknown.
    pub fn logdev(mut self, device: impl Device + 'static) -> Self {
        self.log_device = Some(Source::Device(Arc::new(device)));
        self
    }

    /// The external log by its path or, if there is no such file, by its name as a [`volume`](Self::volume).
    pub fn logdev_named(mut self, name: impl Into<PathBuf>) -> Self {
        self.log_device = Some(Source::Path(name.into()));
        self
    }

    /// Opens an image file or a block device, read-only.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Filesystem> {
        self.open_source(&Source::Path(path.as_ref().into()))
    }

    /// Opens an image in memory: a `Vec<u8>`, an `Arc<[u8]>`, a `&'static [u8]`.
    pub fn open_bytes(&self, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Filesystem> {
        self.open_device(Memory(bytes))
    }

    /// Opens an image through a [`File`](std::fs::File) or a reader of your own.
    pub fn open_device(&self, device: impl Device + 'static) -> Result<Filesystem> {
        self.open_source(&Source::Device(Arc::new(device)))
    }

    /// Opens each filesystem that holds any of `bytes` of the image, and tells which it holds.
    ///
    /// This leads from a disk's bad sectors to the right ones among several. The first also gets the bytes
    /// that none holds, and one that cannot be opened is a gap. A choice that was made in these options stands.
    pub fn open_holding(
        &self,
        path: impl AsRef<Path>,
        bytes: &ByteRanges,
    ) -> Result<Answer<Vec<(Filesystem, ByteRanges)>>> {
        let (image, mut caveats) = (Source::Path(path.as_ref().into()), Caveats::default());
        let (mut survey, named) = self.survey(&image)?;
        let picked = if self.choice.is_automatic() { survey.choose_holding(bytes)? } else { Vec::new() };
        if picked.is_empty() {
            let chosen = survey.choose(&self.choice)?;
            return Ok(Answer::new(
                vec![(self.open_chosen(&survey, chosen, &named)?, bytes.clone())],
                caveats,
            ));
        }
        let open =
            |(chosen, held)| Some((caveats.tolerate(self.open_chosen(&survey, chosen, &named))?, held));
        let opened = picked.into_iter().filter_map(open).collect();
        Ok(Answer::new(opened, caveats))
    }

    /// Lists the image, the other disks, and the partitions, arrays and logical volumes on them.
    pub fn volumes(&self, path: impl AsRef<Path>) -> Result<Vec<VolumeInfo>> {
        Ok(self.survey(&Source::Path(path.as_ref().into()))?.0.list())
    }

    /// Lists the same, and then reads all of the disks for what no table names. What fails to read is a gap.
    pub fn scan(&self, path: impl AsRef<Path>, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<VolumeInfo>>> {
        let ((mut survey, _), mut caveats) =
            (self.survey(&Source::Path(path.as_ref().into()))?, Caveats::default());
        let mut volumes = survey.list();
        volumes.extend(survey.scan(monitor, &mut caveats)?);
        Ok(Answer::new(volumes, caveats))
    }

    /// Opens the disks, and also tells the paths of the others.
    fn survey(&self, image: &Source) -> Result<(Survey<'_>, Vec<PathBuf>)> {
        let mut inputs = vec![image.open("disk 0")?];
        for (source, unreadable) in &self.other_disks {
            inputs.push(Input {
                unreadable: unreadable.clone(),
                ..source.open(&format!("disk {}", inputs.len()))?
            });
        }
        let named = paths_of(&inputs[1..]);
        Ok((Survey::new(inputs, self.containers.as_deref(), &self.unreadable)?, named))
    }

    fn open_source(&self, image: &Source) -> Result<Filesystem> {
        let (mut survey, named) = self.survey(image)?;
        let chosen = survey.choose(&self.choice)?;
        self.open_chosen(&survey, chosen, &named)
    }

    fn open_chosen(&self, survey: &Survey<'_>, chosen: Chosen, named: &[PathBuf]) -> Result<Filesystem> {
        let mut located = locate(survey, &chosen)?;
        let mut side = |source: &Option<Source>, name, raw_size| -> Result<Option<Stack>> {
            let Some(source) = source else { return Ok(None) };
            let mut side = survey.side(source, name, raw_size, named)?;
            side.warnings.retain(|warning| !located.warnings.contains(warning));
            located.warnings.append(&mut side.warnings);
            Ok(Some(side.stack))
        };
        let realtime_bytes =
            located.geometry.realtime_blocks.saturating_mul(located.geometry.block_size.into());
        let realtime = side(&self.realtime_device, "realtime device", realtime_bytes)?;
        let log = side(&self.log_device, "log device", u64::MAX)?;
        let used: Vec<_> =
            [&chosen.stack].into_iter().chain(&realtime).chain(&log).map(|stack| &stack.top).collect();
        located.warnings.extend(survey.unused_disks(&used));

        let realtime_device =
            realtime.as_ref().map(|stack| Masked::over(&stack.top, &self.rt_unreadable, false));
        if let Some(device) = realtime_device.as_ref().filter(|_| located.geometry.has_realtime_device()) {
            rt_device::identify(&**device, &self.rt_unreadable, &located.geometry, &mut located.warnings)?;
        }

        let image = chosen.container.0;
        located.warnings.extend(mounted_warning(&*image, &located));
        located.warnings.extend(self.ignored_devices(&located.geometry));
        let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let cache_bytes = self.cache_bytes.unwrap_or(DEFAULT_CACHE_BYTES);
        let attachments = Attachments {
            origin: located.origin,
            unreadable: self.unreadable.clone(),
            lost: chosen.lost,
            volume: chosen.volume,
            stack: if located.origin.metadump {
                Stack::bare(chosen.stack.disks[0].name.clone(), located.contents.clone())
            } else {
                chosen.stack
            },
            contents_device: located.contents,
            image,
            realtime_device,
            rt_unreadable: self.rt_unreadable.clone(),
            realtime_stack: realtime,
            log_device: log.map(|stack| stack.top).or(located.external_log),
            ignore_rmap: self.ignore_rmap,
            cache_bytes,
            warnings: located.warnings,
        };
        let threads = if self.threads == 0 { all_cores() } else { self.threads };
        let volume = Volume::new(located.metadata, located.geometry, threads, cache_bytes);
        let fs = Filesystem::new(volume, attachments);
        Ok(if self.no_replay { fs } else { fs.recovered() })
    }

    fn ignored_devices(&self, geometry: &Geometry) -> impl Iterator<Item = Warning> + use<> {
        let realtime = (self.realtime_device.is_some() && !geometry.has_realtime_device())
            .then_some("the realtime device (rtdev) is ignored: this filesystem has none");
        let log = (self.log_device.is_some() && geometry.internal_log().is_some())
            .then_some("the external log (logdev) is ignored: this filesystem's log is internal");
        realtime.into_iter().chain(log).map(|message| Warning::new(WarningKind::Ignored, message))
    }
}

impl Filesystem {
    /// Opens an image file or a block device, read-only, with the default [`OpenOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }
}
