//! The owners of a mounted filesystem's blocks, from GETFSMAP.

use std::ops::Range;
use std::os::fd::BorrowedFd;

use rustix::io::Result;
use xfs_core::{Ino, Run};

use super::extents::REALTIME_START;
use super::ioctl::{Fsmap, FsmapBuffer};

/// The owners that GETFSMAP gives to free space, and to all else without rmap or without CAP_SYS_ADMIN.
const OWNER_FREE: u64 = 1;
const OWNER_UNKNOWN: u64 = 2;
/// Asking about a gap of up to this many blocks costs less than another descent of the tree.
const JOINABLE_GAP: u64 = 64;

struct ReverseMap<'a> {
    any_file: BorrowedFd<'a>,
    device: u32,
    buffer: FsmapBuffer,
}

/// The runs of file data that meet the sorted `blocks`, and perhaps some near them.
///
/// `None` if the kernel will not name their owners.
pub fn runs_in(
    any_file: BorrowedFd<'_>,
    device: u64,
    block_size: u64,
    blocks: &[Range<u64>],
) -> Option<Vec<(Ino, Run)>> {
    let end = blocks.last().map(|last| last.end).filter(|&end| end <= REALTIME_START)?;
    let mut map = ReverseMap { any_file, device: device.try_into().ok()?, buffer: FsmapBuffer::default() };
    let queries: Vec<Range<u64>> = if map.finds_earlier_starts(block_size)? {
        let groups = blocks.chunk_by(|a, b| b.start - a.end <= JOINABLE_GAP);
        groups.map(|group| group[0].start..group[group.len() - 1].end).collect()
    } else {
        std::iter::once(0..end).collect()
    };

    let (mut runs, mut asked_up_to) = (Vec::new(), 0);
    for query in queries {
        let keep = |record: &Fsmap| {
            let [offset, position, len] =
                [record.offset, record.physical, record.length].map(|bytes| bytes / block_size);
            // A record that starts earlier was in an earlier answer.
            if record.flags & !(Fsmap::SHARED | Fsmap::LAST) == 0 && position >= asked_up_to {
                runs.push((Ino(record.owner), Run::new(offset, position, len, false)));
            }
        };
        map.visit(query.start * block_size..query.end * block_size, keep).ok()?;
        asked_up_to = query.end;
    }
    Some(runs)
}

impl ReverseMap<'_> {
    /// Whether a query finds the mappings that start before it and reach into it. Not every kernel does.
    ///
    /// `None` if the kernel names no owners.
    fn finds_earlier_starts(&mut self, block_size: u64) -> Option<bool> {
        let everything = (Fsmap::lowest(self.device, 0), Fsmap::highest(self.device, u64::MAX));
        let first = self.buffer.read(self.any_file, everything.0, everything.1).ok()?;
        let is = |record: &Fsmap, owner| record.flags & Fsmap::SPECIAL_OWNER != 0 && record.owner == owner;
        first.first().filter(|headers| !is(headers, OWNER_UNKNOWN))?;
        let Some(&long) = first.iter().find(|record| record.length > block_size && !is(record, OWNER_FREE))
        else {
            return Some(false);
        };
        let (inside, mut found) = (long.physical + block_size, false);
        self.visit(inside..inside + block_size, |record| {
            found |= (record.physical, record.owner) == (long.physical, long.owner)
        })
        .ok()?;
        Some(found)
    }

    fn visit(&mut self, bytes: Range<u64>, mut visit: impl FnMut(&Fsmap)) -> Result<()> {
        let (mut low, high) =
            (Fsmap::lowest(self.device, bytes.start), Fsmap::highest(self.device, bytes.end - 1));
        loop {
            let records = self.buffer.read(self.any_file, low, high)?;
            records.iter().for_each(&mut visit);
            match records.last() {
                Some(last) if last.flags & Fsmap::LAST == 0 => low = *last,
                _ => return Ok(()),
            }
        }
    }
}
