//! IMAGE, and the options that say how to open it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use xfs_core::{Filesystem, OpenOptions, open_image};

use super::range;
use super::rescue::unrescued;
use crate::console::Console;
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct ImageArgs {
    /// A filesystem image, a block device, a whole disk or a metadump
    #[arg(value_name = "IMAGE")]
    pub path: PathBuf,

    #[command(flatten)]
    pub options: OpenArgs,
}

impl ImageArgs {
    pub fn open(&self, console: &Console) -> Result<Filesystem> {
        self.options.open(&self.path, console)
    }

    /// Opens for a verb that writes `output`. The library guards the devices, but has never seen the map files.
    pub fn open_for(&self, output: Option<&PathBuf>, console: &Console) -> Result<Filesystem> {
        let identity = |path: &PathBuf| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let is_map = |output| self.options.ddrescue.iter().any(|map| identity(map) == Some(output));
        match output {
            Some(path) if path.as_os_str() == "-" => {
                Err(Failure::new("-o takes a file: write ./- for one of that name"))
            }
            Some(path) if identity(path).is_some_and(is_map) => Err(Failure::on_file(
                "write",
                path,
                "it is the ddrescue map, an input, which is never replaced",
            )),
            _ => self.open(console),
        }
    }
}

#[derive(clap::Args)]
#[group(skip)]
pub struct OpenArgs {
    /// The partition that holds the filesystem, if several hold XFS
    #[arg(long, value_name = "N", help_heading = HEADING, conflicts_with = "offset")]
    partition: Option<u32>,

    /// The byte of IMAGE at which the filesystem starts
    #[arg(long, value_name = "BYTES", help_heading = HEADING, value_parser = range::bytes)]
    offset: Option<u64>,

    /// The map of the rescue that made IMAGE, or `-`: what was not rescued is not taken for data
    #[arg(long, value_name = "MAPFILE", help_heading = HEADING)]
    pub ddrescue: Vec<PathBuf>,

    /// The realtime device
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    rtdev: Option<PathBuf>,

    /// The external log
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

const HEADING: &str = "Opening the image";

impl OpenArgs {
    fn to_options(&self) -> Result<OpenOptions> {
        let mut options = OpenOptions::new()
            .no_replay(self.no_replay)
            .no_rmap(self.no_rmap)
            .threads(self.threads.unwrap_or(0).into())
            .cache_bytes(self.cache.try_into().unwrap_or(usize::MAX));
        if let Some(number) = self.partition {
            options = options.partition(number);
        }
        if let Some(byte) = self.offset {
            options = options.offset(byte);
        }
        if let Some(path) = &self.rtdev {
            options = options.rtdev(open_image(path)?);
        }
        if let Some(path) = &self.logdev {
            options = options.logdev(open_image(path)?);
        }
        Ok(options)
    }

    pub fn open(&self, path: &Path, console: &Console) -> Result<Filesystem> {
        let unrescued = unrescued(&self.ddrescue, path, console)?;
        open_with(&self.to_options()?.unreadable(unrescued), path, console)
    }
}

/// Opens the filesystem, and prints what casts doubt on its answers.
fn open_with(options: &OpenOptions, path: &Path, console: &Console) -> Result<Filesystem> {
    let fs = options.open(path).map_err(|error| match error.to_string() {
        named if named.contains(&*path.to_string_lossy()) => Failure::new(named),
        message => Failure::new(format_args!("{}: {message}", path.display())),
    })?;
    fs.warnings().iter().for_each(|warning| console.warn(warning));
    Ok(fs)
}
