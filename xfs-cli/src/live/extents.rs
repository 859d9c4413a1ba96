//! A mounted file's runs, from FIEMAP.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use xfs_core::{Ino, Layout, Run};

use super::ioctl::{FiemapBuffer, FileExtent, is_realtime};

/// Where the realtime device's blocks are numbered from: past the end of any data device.
pub const REALTIME_START: u64 = 1 << 62;

pub struct FileMap {
    pub ino: Ino,
    pub nlink: u32,
    pub size: u64,
    pub runs: Vec<Run>,
    /// The blocks on disk that the kernel says have another mapping.
    pub shared: Vec<Range<u64>>,
    /// Bytes of the file that were written after the flush, and have no place on disk yet.
    pub unplaced: Vec<Range<u64>>,
}

impl FileMap {
    pub fn read(file: &File, block_size: u32, buffer: &mut FiemapBuffer) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let (ino, size, nlink) = (Ino(metadata.ino()), metadata.size(), metadata.nlink() as u32);
        let mut map = Self { ino, nlink, size, runs: Vec::new(), shared: Vec::new(), unplaced: Vec::new() };
        let device_start = if is_realtime(file.as_fd())? { REALTIME_START } else { 0 };
        let mut next = 0;
        loop {
            let extents = buffer.read(file.as_fd(), next)?;
            extents.iter().for_each(|extent| map.add(extent, device_start, block_size.into()));
            match extents.last() {
                Some(last) if last.flags & FileExtent::LAST == 0 => next = last.logical + last.length,
                _ => return Ok(map),
            }
        }
    }

    fn add(&mut self, extent: &FileExtent, device_start: u64, block_size: u64) {
        if extent.flags & FileExtent::UNKNOWN != 0 {
            // Past the end of the file, this is only the kernel's guess that the file will grow.
            let end = (extent.logical + extent.length).min(self.size.next_multiple_of(block_size));
            return self.unplaced.extend((extent.logical < end).then_some(extent.logical..end));
        }
        let run = Run::new(
            extent.logical / block_size,
            device_start + extent.physical / block_size,
            extent.length.div_ceil(block_size),
            extent.flags & FileExtent::UNWRITTEN != 0,
        );
        self.shared.extend((extent.flags & FileExtent::SHARED != 0).then(|| run.span()));
        self.runs.push(run);
    }

    pub fn into_layout(self, block_size: u32) -> Layout {
        Layout::new(block_size, self.size, self.runs)
    }
}
