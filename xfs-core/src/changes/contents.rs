//! Finding the blocks in which two states of a regular file differ.
//!
//! Where a block lies says nothing: an overwrite leaves it in place, and a dedupe moves it unchanged. So the
//! bytes are compared, apart from holes on both sides and what a lower layer stores once for both.
//!
//! ```text
//!     old   ####....########..##|                 # written   . hole or unwritten   | size
//!     new   ####....####....####.....####...|
//!           cccc    cccccccc  cc     aaaa         c compared  a appended: differs, and is not read
//! ```

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::spans::{Span, spans, written_extents};
use super::states::{NEW, OLD, SIDES, States, of_both, on_side};
use crate::addr::Ino;
use crate::answer::Caveats;
use crate::btree::Batch;
use crate::device::ByteRanges;
use crate::error::{Error, Place, Result, Structure};
use crate::fs::Inode;
use crate::monitor::Monitor;

const UNIT_BYTES: u64 = 8 << 20;

/// The blocks of a file that differ, in any order. Unless ranges are wanted, some may be left out.
#[derive(Clone, Default)]
pub(super) struct Delta {
    pub blocks: Vec<Range<u64>>,
    /// Whether some are listed only because they could not be read.
    pub uncertain: bool,
}

impl Delta {
    /// All of a file of which nothing can be compared.
    pub fn unknown(file: &Inode<'_>) -> Self {
        let all = Some(0..blocks_of(file)).filter(|all| !all.is_empty());
        Self { blocks: all.into_iter().collect(), uncertain: true }
    }

    /// The written blocks of a file that is new.
    pub fn of_new(file: &Inode<'_>) -> Result<Self> {
        let end = blocks_of(file);
        let blocks =
            written_extents(file)?.into_iter().map(|extent| extent.offset.0..end.min(extent.end().0));
        Ok(Self { blocks: blocks.filter(|blocks| !blocks.is_empty()).collect(), uncertain: false })
    }

    pub fn to_bytes(&self, block_log: u32) -> ByteRanges {
        self.blocks.iter().map(|blocks| blocks.start << block_log..blocks.end << block_log).collect()
    }

    fn add(&mut self, blocks: Range<u64>) {
        match self.blocks.last_mut() {
            Some(last) if last.end == blocks.start => last.end = blocks.end,
            _ => self.blocks.push(blocks),
        }
    }
}

fn blocks_of(file: &Inode<'_>) -> u64 {
    file.size().div_ceil(file.geometry().block_size.into())
}

/// One thread's room for the bytes of both sides.
#[derive(Default)]
pub(super) struct Buffers([Vec<u8>; 2]);

/// What is to be compared of one file, as units of work of equal size.
pub(super) struct Comparison {
    ino: Ino,
    sizes: [u64; 2],
    /// Each with the number of blocks in the spans before it.
    spans: Vec<(u64, Span)>,
    blocks_per_unit: u64,
    appended: Vec<Range<u64>>,
    /// Set at the first difference, unless ranges are wanted.
    is_settled: AtomicBool,
}

impl Comparison {
    pub fn new(states: &States<'_>, files: [&Inode<'_>; 2]) -> Result<Self> {
        let mut comparison = Self {
            ino: files[NEW].ino(),
            sizes: files.map(Inode::size),
            spans: Vec::new(),
            blocks_per_unit: UNIT_BYTES >> states.geometry().block_log,
            appended: Vec::new(),
            is_settled: AtomicBool::new(false),
        };
        if comparison.sizes[OLD] != comparison.sizes[NEW] && !states.options.ranges {
            return Ok(comparison);
        }
        let (extents, [old_end, new_end]) =
            (of_both(|side| written_extents(files[side]))?, files.map(blocks_of));
        for span in spans([&extents[OLD], &extents[NEW]], new_end) {
            let (start, end) = (span.offset, span.offset + span.len);
            if start < old_end {
                comparison.spans.push((comparison.blocks(), span.part(0..old_end - start)));
            }
            if end > old_end && span.starts[NEW].is_some() {
                comparison.appended.push(start.max(old_end)..end);
            }
        }
        if !comparison.spans.is_empty() {
            // Without this, each block of a metadump or of a missing realtime device would fail by itself.
            of_both(|side| {
                let fs = states.fs[side];
                let device = if files[side].is_realtime() { fs.realtime_section().map(drop) } else { Ok(()) };
                fs.expect_contents().and(device).map_err(|error| error.at(comparison.place()))
            })?;
        }
        Ok(comparison)
    }

    fn place(&self) -> Place {
        Place::of(Structure::FileData).of_inode(self.ino)
    }

    fn blocks(&self) -> u64 {
        self.spans.last().map_or(0, |(before, span)| before + span.len)
    }

    pub fn units(&self) -> usize {
        self.blocks().div_ceil(self.blocks_per_unit) as usize
    }

    pub fn run(self, states: &States<'_>, buffers: &mut Buffers, caveats: &mut Caveats) -> Delta {
        let mut reader = Reader { states, file: &self, buffers, delta: Delta::default(), failure: None };
        (0..self.units()).for_each(|unit| reader.compare_unit(unit));
        let found = (reader.delta, reader.failure);
        self.finish([found], caveats)
    }

    pub fn run_on_all_threads(
        self,
        states: &States<'_>,
        monitor: &mut Monitor<'_>,
        caveats: &mut Caveats,
    ) -> Result<Delta> {
        let work = |(buffers, found): &mut (Buffers, Vec<_>), unit: usize| {
            let mut reader = Reader { states, file: &self, buffers, delta: Delta::default(), failure: None };
            reader.compare_unit(unit);
            if !reader.delta.blocks.is_empty() {
                found.push((reader.delta, reader.failure));
            }
        };
        let parts = states.fs[NEW].thread_pool(monitor).fold(
            "comparing a large file",
            self.units(),
            Default::default,
            work,
        )?;
        Ok(self.finish(parts.into_iter().flat_map(|(_, found)| found), caveats))
    }

    /// One gap is enough for a file.
    fn finish(self, parts: impl IntoIterator<Item = (Delta, Option<Error>)>, caveats: &mut Caveats) -> Delta {
        let mut all = Delta { blocks: self.appended, uncertain: false };
        for (mut delta, failure) in parts {
            all.blocks.append(&mut delta.blocks);
            if let Some(error) = failure.filter(|_| !all.uncertain) {
                caveats.add_gap(error);
                all.uncertain = true;
            }
        }
        all
    }
}

