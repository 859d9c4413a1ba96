//! The arithmetic of striping, and helpers for passing requests down to members, which MD RAID and LVM share.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::Device;

/// Chunks dealt out to columns in turn, row by row.
///
/// ```text
/// column   0  1  2
/// row 0    0  1  2
/// row 1    3  4  5
/// ```
#[derive(Clone, Copy, Debug)]
pub(crate) struct Striping {
    /// In bytes.
    pub chunk: u64,
    pub columns: u64,
}

impl Striping {
    /// The column that holds byte `offset`, and where in it.
    pub fn down(self, offset: u64) -> (usize, u64) {
        let chunk = offset / self.chunk;
        ((chunk % self.columns) as usize, chunk / self.columns * self.chunk + offset % self.chunk)
    }

    /// The byte that `column` holds at `offset`.
    pub fn up(self, column: usize, offset: u64) -> u64 {
        (offset / self.chunk * self.columns + column as u64) * self.chunk + offset % self.chunk
    }

    /// How many bytes from `offset`, of the whole or of a column, are consecutive in both.
    pub fn run(self, offset: u64) -> u64 {
        if self.columns == 1 { u64::MAX } else { self.chunk - offset % self.chunk }
    }
}

/// Gathers the pieces of a prefetch, so that a member gets one hint for each run of its chunks.
pub(crate) struct Prefetch<'a> {
    members: &'a [Arc<dyn Device>],
    pending: BTreeMap<usize, Range<u64>>,
}

impl<'a> Prefetch<'a> {
    pub fn new(members: &'a [Arc<dyn Device>]) -> Self {
        Self { members, pending: BTreeMap::new() }
    }

    pub fn add(&mut self, member: usize, bytes: Range<u64>) {
        let run = self.pending.entry(member).or_insert(bytes.start..bytes.start);
        if run.end == bytes.start {
            run.end = bytes.end;
        } else {
            self.members[member].prefetch(run.start, run.end - run.start);
            *run = bytes;
        }
    }

    pub fn finish(self) {
        for (member, run) in self.pending {
            self.members[member].prefetch(run.start, run.end - run.start);
        }
    }
}

/// Refuses a read that goes past the end of the device `name`.
pub(crate) fn check_read(name: &str, size: u64, offset: u64, len: usize) -> io::Result<()> {
    match offset.checked_add(len as u64) {
        Some(end) if end <= size => Ok(()),
        _ => Err(io::Error::new(io::ErrorKind::UnexpectedEof, format!("{name} ends at byte {size}"))),
    }
}
