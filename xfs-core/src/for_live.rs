//! What `xfs-live` needs in order to answer in this crate's types. It is no part of the public interface:
//! the two crates are released together, and anything here may change.

use std::fmt::Display;
use std::io;
use std::ops::Range;

use crate::addr::{BlockAddr, FileBlock, Ino};
use crate::analysis::{Hit, HitKind, Label, Mapping, Names};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::ByteRanges;
pub use crate::device::{MountLine, parse_mountinfo};
use crate::error::{Error, ErrorKind, Result};
use crate::monitor::Monitor;
pub use crate::space::{ChunkShape, FreeSpaceTally, SpaceTally, warn_about_inodes};
use crate::trees::owner::{MappingFlags, Owner};

/// An error without a place.
pub fn error(kind: ErrorKind, what: impl Display) -> Error {
    Error::new(kind, what)
}

/// Reads as "`action`: `cause`".
pub fn io_error(action: impl Display, cause: io::Error) -> Error {
    Error::io(action, cause)
}

/// Notes that something is missing from an answer.
pub fn add_gap(caveats: &mut Caveats, gap: Error) {
    caveats.add_gap(gap);
}

/// Notes a reason for care with an answer.
pub fn warn(caveats: &mut Caveats, kind: WarningKind, message: impl Display) {
    caveats.warn(kind, message);
}

/// A value with its caveats.
pub fn answer<T>(value: T, caveats: Caveats) -> Answer<T> {
    Answer::new(value, caveats)
}

/// Reports progress, and fails if the work is to stop.
pub fn report(monitor: &mut Monitor<'_>, stage: &'static str, done: u64, total: u64) -> Result<()> {
    monitor.report(stage, done, total)
}

/// Runs `own` on this thread, beside up to `count` others that each run `worker`.
pub fn with_workers<T>(count: usize, worker: impl Fn() + Sync, own: impl FnOnce() -> T) -> T {
    crate::parallel::with_workers(count, worker, own).0
}

/// The parts of `set` that lie in `span`.
pub fn within(set: &ByteRanges, span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    set.within(span)
}

/// The parts of `set` that are not in `other`.
pub fn without(set: &ByteRanges, other: &ByteRanges) -> ByteRanges {
    set.without(other)
}

/// A mapping with these fields.
pub fn mapping(start: BlockAddr, len: u64, owner: Owner, offset: FileBlock, flags: MappingFlags) -> Mapping {
    Mapping { start, len, owner, offset, flags }
}

/// Puts mappings of the data device in the rmap tree's order, and joins those that it holds as one record.
pub fn sort_mappings(mappings: &mut Vec<Mapping>) {
    mappings.sort_unstable_by_key(Mapping::sort_key);
    mappings.dedup_by(|next, kept| kept.absorb_in_group(next));
}

/// The names of an inode.
pub fn names(ino: Ino, paths: Vec<Vec<u8>>, label: Option<Label>) -> Names {
    Names { ino, paths, label }
}

/// A hit on `bytes` that no mirror is known to have.
pub fn hit(owner: Option<Owner>, kind: HitKind, bytes: Range<u64>) -> Hit {
    Hit { owner, kind, offset: bytes.start, len: bytes.end - bytes.start, redundant: false }
}
