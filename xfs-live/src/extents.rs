//! A mounted file's runs, from FIEMAP.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use xfs_core::{Fork, Ino, Layout, Run};

use super::ioctl::{FiemapBuffer, FileExtent, is_realtime, visit_fork};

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
    /// At least this many bytes are staged for its next copies on write.
    pub staged: u64,
}

impl FileMap {
    pub fn read(file: &File, block_size: u32, buffer: &mut FiemapBuffer) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let (ino, size, nlink) = (Ino(metadata.ino()), metadata.size(), metadata.nlink() as u32);
        let (runs, shared, unplaced, staged) = Default::default();
        let mut map = Self { ino, nlink, size, runs, shared, unplaced, staged };
        let device_start = if is_realtime(file.as_fd())? { REALTIME_START } else { 0 };
        let (mut next, mut mapped) = (0, 0);
        loop {
            let extents = buffer.read(file.as_fd(), next)?;
            extents.iter().for_each(|extent| map.add(extent, device_start, block_size.into()));
            mapped += extents.iter().map(|extent| extent.length).sum::<u64>();
            match extents.last() {
                Some(last) if last.flags & FileExtent::LAST == 0 => next = last.logical + last.length,
                _ => break,
            }
        }
        let unmapped = (metadata.blocks() * 512).saturating_sub(mapped);
        map.staged = staged_among(unmapped, file, map.runs.len() as u64, block_size.into())?;
        Ok(map)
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

/// How much of the `unmapped` bytes that `stat` counts beyond a file's data must be in its copy-on-write fork.
///
/// Only a debugging kernel shows that fork. So this takes away all else that `stat` counts: the attribute
/// fork, and the largest tree that the file's `extents` can have.
fn staged_among(unmapped: u64, file: &File, extents: u64, block_size: u64) -> io::Result<u64> {
    // A leaf is at least half full of 16-byte records, and each level above adds less than a half again.
    let tree =
        |extents: u64| if extents < 2 { 0 } else { 2 * extents.div_ceil(block_size / 32 - 3) * block_size };
    let (excess, mut attributes, mut attribute_extents) = (unmapped.saturating_sub(tree(extents)), 0, 0);
    if excess > 0 {
        visit_fork(file.as_fd(), Fork::Attr, |run| {
            attributes += run.len;
            attribute_extents += 1;
        })?;
    }
    Ok(excess.saturating_sub(attributes + tree(attribute_extents)))
}
