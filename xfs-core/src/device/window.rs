//! A range of a device's bytes, read as a device of its own. It only shifts offsets; `part.rs` adds the
//! mapping.

use std::io;
use std::ops::{Deref, Range};

use super::source::Device;

pub(crate) struct Window<D> {
    whole: D,
    start: u64,
    len: u64,
}

impl<D> Window<D> {
    /// `bytes` may reach past the end of `whole`, as a partition of a truncated image does.
    pub(crate) fn new(whole: D, bytes: Range<u64>) -> Self {
        Self { whole, start: bytes.start, len: bytes.end.saturating_sub(bytes.start) }
    }
}

impl<D: Deref<Target: Device> + Send + Sync> Device for Window<D> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        match offset.checked_add(buffer.len() as u64) {
            Some(end) if end <= self.len => self.whole.read_exact_at(buffer, self.start + offset),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.whole.size()?.saturating_sub(self.start).min(self.len))
    }

    fn prefetch(&self, offset: u64, len: u64) {
        if offset < self.len {
            self.whole.prefetch(self.start + offset, len.min(self.len - offset));
        }
    }
}
