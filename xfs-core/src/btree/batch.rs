//! Many small reads, made as a few large ones in disk order.

use std::ops::Range;

use crate::device::{Device, read_at};
use crate::error::Result;

/// Reading over a gap this small costs less than another system call.
const JOINABLE_GAP: u64 = 4096;

/// A reusable buffer that holds the answers to one list of reads.
#[derive(Default)]
pub(crate) struct Batch {
    buffer: Vec<u8>,
    /// Each request's byte range, with its index in the caller's order.
    requests: Vec<(Range<u64>, usize)>,
    /// Where in `buffer` each request's bytes are, in the caller's order.
    answers: Vec<Result<Range<usize>>>,
}

impl Batch {
    /// What a caller should ask for at once: enough to join reads, and little enough to stay in the CPU's cache.
    pub const BYTES: usize = 256 * 1024;

    /// Reads every range. One that fails does not take its neighbours with it.
    pub fn read(&mut self, device: &dyn Device, ranges: impl Iterator<Item = Range<u64>>) {
        self.requests.clear();
        self.requests.extend(ranges.zip(0..));
        self.requests.sort_unstable_by_key(|(range, _)| range.start);
        self.answers.clear();
        self.answers.resize(self.requests.len(), Ok(0..0));

        let mut used = 0;
        for run in self.requests.chunk_by(|(a, _), (b, _)| joinable(a, b)) {
            let (start, end) = (run[0].0.start, run[run.len() - 1].0.end);
            let position = move |byte: u64| used + (byte - start) as usize;
            if self.buffer.len() < position(end) {
                self.buffer.resize(position(end), 0);
            }
            let whole = read_at(device, &mut self.buffer[used..position(end)], start);
            for (range, index) in run {
                let place = position(range.start)..position(range.end);
                let outcome = match &whole {
                    Err(_) if run.len() > 1 => read_at(device, &mut self.buffer[place.clone()], range.start),
                    outcome => outcome.clone(),
                };
                self.answers[*index] = outcome.map(|()| place);
            }
            used = position(end);
        }
    }

    /// Tells the device of reads to come, so that a disk can work ahead of us.
    pub fn announce(device: &dyn Device, ranges: impl Iterator<Item = Range<u64>>) {
        let mut ranges: Vec<Range<u64>> = ranges.collect();
        ranges.sort_unstable_by_key(|range| range.start);
        for run in ranges.chunk_by(joinable) {
            device.prefetch(run[0].start, run[run.len() - 1].end - run[0].start);
        }
    }

    pub fn len(&self) -> usize {
        self.answers.len()
    }

    /// The bytes of the range that was asked for at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Result<&[u8]> {
        self.answers[index].clone().map(|place| &self.buffer[place])
    }
}

fn joinable(earlier: &Range<u64>, later: &Range<u64>) -> bool {
    earlier.end <= later.start && later.start - earlier.end <= JOINABLE_GAP
}
