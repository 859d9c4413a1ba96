//! The options that say which disks there are, beside IMAGE.

use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, OpenOptions};
use xfs_volumes::Formats;

use super::image::HEADING;
use super::rescue::unrescued;
use crate::console::Console;
use crate::failure::Result;

#[derive(clap::Args)]
#[group(skip)]
pub struct DiskArgs {
    /// Another disk of the same volume group or array, or a virtual disk's backing file. May be repeated
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    with: Vec<PathBuf>,

    /// Follow a virtual disk's backing and extent files outside its folder
    #[arg(long, help_heading = HEADING)]
    follow_anywhere: bool,

    /// The map of the rescue that made IMAGE, or `-`: what was not rescued is not taken for data
    #[arg(long, value_name = "MAPFILE", help_heading = HEADING)]
    pub ddrescue: Vec<PathBuf>,
}

impl DiskArgs {
    /// Reads the maps, which may be standard input, so it is called once.
    pub fn to_options(&self, image: &Path, console: &Console) -> Result<(OpenOptions, ByteRanges)> {
        let unrescued = unrescued(&self.ddrescue, image, console)?;
        let options = OpenOptions::new()
            .containers(Formats::new().follow_anywhere(self.follow_anywhere))
            .unreadable(unrescued.clone());
        Ok((self.with.iter().fold(options, OpenOptions::with), unrescued))
    }
}
