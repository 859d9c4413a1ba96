//! The options for OUT, and the steps that every editing verb shares: start an edit, apply the change,
//! commit.

use std::path::PathBuf;

use xfs_core::{Edit, Filesystem, IfExists, Timestamp};

use super::{ImageArgs, TrimPaths};
use crate::console::{Console, tell};
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct OutArgs {
    /// The new image. IMAGE itself is never changed
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,

    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,

    /// Leave out free space and all deleted data, as `trim` does. Without this, OUT keeps them
    #[arg(long)]
    pub trim: bool,
}

impl OutArgs {
    pub fn if_exists(&self) -> IfExists {
        if self.force { IfExists::Replace } else { IfExists::Fail }
    }

    pub fn note_deleted_data(&self) {
        tell(format_args!("note: {} keeps deleted data; --trim leaves it out", self.output.display()));
    }

    /// Lets `write` make OUT, with the paths for a trim if one was asked for. Then says what OUT still holds.
    pub fn write<T>(
        &self,
        image: &ImageArgs,
        fs: &Filesystem,
        console: &Console,
        write: impl FnOnce(Option<&TrimPaths>) -> Result<T>,
    ) -> Result<T> {
        if !self.trim {
            return write(None).inspect(|_| self.note_deleted_data());
        }
        let paths = TrimPaths::beside(&self.output, image, fs);
        paths.expect_no_input(image)?;
        let outcome = write(Some(&paths))?;
        for path in paths.log.iter().chain(&paths.realtime) {
            tell(format_args!("note: {} goes with {}", self.output.display(), path.display()));
        }
        paths.warn_of_the_rest(fs, console);
        Ok(outcome)
    }

    /// Starts an edit of `fs`, lets `change` work on it, and commits it.
    pub fn edit<T>(
        &self,
        image: &ImageArgs,
        fs: &Filesystem,
        console: &Console,
        change: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<T> {
        let time = source_date()?;
        self.write(image, fs, console, |trim| {
            let mut edit = console.watch(|monitor| fs.edit(&self.output, self.if_exists(), monitor))?;
            if let Some(seconds) = time {
                edit.set_time(Timestamp { seconds, nanoseconds: 0 });
            }
            if let Some(paths) = trim {
                edit.set_trim(&paths.options())?;
            }
            let outcome = change(&mut edit)?;
            console.watch(|monitor| edit.commit(monitor))?;
            Ok(outcome)
        })
    }
}

/// The time that reproducible builds ask for.
fn source_date() -> Result<Option<i64>> {
    let parse = |text: std::ffi::OsString| {
        let malformed =
            || Failure::new(format_args!("SOURCE_DATE_EPOCH is {text:?}, not a number of seconds"));
        text.to_str().and_then(|text| text.parse().ok()).ok_or_else(malformed)
    };
    std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()).map(parse).transpose()
}
