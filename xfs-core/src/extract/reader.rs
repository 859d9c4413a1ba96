//! Reading file data ahead of its writer, in large reads, saving as much as can be had around bad sectors.
//!
//! The writer lists the ranges that it will ask for. A background thread reads them in that order, and hands
//! over a *load* of about a megabyte at a time. A place is a [`Geometry::position`](crate::Geometry) in
//! bytes.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender};

use crate::error::{Error, ErrorKind, Result};
use crate::fs::{Filesystem, Loss, salvage};

/// The most that is read at once, and about what a load holds. A multiple of every block size.
const READ_BYTES: u64 = 1 << 20;
const LOADS_AHEAD: usize = 4;
/// How far ahead of the reads the device is told what comes.
const BYTES_ANNOUNCED: u64 = 32 << 20;

/// What became of consecutive bytes.
pub(super) enum Part<'a> {
    Read(&'a [u8]),
    Lost(u64, &'a Error),
}

pub(super) struct Reader<'a> {
    fs: &'a Filesystem,
    loads: Receiver<Load>,
    /// Buffers go back to be filled again.
    spent: Sender<Vec<u8>>,
    load: Load,
    next_read: usize,
}

#[derive(Default)]
struct Load {
    buffer: Vec<u8>,
    reads: Vec<Read>,
}

struct Read {
    range: Range<u64>,
    /// Where in the load's buffer.
    at: usize,
    /// By position, and in order.
    lost: Vec<Loss>,
}

