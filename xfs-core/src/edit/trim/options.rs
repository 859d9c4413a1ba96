//! The call that trims, and its options.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::outputs::TrimOutputs;
use crate::device::IfExists;
use crate::edit::refusals::expect_copyable;
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

/// Where a trim writes the filesystem's other devices.
///
/// A device for which no output is named is not copied. The new image then goes with the old device, which
/// keeps what was deleted on it.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TrimOptions {
    pub(super) log_output: Option<PathBuf>,
    pub(super) rt_output: Option<PathBuf>,
}

impl TrimOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where the emptied copy of an external log goes. A dirty external log needs it.
    pub fn log_output(mut self, path: impl Into<PathBuf>) -> Self {
        self.log_output = Some(path.into());
        self
    }

    /// Where the trimmed copy of the realtime device goes. The filesystem must have been opened with that device.
    pub fn rt_output(mut self, path: impl Into<PathBuf>) -> Self {
        self.rt_output = Some(path.into());
        self
    }
}

impl Filesystem {
    /// Writes a sparse copy to `output` that holds the same files and nothing that was deleted.
    ///
    /// A dirty log is replayed first. What lies outside the filesystem, such as other partitions, is
    /// copied as it is. Fails, with no output, unless the filesystem passes [`check`](Self::check):
    /// after damage, blocks that look unused may be a file's.
    pub fn trim(
        &self,
        output: impl AsRef<Path>,
        if_exists: IfExists,
        options: &TrimOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        expect_copyable(self, "trim", false)?;
        let outputs = TrimOutputs::create(self, output.as_ref(), if_exists, options)?;
        let refusal = "cannot trim a damaged filesystem, since that could lose data (see check and rebuild)";
        outputs.write(self, Arc::clone(&self.attachments.image), refusal, monitor)
    }
}
