//! OLD and NEW, and the options that say how to open each.
//!
//! The usual options hold for both. Those that say where a filesystem is also exist for each side alone.

use std::path::{Path, PathBuf};

use xfs_core::Filesystem;

use super::image::{OpenArgs, cannot_open};
use super::range;
use super::rescue::unrescued;
use crate::console::Console;
use crate::failure::Result;
use crate::hint::hinted;

const HEADING: &str = "Opening one of the two";

#[derive(clap::Args)]
#[group(skip)]
pub struct PairArgs {
    /// The earlier state: an image, a block device, a whole disk or a virtual disk
    old: PathBuf,

    /// The later state. It may be the same disk, with another volume
    new: PathBuf,

    #[command(flatten)]
    both: OpenArgs,

    #[command(flatten)]
    old_only: OldArgs,

    #[command(flatten)]
    new_only: NewArgs,
}

/// Declares one side's options, which clap can only tell apart by their names.
macro_rules! side_args {
    ($name:ident, $prefix:literal, $image:literal) => {
        side_args!($name, $prefix, $image,
            partition: Option<u32> = "partition" "N" (conflicts_with_all = [concat!($prefix, "offset"), concat!($prefix, "volume")]),
            offset: Option<u64> = "offset" "BYTES" (value_parser = range::bytes),
            volume: Option<String> = "volume" "NAME" (),
            with: Vec<PathBuf> = "with" "FILE" (),
            ddrescue: Vec<PathBuf> = "ddrescue" "MAPFILE" (),
            rtdev: Option<PathBuf> = "rtdev" "FILE" (),
            logdev: Option<PathBuf> = "logdev" "FILE" ()
        );
    };
    ($name:ident, $prefix:literal, $image:literal,
     $($field:ident: $many:ident<$type:ident> = $option:literal $value:literal ($($more:tt)*)),*) => {
        #[derive(clap::Args)]
        #[group(skip)]
        struct $name {
            $(#[arg(
                id = concat!($prefix, $option),
                long = concat!($prefix, $option),
                value_name = $value,
                help = concat!("--", $option, " for ", $image, " alone"),
                help_heading = HEADING,
                $($more)*
            )]
            $field: $many<$type>,)*
        }

        impl $name {
            fn open(&self, image: &Path, both: &OpenArgs, console: &Console) -> Result<Filesystem> {
                let (options, lost) = both.to_options(image, console)?;
                let mut options = options.unreadable(lost.union(&unrescued(&self.ddrescue, image, console)?));
                options = self.partition.iter().fold(options, |options, &number| options.partition(number));
                options = self.volume.iter().fold(options, |options, name| options.volume(name));
                options = self.offset.iter().fold(options, |options, &byte| options.offset(byte));
                options = self.with.iter().fold(options, |options, path| options.with(path));
                options = self.rtdev.iter().fold(options, |options, path| options.rtdev_named(path));
                options = self.logdev.iter().fold(options, |options, path| options.logdev_named(path));
                let fs = options.open(image).map_err(|error| cannot_open(image, error))?;
                for warning in fs.warnings() {
                    console.warn(format_args!("{}: {}", $image, hinted(&warning, warning.hint())));
                }
                Ok(fs)
            }
        }
    };
}

side_args!(OldArgs, "old-", "OLD");
side_args!(NewArgs, "new-", "NEW");

impl PairArgs {
    pub fn open(&self, console: &Console) -> Result<[Filesystem; 2]> {
        // A volume's name can mean another device on each side, but a file is the same for both.
        let is_for_both = self.old_only.rtdev.is_none() && self.new_only.rtdev.is_none();
        if is_for_both && self.old != self.new && self.both.rtdev.as_deref().is_some_and(Path::exists) {
            console.warn(
                "OLD and NEW have the same realtime device, so no overwrite on it can be seen: \
                 give each its own with --old-rtdev and --new-rtdev",
            );
        }
        Ok([
            self.old_only.open(&self.old, &self.both, console)?,
            self.new_only.open(&self.new, &self.both, console)?,
        ])
    }
}
