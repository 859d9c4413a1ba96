//! A copy of a failing disk, with the bytes that were never rescued made to fail again.

use std::io;

use super::ranges::ByteRanges;
use super::source::Device;

/// Where a rescue failed, the copy holds zeros or older contents, which would pass for data.
pub(crate) struct Masked<D> {
    pub device: D,
    pub unreadable: ByteRanges,
}

impl<D: Device> Device for Masked<D> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        match self.unreadable.within(offset..offset.saturating_add(buffer.len() as u64)).next() {
            None => self.device.read_exact_at(buffer, offset),
            Some(lost) => {
                let (first, last) = (lost.start, lost.end - 1);
                Err(io::Error::other(format!("bytes {first}-{last} of the image were not rescued")))
            }
        }
    }

    fn size(&self) -> io::Result<u64> {
        self.device.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        // The device may be the failing disk itself, which every retry harms.
        if self.unreadable.within(offset..offset.saturating_add(len)).next().is_none() {
            self.device.prefetch(offset, len);
        }
    }
}
