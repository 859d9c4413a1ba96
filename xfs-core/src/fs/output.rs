//! Outputs that cannot take the place of what a filesystem is read from.

use std::path::Path;

use super::filesystem::Filesystem;
use crate::device::{IfExists, OutputFile};
use crate::error::Result;

impl Filesystem {
    /// Starts a file for `path`, which must not be this filesystem's image, realtime device or log.
    pub fn create_output(&self, path: impl AsRef<Path>, if_exists: IfExists) -> Result<OutputFile> {
        let attached = &self.attachments;
        let devices =
            [&attached.image].into_iter().chain(&attached.realtime_device).chain(&attached.log_device);
        OutputFile::create(path, if_exists, devices.filter_map(|device| device.as_file()))
    }
}
