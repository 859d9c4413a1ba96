//! A VHDX file with its log's changes laid over it in memory, so that an unclean file is read without being
//! written to.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{ByteRanges, Device};

use crate::virtual_disk::image::Image;

/// The log's unit.
pub(super) const SECTOR: usize = 4096;

/// All offsets are multiples of [`SECTOR`].
pub(super) enum Change {
    Sector { offset: u64, bytes: Arc<[u8]> },
    Zeros(Range<u64>),
}

pub(super) struct Replayed {
    file: Arc<dyn Device>,
    file_size: u64,
    /// The replay may extend the file with zeros.
    size: u64,
    zeros: ByteRanges,
    /// Each is newer than any zeros at its place.
    sectors: BTreeMap<u64, Arc<[u8]>>,
}

impl Replayed {
    /// `changes` come oldest first.
    pub fn new<'a>(image: &Image, min_size: u64, changes: impl Iterator<Item = &'a Change>) -> Self {
        let (mut sectors, mut zeros) = (BTreeMap::new(), Vec::new());
        for change in changes {
            match change {
                Change::Sector { offset, bytes } => {
                    sectors.insert(*offset, bytes.clone());
                }
                Change::Zeros(range) => {
                    while let Some((&offset, _)) = sectors.range(range.clone()).next() {
                        sectors.remove(&offset);
                    }
                    zeros.push(range.clone());
                }
            }
        }
        let (file, file_size) = (image.device.clone(), image.size);
        Self { file, file_size, size: file_size.max(min_size), zeros: zeros.into_iter().collect(), sectors }
    }
}

impl Device for Replayed {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).filter(|&end| end <= self.size);
        let end = end.ok_or(io::ErrorKind::UnexpectedEof)?;
        // Where a byte of the file is in the buffer, or the buffer's nearer end.
        let index = |byte: u64| (byte.clamp(offset, end) - offset) as usize;

        let (stored, extension) = buffer.split_at_mut(index(self.file_size));
        self.file.read_exact_at(stored, offset.min(self.file_size))?;
        extension.fill(0);

        let zeros = self.zeros.as_slice();
        let zeros = &zeros[zeros.partition_point(|range| range.end <= offset)..];
        for range in zeros.iter().take_while(|range| range.start < end) {
            buffer[index(range.start)..index(range.end)].fill(0);
        }
        for (&start, bytes) in self.sectors.range(offset - offset % SECTOR as u64..end) {
            let part = &mut buffer[index(start)..index(start.saturating_add(SECTOR as u64))];
            part.copy_from_slice(&bytes[offset.saturating_sub(start) as usize..][..part.len()]);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.file.prefetch(offset, len);
    }
}
