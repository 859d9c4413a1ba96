//! Which of the bytes that a rescue map lists are worth asking about.

use super::filesystem::Filesystem;
use crate::device::ByteRanges;

impl Filesystem {
    /// The [`unreadable`](Self::unreadable) bytes that belong to the image, ready for [`hits`](Self::hits).
    ///
    /// The map of a copy of one partition goes on to list the rest of the disk, which is left out.
    pub fn unrescued(&self) -> ByteRanges {
        let (geometry, origin) = (self.geometry(), self.origin());
        let size = origin.image_size;
        let is_whole_and_bare = origin.offset == 0
            && self.volume().is_none()
            && geometry.realtime_blocks == 0
            && size >= geometry.bytes();
        let ranges = self.unreadable().as_slice().iter();
        ranges
            .map(
                |lost| {
                    if is_whole_and_bare && lost.contains(&size) { lost.start..size } else { lost.clone() }
                },
            )
            .collect()
    }
}
