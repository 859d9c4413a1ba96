//! OUT, and the course that every editing verb takes.

use std::path::PathBuf;

use xfs_core::{Edit, Filesystem, IfExists, Timestamp};

use crate::console::Console;
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct OutArgs {
    /// The new image. IMAGE itself is never changed
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,

    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,
}

impl OutArgs {
    pub fn if_exists(&self) -> IfExists {
        if self.force { IfExists::Replace } else { IfExists::Fail }
    }

    /// Starts an edit of `fs`, lets `change` work on it, and commits it.
    pub fn edit<T>(
        &self,
        fs: &Filesystem,
        console: &Console,
        change: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<T> {
        let time = source_date()?;
        let mut edit = console.watch(|monitor| fs.edit(&self.output, self.if_exists(), monitor))?;
        if let Some(seconds) = time {
            edit.set_time(Timestamp { seconds, nanoseconds: 0 });
        }
        let outcome = change(&mut edit)?;
        console.watch(|monitor| edit.commit(monitor))?;
        Ok(outcome)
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