/// Gives `work` a reader, which it may ask for `ranges` in their order. It may leave some out.
pub(super) fn with_reader<T>(
    fs: &Filesystem,
    ranges: impl Iterator<Item = Range<u64>>,
    work: impl FnOnce(&mut Reader<'_>) -> Result<T>,
) -> Result<T> {
    let joined = join(fs, ranges);
    let ((full, loads), (spent, empty)) = (mpsc::sync_channel(LOADS_AHEAD), mpsc::channel());
    let produce = move || read_all(fs, &joined, || empty.try_recv().ok(), |load| full.send(load).is_ok());
    // Dropping the reader ends the thread.
    let consume = || work(&mut Reader { fs, loads, spent, load: Load::default(), next_read: 0 });
    crate::parallel::with_background(produce, consume)?
}

impl Reader<'_> {
    /// Calls `each` with the parts of the next of the listed ranges, in order, and where each starts.
    pub fn read(
        &mut self,
        mut range: Range<u64>,
        mut each: impl FnMut(u64, Part<'_>) -> Result<()>,
    ) -> Result<()> {
        while !range.is_empty() {
            match self.load.reads.get(self.next_read) {
                Some(read) if read.range.contains(&range.start) => {
                    range.start = read.deliver(&self.load.buffer, range.clone(), &mut each)?;
                }
                Some(_) => self.next_read += 1,
                None => {
                    let Ok(load) = self.loads.recv() else { return self.read_unlisted(range, each) };
                    // The thread may have finished.
                    let _ = self.spent.send(std::mem::replace(&mut self.load, load).buffer);
                    self.next_read = 0;
                }
            }
        }
        Ok(())
    }

    /// The same for any range, read here and now.
    pub fn read_unlisted(
        &self,
        range: Range<u64>,
        mut each: impl FnMut(u64, Part<'_>) -> Result<()>,
    ) -> Result<()> {
        pieces(range).try_for_each(|piece| {
            let mut load = Load::default();
            load.add(self.fs, piece.clone());
            load.reads[0].deliver(&load.buffer, piece, &mut each).map(drop)
        })
    }
}

impl Read {
    /// Hands over as much of `wanted` as it has, and returns where that ends.
    fn deliver(
        &self,
        buffer: &[u8],
        wanted: Range<u64>,
        each: &mut impl FnMut(u64, Part<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (mut start, end) = (wanted.start, wanted.end.min(self.range.end));
        let index = |position: u64| self.at + (position - self.range.start) as usize;
        let is_wanted = |loss: &&Loss| wanted.start < loss.bytes.end && loss.bytes.start < end;
        for Loss { bytes: lost, cause } in self.lost.iter().filter(is_wanted) {
            if start < lost.start {
                each(start, Part::Read(&buffer[index(start)..index(lost.start)]))?;
                start = lost.start;
            }
            each(start, Part::Lost(lost.end.min(end) - start, cause))?;
            start = lost.end.min(end);
        }
        if start < end {
            each(start, Part::Read(&buffer[index(start)..index(end)]))?;
        }
        Ok(end)
    }
}

impl Load {
    fn len(&self) -> usize {
        self.reads.last().map_or(0, |read| read.at + (read.range.end - read.range.start) as usize)
    }

    fn add(&mut self, fs: &Filesystem, range: Range<u64>) {
        let at = self.len();
        let end = at + (range.end - range.start) as usize;
        if self.buffer.len() < end {
            self.buffer.resize(end, 0);
        }
        let lost = read_or_salvage(fs, range.start, &mut self.buffer[at..end]);
        self.reads.push(Read { range, at, lost });
    }
}

/// Joins ranges that only the unused end of a block keeps apart.
fn join(fs: &Filesystem, ranges: impl Iterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let (block_size, realtime_start) = (u64::from(fs.geometry().block_size), fs.geometry().bytes());
    let mut joined: Vec<Range<u64>> = Vec::new();
    for range in ranges.filter(|range| !range.is_empty()) {
        match joined.last_mut() {
            Some(last)
                if (last.end..last.end + block_size).contains(&range.start)
                    && range.start != realtime_start =>
            {
                last.end = range.end;
            }
            _ => joined.push(range),
        }
    }
    joined
}

/// Cuts `range` into reads.
fn pieces(range: Range<u64>) -> impl Iterator<Item = Range<u64>> + Clone {
    range.clone().step_by(READ_BYTES as usize).map(move |start| start..range.end.min(start + READ_BYTES))
}

/// Stops when `hand_over` says that nobody is waiting.
fn read_all(
    fs: &Filesystem,
    ranges: &[Range<u64>],
    spare_buffer: impl Fn() -> Option<Vec<u8>>,
    hand_over: impl Fn(Load) -> bool,
) {
    let reads = ranges.iter().flat_map(|range| pieces(range.clone()));
    let (mut coming, mut announced, mut load) = (reads.clone(), 0, Load::default());
    for range in reads {
        while let Some(next) = (announced < BYTES_ANNOUNCED).then(|| coming.next()).flatten() {
            announced += next.end - next.start;
            if next.start < fs.geometry().bytes() {
                fs.attachments.contents_device.prefetch(next.start, next.end - next.start);
            }
        }
        announced -= range.end - range.start;
        load.add(fs, range);
        if load.len() as u64 >= READ_BYTES {
            let next = Load { buffer: spare_buffer().unwrap_or_default(), reads: Vec::new() };
            if !hand_over(std::mem::replace(&mut load, next)) {
                return;
            }
        }
    }
    hand_over(load);
}

/// Fills what it can of `buffer`, and returns the rest.
fn read_or_salvage(fs: &Filesystem, start: u64, buffer: &mut [u8]) -> Vec<Loss> {
    let (geometry, end) = (fs.geometry(), start + buffer.len() as u64);
    let block_size = u64::from(geometry.block_size);
    let read =
        |part: &mut [u8], at: u64| fs.read_data(geometry.at_position(at / block_size), at % block_size, part);
    let Err(cause) = read(buffer, start) else { return Vec::new() };
    let all = Loss { bytes: start..end, cause };
    // Where a device is missing, or has ended, smaller reads would gain nothing.
    let is_past_end = all.is_truncation() && read(&mut buffer[..1], start).is_err();
    if all.cause.kind() != ErrorKind::Io || is_past_end {
        return vec![all];
    }
    salvage(buffer, start, read, |_| true).map_or_else(|_| vec![all], |salvaged| salvaged.lost)
}