/// One thread's work on a [`Comparison`].
struct Reader<'a> {
    states: &'a States<'a>,
    file: &'a Comparison,
    buffers: &'a mut Buffers,
    delta: Delta,
    failure: Option<Error>,
}

impl Reader<'_> {
    fn compare_unit(&mut self, unit: usize) {
        let file = self.file;
        let (start, end) = (unit as u64 * file.blocks_per_unit, (unit as u64 + 1) * file.blocks_per_unit);
        let first = file.spans.partition_point(|(before, span)| before + span.len <= start);
        let per_read = (Batch::BYTES >> self.states.geometry().block_log) as u64;
        for &(before, span) in file.spans[first..].iter().take_while(|(before, _)| *before < end) {
            if file.is_settled.load(Relaxed) {
                return;
            }
            let unshared = self.unshared(span.part(start.saturating_sub(before)..end - before));
            let parts = unshared.into_iter().flat_map(|span| span.in_parts(per_read));
            parts.take_while(|_| !file.is_settled.load(Relaxed)).for_each(|part| self.compare(part));
        }
    }

    /// The parts of `span` that no lower layer shows to be equal.
    fn unshared(&self, span: Span) -> Vec<Span> {
        let (states, log) = (self.states, self.states.geometry().block_log);
        let [Some(old), Some(new)] = span.starts else { return vec![span] };
        let Some(unshared) = states.unshared_data([old, new], span.len << log) else { return vec![span] };
        // Bytes that lay past the old end and are now within the file differ even in a shared block.
        let [old_size, new_size] =
            self.file.sizes.map(|size| (size - (span.offset << log)).min(span.len << log));
        let bytes = unshared.as_slice().iter().cloned().chain(Some(old_size..new_size));
        let whole = bytes
            .filter(|bytes| !bytes.is_empty())
            .map(|bytes| bytes.start >> log..bytes.end.div_ceil(1 << log));
        whole.collect::<ByteRanges>().as_slice().iter().map(|blocks| span.part(blocks.clone())).collect()
    }

    fn compare(&mut self, span: Span) {
        let block_size = self.states.geometry().block_size as usize;
        match SIDES.into_iter().try_for_each(|side| self.read(side, span)) {
            Ok(()) if self.buffers.0[OLD] == self.buffers.0[NEW] => {}
            Ok(()) => {
                let [old, new] = self.buffers.0.each_ref().map(|bytes| bytes.chunks(block_size));
                let differing = (span.offset..).zip(old.zip(new)).filter(|(_, (old, new))| old != new);
                differing.for_each(|(block, _)| self.delta.add(block..block + 1));
                self.file.is_settled.store(!self.states.options.ranges, Relaxed);
            }
            // One bad sector should not cast doubt on its neighbours.
            Err(_) if span.len > 1 => span.in_parts(1).for_each(|block| self.compare(block)),
            Err(error) => {
                self.delta.add(span.offset..span.offset + 1);
                self.failure.get_or_insert(error);
            }
        }
    }

    /// Fills a side's buffer with `span` up to the new size. Past its own size, the old file is zeros.
    fn read(&mut self, side: usize, span: Span) -> Result<()> {
        let (fs, log) = (self.states.fs[side], self.states.geometry().block_log);
        let within = |size: u64| (size - (span.offset << log)).min(span.len << log) as usize;
        let buffer = &mut self.buffers.0[side];
        buffer.resize(within(self.file.sizes[NEW]), 0);
        let stored = span.starts[side].map_or(0, |_| within(self.file.sizes[side]).min(buffer.len()));
        buffer[stored..].fill(0);
        let Some(start) = span.starts[side] else { return Ok(()) };
        let read = fs.read_data(start, 0, &mut buffer[..stored]);
        read.map_err(|error| on_side(side)(error.at(self.file.place())))
    }
}
