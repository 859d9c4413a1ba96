//! IMAGE, and the options that say how to open it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, Filesystem, OpenOptions};

use super::disks::{DiskArgs, HEADING};
use super::{range, rescue};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::hint::hinted;

#[derive(clap::Args)]
pub struct ImageArgs {
    /// A filesystem image, a block device, a whole disk, a virtual disk or a metadump
    #[arg(value_name = "IMAGE")]
    pub path: PathBuf,

    #[command(flatten)]
    pub options: OpenArgs,
}

impl ImageArgs {
    pub fn open(&self, console: &Console) -> Result<Filesystem> {
        self.options.open(&self.path, console)
    }

    /// Opens for a verb that writes a changed copy of the image to `output`.
    pub fn open_to_edit(&self, output: Option<&PathBuf>, console: &Console) -> Result<Filesystem> {
        let fs = self.open_for(output, console)?;
        if let Some((output, volume)) = output.zip(fs.volume()) {
            console.warn(format_args!(
                "{} will be the bare filesystem as a raw image, taken out of {volume}",
                output.display()
            ));
        }
        Ok(fs)
    }

    /// Opens for a verb that writes `output`.
    pub fn open_for(&self, output: Option<&PathBuf>, console: &Console) -> Result<Filesystem> {
        if output.is_some_and(|path| path.as_os_str() == "-") {
            return Err(Failure::new("-o takes a file: write ./- for one of that name"));
        }
        output.into_iter().try_for_each(|path| self.expect_no_map(path))?;
        self.open(console)
    }

    /// Refuses an output that is a ddrescue map. The library guards the devices, but has never seen those files.
    pub fn expect_no_map(&self, output: &Path) -> Result {
        let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let mut maps = self.options.disks.maps().chain(&self.options.rt_ddrescue);
        if identity(output).is_some_and(|output| maps.any(|map| identity(map) == Some(output))) {
            return Err(Failure::on_file(
                "write",
                output,
                "it is the ddrescue map, an input, which is never replaced",
            ));
        }
        Ok(())
    }

    pub fn has_rtdev(&self) -> bool {
        self.options.rtdev.is_some()
    }
}

#[derive(clap::Args)]
#[group(skip)]
pub struct OpenArgs {
    /// The partition that holds the filesystem, if several hold XFS
    #[arg(long, value_name = "N", help_heading = HEADING, conflicts_with = "offset")]
    partition: Option<u32>,

    /// The byte of IMAGE, or of --volume, at which the filesystem starts
    #[arg(long, value_name = "BYTES", help_heading = HEADING, value_parser = range::bytes)]
    offset: Option<u64>,

    /// The volume that holds the filesystem, if several hold XFS: p2, GROUP/VOLUME or md/NAME
    #[arg(long, value_name = "NAME", help_heading = HEADING, conflicts_with = "partition")]
    volume: Option<String>,

    #[command(flatten)]
    pub disks: DiskArgs,

    /// The realtime device: a file, or the name of a volume
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub(super) rtdev: Option<PathBuf>,

    /// The map of the rescue that made the realtime device's copy
    #[arg(long, value_name = "MAPFILE", help_heading = HEADING)]
    pub rt_ddrescue: Vec<PathBuf>,

    /// The external log: a file, or the name of a volume
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    logdev: Option<PathBuf>,

    /// Leave a dirty log alone, and answer from the metadata as it is on disk
    #[arg(long, help_heading = HEADING)]
    no_replay: bool,

    /// Ignore the rmap tree, and derive owners from the inodes
    #[arg(long, help_heading = HEADING)]
    pub no_rmap: bool,

    /// Threads to use [default: all cores]
    #[arg(long, value_name = "N", help_heading = HEADING, value_parser = clap::value_parser!(u16).range(1..))]
    pub threads: Option<u16>,

    /// Memory for verified tree blocks
    #[arg(long, value_name = "BYTES", default_value = "256M", help_heading = HEADING, value_parser = range::bytes)]
    cache: u64,
}

impl OpenArgs {
    /// The options, and the bytes of `image` that were not rescued.
    pub fn to_options(&self, image: &Path, console: &Console) -> Result<(OpenOptions, ByteRanges)> {
        let (options, unrescued) = self.disks.to_options(image, console)?;
        let mut options = options
            .no_replay(self.no_replay)
            .no_rmap(self.no_rmap)
            .threads(self.threads.unwrap_or(0).into())
            .cache_bytes(self.cache.try_into().unwrap_or(usize::MAX));
        if let Some(number) = self.partition {
            options = options.partition(number);
        }
        if let Some(name) = &self.volume {
            options = options.volume(name);
        }
        if let Some(byte) = self.offset {
            options = options.offset(byte);
        }
        if let Some(path) = &self.rtdev {
            options = options.rtdev_named(path);
        }
        let rtdev = self.rtdev.as_deref().unwrap_or(Path::new(""));
        options = options.rt_unreadable(rescue::unrescued(&self.rt_ddrescue, rtdev, console)?);
        if let Some(path) = &self.logdev {
            options = options.logdev_named(path);
        }
        Ok((options, unrescued))
    }

    pub fn open(&self, path: &Path, console: &Console) -> Result<Filesystem> {
        let fs = self.to_options(path, console)?.0.open(path).map_err(|error| cannot_open(path, error))?;
        console.warn_of(&fs.warnings());
        Ok(fs)
    }
}

/// Names the image, unless the error does.
pub fn cannot_open(path: &Path, error: xfs_core::Error) -> Failure {
    if let Some(hint) = crate::live::hint(path) {
        return hint;
    }
    let message = hinted(&error, error.hint());
    match message.contains(&*path.to_string_lossy()) {
        true => Failure::new(message),
        false => Failure::new(format_args!("{}: {message}", path.display())),
    }
}
