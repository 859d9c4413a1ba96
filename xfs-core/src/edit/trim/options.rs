//! [`TrimOptions`]: the outputs for the log and the realtime device, which every call that trims takes.

use std::path::PathBuf;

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
