//! What counting duplicates needs of the realtime section: its refcounts and its bytes.
//!
//! Its blocks are numbered on from the end of the data device (`Geometry::position`), so the other steps
//! treat both alike.

use std::io;
use std::ops::Range;

use crate::addr::AgBlock;
use crate::analysis::Positions;
use crate::device::Device;
use crate::error::Result;
use crate::fs::Filesystem;

/// `blocks`, which are in use, cut into runs: each with its length and its number of mappings.
pub(super) fn counts(fs: &Filesystem, blocks: Range<u64>) -> Result<Vec<(u64, u32)>> {
    let mut counts = Vec::new();
    for (number, share) in Positions::new(vec![blocks]).by_group(fs.geometry()) {
        let base = fs.geometry().group_span(number).start;
        for range in share.ranges() {
            let (start, len) = (AgBlock((range.start - base) as u32), (range.end - range.start) as u32);
            for piece in fs.group(number)?.pieces(start, len)? {
                counts.push(piece.map(|piece| (piece.len.into(), piece.refcount.unwrap_or(1)))?);
            }
        }
    }
    Ok(counts)
}

/// The realtime section as a device on which each block lies at its position.
pub(super) struct RealtimeBlocks<'fs> {
    device: &'fs dyn Device,
    /// The byte of the section's first position, and that of its first block on `device`.
    first_position: u64,
    first_byte: u64,
}

impl<'fs> RealtimeBlocks<'fs> {
    pub fn of(fs: &'fs Filesystem) -> Result<Self> {
        let (device, first_byte) = fs.realtime_section()?;
        Ok(Self { device, first_position: fs.geometry().bytes(), first_byte })
    }
}

impl Device for RealtimeBlocks<'_> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.device.read_exact_at(buffer, offset - self.first_position + self.first_byte)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.first_position + self.device.size()?.saturating_sub(self.first_byte))
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.device.prefetch(offset - self.first_position + self.first_byte, len);
    }
}
