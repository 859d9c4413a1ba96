//! The realtime device and the external log, each of which may be a file, a virtual disk or a volume.

use std::path::PathBuf;

use super::choose::Chosen;
use super::disks::Source;
use super::survey::Survey;
use crate::answer::Warning;
use crate::device::{Masked, Part, Stack, size_of_device};
use crate::error::Result;

/// An opened realtime device or log.
pub(crate) struct Side {
    pub stack: Stack,
    pub warnings: Vec<Warning>,
}

impl Survey<'_> {
    /// Opens `source`, which is the name of a volume if it is no file's. `name` is what a nameless device is called.
    ///
    /// A realtime device can start with any file's contents, even a virtual disk's header. So a file of
    /// `raw_size` bytes or more is taken as it is, unless the image is virtual too.
    pub fn side(&self, source: &Source, name: &str, raw_size: u64, named: &[PathBuf]) -> Result<Side> {
        if let Source::Path(path) = source
            && !path.exists()
            && let Some(volume) = path.to_str().and_then(|name| self.side_volume(name))
        {
            let Chosen { stack, warnings, container: (device, bytes), lost, .. } = volume?;
            let reader = Masked::over(&device, &lost, false);
            let top = Part::of(&Part::read_through(&device, reader), bytes);
            return Ok(Side { stack: Stack { top, ..stack }, warnings });
        }
        let input = source.open(name)?;
        let is_raw = self.image_is_plain() && size_of_device(&*input.file).is_ok_and(|size| size >= raw_size);
        let device = match input.guest(self.containers.filter(|_| !is_raw), named)? {
            Some(guest) => guest.device.map_err(|cause| input.refusal(cause))?,
            None => input.file,
        };
        Ok(Side { stack: Stack::bare(input.name, device), warnings: Vec::new() })
    }
}
