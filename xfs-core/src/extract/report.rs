//! The result of an extraction: what was saved, what was not and why, and the progress so far.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use crate::addr::Ino;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::error::{Error, Result};
use crate::fs::printable;
use crate::monitor::Monitor;
use crate::range_set::RangeSet;

/// What an [`Extraction`](super::Extraction) did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Extracted {
    /// Names that were written, other than those of directories.
    pub files: u64,
    /// Names that an earlier run had already saved.
    pub skipped: u64,
    /// Directories, with the top one.
    pub directories: u64,
    /// Bytes of data that were read from the image.
    pub copied: u64,
    /// Each name that is not whole, in byte order. Each is also a gap of the answer.
    pub incomplete: Vec<Incomplete>,
}

/// A file or directory that was not saved whole. Displays as one line for people.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Incomplete {
    /// Where it is or would be in the output, with a leading `/`.
    pub path: Vec<u8>,
    /// Its inode, if it has one.
    pub ino: Option<Ino>,
    /// Whether the rest of it was saved.
    pub saved: bool,
    /// The bytes that could not be read, in order. They are zeros in the copy.
    pub missing: Vec<Range<u64>>,
    /// The first thing that went wrong.
    pub cause: Error,
}

impl Incomplete {
    /// All of its line but the cause.
    fn summary(&self) -> String {
        let ranges: Vec<String> =
            self.missing.iter().map(|run| format!("{}-{}", run.start, run.end - 1)).collect();
        let path = printable(&self.path);
        match (self.saved, ranges.is_empty()) {
            (false, _) => format!("{path} was not saved"),
            (true, true) => format!("{path} is not whole"),
            (true, false) => format!("{path} lacks bytes {}", ranges.join(", ")),
        }
    }
}

impl fmt::Display for Incomplete {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.summary(), self.cause)
    }
}

/// What is known to be wrong with one file's copy.
#[derive(Default)]
pub(super) struct Shortfall {
    missing: Vec<Range<u64>>,
    cause: Option<Error>,
}

impl Shortfall {
    pub fn new(missing: &[Range<u64>], cause: Option<&Error>) -> Self {
        Self { missing: missing.to_vec(), cause: cause.cloned() }
    }

    pub fn add(&mut self, bytes: Range<u64>, cause: &Error) {
        self.cause.get_or_insert_with(|| cause.clone());
        match self.missing.last_mut() {
            Some(last) if last.end == bytes.start => last.end = bytes.end,
            _ => self.missing.push(bytes),
        }
    }

    pub fn lacks_data(&self) -> bool {
        !self.missing.is_empty()
    }

    /// `None` if nothing is wrong.
    pub fn loss(&self, ino: Ino, path: impl FnOnce() -> Vec<u8>) -> Option<Incomplete> {
        let cause = self.cause.clone()?;
        let missing = RangeSet::new(self.missing.clone()).ranges().to_vec();
        Some(Incomplete { path: path(), ino: Some(ino), saved: true, missing, cause })
    }
}

/// The result, while it is being counted.
#[derive(Default)]
pub(super) struct Tally {
    pub extracted: Extracted,
    /// For each thing that the output would not take: how often, and the first case.
    refused: BTreeMap<&'static str, (u64, String)>,
    pub caveats: Caveats,
}

impl Tally {
    pub fn lose(&mut self, loss: Incomplete) {
        self.extracted.incomplete.push(loss);
    }

    /// Notes that the output cannot keep `what`, which reads as "owners". It is said once.
    pub fn refuse(&mut self, what: &'static str, path: impl FnOnce() -> Vec<u8>, cause: impl fmt::Display) {
        self.refused.entry(what).or_insert_with(|| (0, format!("{}: {cause}", printable(&path())))).0 += 1;
    }

    pub fn finish(mut self) -> Answer<Extracted> {
        for (what, (count, first)) in self.refused {
            let message = format_args!("{what} could not be kept ({count} in all), as for {first}");
            self.caveats.warn(WarningKind::NotPreserved, message);
        }
        self.extracted.incomplete.sort_by(|a, b| a.path.cmp(&b.path));
        for loss in &self.extracted.incomplete {
            self.caveats.add_gap(loss.cause.clone().concerning(loss.summary()));
        }
        Answer::new(self.extracted, self.caveats)
    }
}

/// Progress in bytes, with each name counted as a small file. The total grows as inodes are read.
pub(super) struct Meter<'a, 'm> {
    monitor: &'a mut Monitor<'m>,
    done: u64,
    total: u64,
    next_report: u64,
}

impl<'a, 'm> Meter<'a, 'm> {
    const BYTES_PER_NAME: u64 = 16 << 10;
    const BYTES_PER_REPORT: u64 = 1 << 20;

    pub fn new(monitor: &'a mut Monitor<'m>, names: usize) -> Self {
        Self { monitor, done: 0, total: names as u64 * Self::BYTES_PER_NAME, next_report: 0 }
    }

    pub fn expect(&mut self, bytes: u64) {
        self.total = self.total.saturating_add(bytes);
    }

    pub fn names_done(&mut self, names: usize) -> Result<()> {
        self.advance(names as u64 * Self::BYTES_PER_NAME)
    }

    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        self.done = self.done.saturating_add(bytes);
        if self.done < self.next_report { Ok(()) } else { self.report() }
    }

    pub fn report(&mut self) -> Result<()> {
        self.next_report = self.done.saturating_add(Self::BYTES_PER_REPORT);
        self.monitor.report("copying files", self.done.min(self.total), self.total)
    }

    pub fn finish(mut self) -> Result<()> {
        self.done = self.total;
        self.report()
    }
}
