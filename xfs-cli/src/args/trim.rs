//! The outputs that a trim writes beside OUT, and what it tells of the bytes that it cannot trim.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use xfs_core::{Filesystem, TrimOptions};

use super::ImageArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Where the copies of an external log and of a realtime device go.
pub struct TrimPaths {
    pub log: Option<PathBuf>,
    pub realtime: Option<PathBuf>,
}

/// `output` with `suffix` added to its name.
pub fn with_suffix(output: &Path, suffix: &str) -> PathBuf {
    let mut name = output.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl TrimPaths {
    /// OUT.log and OUT.rt, for the devices that the filesystem has and that were given.
    pub fn beside(output: &Path, image: &ImageArgs, fs: &Filesystem) -> Self {
        let has_realtime = fs.geometry().has_realtime_device() && image.has_rtdev();
        Self {
            log: fs.geometry().has_external_log().then(|| with_suffix(output, ".log")),
            realtime: has_realtime.then(|| with_suffix(output, ".rt")),
        }
    }

    pub fn expect_no_input(&self, image: &ImageArgs) -> Result {
        self.log.iter().chain(&self.realtime).try_for_each(|path| image.expect_no_map(path))
    }

    pub fn options(&self) -> TrimOptions {
        let options = self.log.iter().fold(TrimOptions::new(), TrimOptions::log_output);
        self.realtime.iter().fold(options, TrimOptions::rt_output)
    }

    /// The paths, as fields of a verb's row.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, Value<'_>)> {
        let paths = [("log_output", &self.log), ("rt_output", &self.realtime)].into_iter();
        paths.filter_map(|(name, path)| Some((name, Value::Bytes(path.as_ref()?.as_os_str().as_bytes()))))
    }

    /// Says where deleted data may still be.
    pub fn warn_of_the_rest(&self, fs: &Filesystem, console: &Console) {
        let geometry = fs.geometry();
        if geometry.has_realtime_device() && self.realtime.is_none() {
            console
                .warn("the realtime device keeps its deleted data: give it with --rtdev for a trimmed copy");
        }
        let blocks = geometry.rt_start.map_or(geometry.blocks, |start| start + geometry.realtime_blocks);
        let outside = fs.origin().image_size.saturating_sub(blocks * u64::from(geometry.block_size));
        if outside > 0 {
            console.warn(format_args!(
                "{outside} bytes outside the filesystem, such as other partitions, were copied as they are"
            ));
        }
    }
}
