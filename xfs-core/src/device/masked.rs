//! A copy of a failing disk, with the bytes that were never rescued made to fail again.
//!
//! Where a rescue failed, the copy holds zeros or older contents, which would otherwise pass for data.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::ranges::ByteRanges;
use super::source::Device;

/// `device`, with reads of `unreadable` failing.
pub(crate) struct Masked {
    device: Arc<dyn Device>,
    unreadable: Arc<ByteRanges>,
    /// Whether the reader verifies all that it reads. Then unreadable bytes get a try: they may have
    /// been zeros all along, as the tail of most metadata blocks is, or be readable today.
    verified: bool,
}

impl Masked {
    /// `device` itself if nothing is `unreadable`.
    pub fn over(device: &Arc<dyn Device>, unreadable: &Arc<ByteRanges>, verified: bool) -> Arc<dyn Device> {
        match unreadable.as_slice() {
            [] => device.clone(),
            _ => Arc::new(Self { device: device.clone(), unreadable: unreadable.clone(), verified }),
        }
    }

    fn first_lost(&self, offset: u64, len: u64) -> Option<Range<u64>> {
        self.unreadable.within(offset..offset.saturating_add(len)).next()
    }
}

impl Device for Masked {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let Some(lost) = self.first_lost(offset, buffer.len() as u64) else {
            return self.device.read_exact_at(buffer, offset);
        };
        // No structure starts with a sector of zeros. Failing here blames the rescue; the verifier would only
        // report a wrong magic number.
        let is_gone = |bytes: &[u8]| lost.start == offset && bytes.iter().take(512).all(|&byte| byte == 0);
        if self.verified && self.device.read_exact_at(buffer, offset).is_ok() && !is_gone(buffer) {
            return Ok(());
        }
        let (first, last) = (lost.start, lost.end - 1);
        let whole = self.device.as_layer().map_or("the image", |layer| layer.name());
        Err(io::Error::other(format!("bytes {first}-{last} of {whole} were not rescued")))
    }

    fn size(&self) -> io::Result<u64> {
        self.device.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        // The device may be the failing disk itself, which every further try harms.
        if self.first_lost(offset, len).is_none() {
            self.device.prefetch(offset, len);
        }
    }
}
