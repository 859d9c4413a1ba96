//! Finding the holes of a sparse image with `SEEK_DATA` and `SEEK_HOLE`, so that copies and scans can skip
//! them.

use std::fs::File;
use std::ops::Range;

use rustix::fs::{SeekFrom, seek, tell};
use rustix::io::Errno;

use super::ranges::ByteRanges;
use super::source::Device;

/// The bytes below `end` that may be other than zero.
pub(crate) fn written_ranges(device: &dyn Device, end: u64) -> ByteRanges {
    match device.as_file().and_then(|file| data_ranges(file).ok()) {
        Some(ranges) => ranges.into_iter().map(|range| range.start.min(end)..range.end.min(end)).collect(),
        None => std::iter::once(0..end).collect(),
    }
}

/// All of `file` but its holes.
fn data_ranges(file: &File) -> rustix::io::Result<Vec<Range<u64>>> {
    // The caller may share the position with us.
    let position = tell(file)?;
    let (mut ranges, mut end) = (Vec::new(), 0);
    let stop = loop {
        match seek(file, SeekFrom::Data(end)).and_then(|start| Ok(start..seek(file, SeekFrom::Hole(start))?))
        {
            Ok(range) if range.end > end => {
                end = range.end;
                ranges.push(range);
            }
            Ok(_) => break Errno::INVAL,
            Err(errno) => break errno,
        }
    };
    seek(file, SeekFrom::Start(position))?;
    if stop == Errno::NXIO { Ok(ranges) } else { Err(stop) }
}
