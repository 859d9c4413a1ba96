//! The arguments of the verbs that also work on a mounted filesystem: `IMAGE FILE...`, or `--live FILE...`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use xfs_core::Filesystem;

use super::file::FileArg;
use super::image::OpenArgs;
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::live;

#[derive(clap::Args)]
pub struct SourceArgs {
    /// The image, then files in it by path or inode number. With --live, only paths on a mounted XFS
    #[arg(value_name = "IMAGE FILE", required = true)]
    words: Vec<OsString>,

    /// Ask the kernel about a mounted XFS, instead of reading an image
    #[arg(long, conflicts_with_all = live::IMAGE_ONLY)]
    live: bool,

    #[command(flatten)]
    open: OpenArgs,
}

pub enum Source {
    Image(Box<Filesystem>, Vec<FileArg>),
    Live(xfs_live::OpenOptions, Vec<PathBuf>),
}

impl OpenArgs {
    /// Those of the options that apply to a mounted filesystem.
    pub fn to_live(&self) -> xfs_live::OpenOptions {
        xfs_live::OpenOptions::new().threads(self.threads.unwrap_or(0).into()).no_rmap(self.no_rmap)
    }
}

impl SourceArgs {
    /// Opens the image, once it is clear that there are as many files as are `wanted`.
    pub fn open(self, wanted: Option<usize>, console: &Console) -> Result<Source> {
        let (image, given) = (Path::new(&self.words[0]), self.words.len() - usize::from(!self.live));
        if !self.live && image.is_dir() {
            let message =
                format_args!("{} is a directory, not an image: did you mean --live?", image.display());
            return Err(Failure::new(message));
        }
        if let Some(wanted) = wanted.filter(|&wanted| wanted != given) {
            let image = if self.live { "" } else { "IMAGE and " };
            let files = if wanted == 1 { "one FILE".into() } else { format!("{wanted} FILEs") };
            let advice = if self.may_mean_live() { "did you mean --live?" } else { "see --help" };
            return Err(Failure::new(format_args!("expected {image}{files}, found {given}: {advice}")));
        }
        if self.live {
            return Ok(Source::Live(
                self.open.to_live(),
                self.words.into_iter().map(PathBuf::from).collect(),
            ));
        }
        let fs = self.open.open(image, console).map_err(|failure| match failure {
            Failure::Message(message) if self.may_mean_live() => {
                Failure::new(format_args!("{message}; to ask about the mounted file itself, give --live"))
            }
            other => other,
        })?;
        Ok(Source::Image(Box::new(fs), self.words.into_iter().skip(1).map(FileArg::from).collect()))
    }

    /// Whether every word is a path on a mounted XFS, though `--live` was not given.
    fn may_mean_live(&self) -> bool {
        !self.live && self.words.iter().all(|word| live::is_on_xfs(word.as_ref()))
    }
}
