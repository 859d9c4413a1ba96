//! `IMAGE FILE...`, or `--live FILE...`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use xfs_core::Filesystem;

use super::file::FileArg;
use super::image::OpenArgs;
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::live::LiveOptions;

#[derive(clap::Args)]
pub struct SourceArgs {
    /// The image, then files in it by path or inode number. With --live, only paths on a mounted XFS
    #[arg(value_name = "IMAGE FILE", required = true)]
    words: Vec<OsString>,

    /// Ask the kernel about a mounted XFS, instead of reading an image
    #[arg(long, conflicts_with_all = ["rtdev", "logdev", "partition", "offset", "volume", "with", "with_rescued"])]
    live: bool,

    #[command(flatten)]
    open: OpenArgs,
}

pub enum Source {
    Image(Box<Filesystem>, Vec<FileArg>),
    Live(LiveOptions, Vec<PathBuf>),
}

impl SourceArgs {
    /// Opens the image, once it is clear that there are as many files as are `wanted`.
    pub fn open(self, wanted: Option<usize>, console: &Console) -> Result<Source> {
        let given = self.words.len() - usize::from(!self.live);
        if let Some(wanted) = wanted.filter(|&wanted| wanted != given) {
            let image = if self.live { "" } else { "IMAGE and " };
            let files = if wanted == 1 { "one FILE".into() } else { format!("{wanted} FILEs") };
            return Err(Failure::new(format_args!("expected {image}{files}, found {given}: see --help")));
        }
        let mut words = self.words.into_iter();
        if self.live {
            let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
            let threads = self.open.threads.map_or_else(all_cores, usize::from);
            return Ok(Source::Live(
                LiveOptions { threads, no_rmap: self.open.no_rmap },
                words.map(PathBuf::from).collect(),
            ));
        }
        let image = PathBuf::from(words.next().unwrap_or_default());
        if image.is_dir() {
            return Err(Failure::new(format_args!(
                "{} is a directory, not an image: did you mean --live?",
                image.display()
            )));
        }
        Ok(Source::Image(Box::new(self.open.open(&image, console)?), words.map(FileArg::from).collect()))
    }
}
