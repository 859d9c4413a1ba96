//! The index of a metadump, which maps each dumped byte of a device to its place in the dump file, and a
//! [`Device`] that reads through it.

use std::collections::BinaryHeap;
use std::io;
use std::sync::Arc;

use crate::device::source::Device;

/// Bytes `start..end` of the device lie at `stored_at` in the dump. Runs order by `stored_at`, so the
/// greatest was dumped last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Run {
    pub stored_at: u64,
    pub start: u64,
    pub end: u64,
}

impl Run {
    /// The caller knows that `start..end` lies within the run.
    fn part(&self, start: u64, end: u64) -> Self {
        Self { stored_at: self.stored_at + (start - self.start), start, end }
    }
}

#[derive(Default)]
pub(super) struct Runs(Vec<Run>);

impl Runs {
    pub(super) fn push(&mut self, run: Run) {
        match self.0.last_mut() {
            Some(last)
                if last.end == run.start && last.stored_at + (last.end - last.start) == run.stored_at =>
            {
                last.end = run.end;
            }
            _ => self.0.push(run),
        }
    }

    /// Sorts by address and, where runs overlap, keeps the bytes that were dumped last.
    fn resolved(mut self) -> Vec<Run> {
        self.0.sort_unstable_by_key(|run| run.start);
        let mut resolved = Self(Vec::with_capacity(self.0.len()));
        let mut ahead = self.0.into_iter().peekable();
        let mut begun = BinaryHeap::new();
        let mut position = 0;
        loop {
            while let Some(run) = ahead.next_if(|run| run.start <= position) {
                begun.push(run);
            }
            while begun.peek().is_some_and(|run| run.end <= position) {
                begun.pop();
            }
            position = match (begun.peek(), ahead.peek()) {
                (None, None) => return resolved.0,
                (None, Some(next)) => next.start,
                (Some(latest), next) => {
                    let end = next.map_or(latest.end, |next| next.start.min(latest.end));
                    resolved.push(latest.part(position, end));
                    end
                }
            };
        }
    }
}

/// One device as restoring the dump would leave it: zeros wherever the dump has nothing.
pub(crate) struct DumpedDevice {
    dump: Arc<dyn Device>,
    /// Sorted by address, without overlaps.
    runs: Vec<Run>,
}

impl DumpedDevice {
    /// A dump does not record the device's size, so this is the largest that XFS allows.
    pub(super) const SIZE: u64 = 1 << 63;

    pub(super) fn new(dump: Arc<dyn Device>, runs: Runs) -> Self {
        Self { dump, runs: runs.resolved() }
    }

    fn stored(&self, offset: u64, len: u64) -> impl Iterator<Item = Run> {
        let end = offset.saturating_add(len);
        let first = self.runs.partition_point(|run| run.end <= offset);
        let overlapping = self.runs[first..].iter().take_while(move |run| run.start < end);
        overlapping.map(move |run| run.part(run.start.max(offset), run.end.min(end)))
    }
}

impl Device for DumpedDevice {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut filled = 0;
        for run in self.stored(offset, buffer.len() as u64) {
            let (start, end) = ((run.start - offset) as usize, (run.end - offset) as usize);
            buffer[filled..start].fill(0);
            self.dump.read_exact_at(&mut buffer[start..end], run.stored_at)?;
            filled = end;
        }
        buffer[filled..].fill(0);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(Self::SIZE)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        for run in self.stored(offset, len) {
            self.dump.prefetch(run.stored_at, run.end - run.start);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::memory::Memory;

    #[test]
    fn reads_equal_a_restore_in_dump_order() {
        let mut state = 1u64;
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) as usize % limit
        };
        for _ in 0..500 {
            let (mut dump, mut runs, mut restored) = (Vec::new(), Runs::default(), [0; 128]);
            for _ in 0..below(20) {
                let start = below(96);
                let end = start + 1 + below(32);
                runs.push(Run { stored_at: dump.len() as u64, start: start as u64, end: end as u64 });
                restored[start..end].fill_with(|| 1 + below(255) as u8);
                dump.extend(&restored[start..end]);
            }
            let device = DumpedDevice::new(Arc::new(Memory(dump)), runs);
            for _ in 0..20 {
                let (start, mut read) = (below(64), vec![0xff; below(65)]);
                device.read_exact_at(&mut read, start as u64).unwrap();
                assert_eq!(read, restored[start..][..read.len()]);
            }
        }
    }
}
