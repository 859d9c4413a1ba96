//! The options that say which disks there are, beside IMAGE.

use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, OpenOptions};
use xfs_volumes::Formats;

use super::rescue::unrescued;
use crate::console::Console;
use crate::failure::{Failure, Result};

pub(super) const HEADING: &str = "Opening the image";

#[derive(clap::Args)]
#[group(skip)]
pub struct DiskArgs {
    /// Another disk of the same volume group or array, or a virtual disk's backing file. May be repeated
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    with: Vec<PathBuf>,

    /// Another disk that is itself a rescue, and its ddrescue map. May be repeated
    #[arg(long, num_args = 2, value_names = ["FILE", "MAPFILE"], help_heading = HEADING)]
    with_rescued: Vec<PathBuf>,

    /// Follow a virtual disk's backing and extent files outside its folder
    #[arg(long, help_heading = HEADING)]
    follow_anywhere: bool,

    /// The map of the rescue that made IMAGE, or `-`: what was not rescued is not taken for data
    #[arg(long, value_name = "MAPFILE", help_heading = HEADING)]
    pub ddrescue: Vec<PathBuf>,
}

impl DiskArgs {
    /// The paths of all the maps.
    pub fn maps(&self) -> impl Iterator<Item = &PathBuf> {
        self.ddrescue.iter().chain(self.with_rescued.iter().skip(1).step_by(2))
    }

    /// Reads the maps, which may be standard input, so it is called once.
    pub fn to_options(&self, image: &Path, console: &Console) -> Result<(OpenOptions, ByteRanges)> {
        if self.ddrescue.len() > 1 && self.with.len() + self.with_rescued.len() > 0 {
            let message = "each --ddrescue map is taken for IMAGE's: give another disk's as --with-rescued FILE MAPFILE";
            return Err(Failure::new(message));
        }
        let lost = unrescued(&self.ddrescue, image, console)?;
        let mut options = OpenOptions::new()
            .containers(Formats::new().follow_anywhere(self.follow_anywhere))
            .unreadable(lost.clone());
        for pair in self.with_rescued.chunks_exact(2) {
            options = options.with_rescued(&pair[0], unrescued(&pair[1..], &pair[0], console)?);
        }
        Ok((self.with.iter().fold(options, OpenOptions::with), lost))
    }
}
