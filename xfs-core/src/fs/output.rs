//! Outputs that cannot take the place of what a filesystem is read from.

use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::filesystem::Filesystem;
use crate::device::{IfExists, OutputFile};
use crate::error::Result;

impl Filesystem {
    /// Starts a file for `path`, which must not be this filesystem's image, realtime device or log.
    ///
    /// Others can read it only if they can read the image.
    pub fn create_output(&self, path: impl AsRef<Path>, if_exists: IfExists) -> Result<OutputFile> {
        let attached = &self.attachments;
        let devices =
            [&attached.image].into_iter().chain(&attached.realtime_device).chain(&attached.log_device);
        let output = OutputFile::create(path, if_exists, devices.filter_map(|device| device.as_file()))?;
        let mode = |file: &File| file.metadata().ok().map(|metadata| metadata.permissions().mode());
        if let Some((ours, theirs)) = mode(output.file()).zip(attached.image.as_file().and_then(mode)) {
            // Some hosts have no permissions to set.
            let _ = output.file().set_permissions(PermissionsExt::from_mode(ours & (theirs | 0o600)));
        }
        Ok(output)
    }
}
