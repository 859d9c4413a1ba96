//! Creating an output file that cannot replace any device of this filesystem. This lists the devices;
//! `device/output.rs` does the guarding.

use std::path::Path;

use super::filesystem::Filesystem;
use crate::device::{IfExists, Inputs, OutputFile};
use crate::error::Result;

impl Filesystem {
    /// Starts a file for `path`, on which this filesystem's image, realtime device and log must not lie.
    ///
    /// Others can read it only if they can read all of those. Where one of them is a [`Device`](crate::Device)
    /// that leads to no file, only the owner can, and a file is not replaced if it has that device's
    /// contents or this process has it open.
    pub fn create_output(&self, path: impl AsRef<Path>, if_exists: IfExists) -> Result<OutputFile> {
        OutputFile::guarding(path.as_ref(), if_exists, &self.inputs())
    }

    /// All that it is read from.
    pub(crate) fn inputs(&self) -> Inputs<'_> {
        let attached = &self.attachments;
        // A metadump's stack starts from the dump's contents, and its own log is part of it.
        let is_dump = self.origin().metadump;
        let log = attached.log_device.iter().filter(|log| !is_dump || log.as_file().is_some());
        let stacks = [&attached.stack].into_iter().filter(|_| !is_dump).chain(&attached.realtime_stack);
        // A disk that is left out of an array is an input all the same.
        let disks = stacks.flat_map(|stack| &stack.disks).map(|disk| &disk.device);
        let devices = [&attached.image].into_iter().chain(&attached.realtime_device).chain(log).chain(disks);
        Inputs::of(devices.map(|device| &**device))
    }
}
