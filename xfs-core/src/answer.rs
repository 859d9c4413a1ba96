//! [`Answer`]: the result of work that goes on past damage. Its value comes with *gaps*, which are errors
//! that left something out, and with warnings. A caller has to choose between `complete` and `into_parts`, so
//! a partial answer cannot pass for a whole one.

use std::fmt;

use crate::addr::Ino;
use crate::error::{Error, Result};
use crate::hint::Hint;

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// The log has not been replayed, so metadata may be behind or inconsistent.
    DirtyLog,
    /// The log could not be read, so it may be dirty.
    UnreadableLog,
    /// A repair or an upgrade was interrupted.
    NeedsRepair,
    /// An rmap tree could not be used, and owners were derived instead.
    RmapDamaged,
    /// Some blocks are neither free nor owned.
    Unowned,
    /// The primary superblock is destroyed, and a secondary one stands in for it.
    SecondarySuperblock,
    /// The partition table is damaged: its backup was used, or partitions may be missing.
    PartitionTable,
    /// The image ends before the filesystem does.
    Truncated,
    /// The kernel has the filesystem mounted read-write, and may change it under us.
    Mounted,
    /// The names in a metadump are not the real ones.
    Obfuscated,
    /// Some of the bytes that were asked about lie outside the filesystem.
    Outside,
    /// A refcount tree could not be used, and the inodes were read instead.
    RefcountDamaged,
    /// Free space could not be trusted, and counts as used.
    PresumedUsed,
    /// A recovered file's inode could not be read, so its exact size is unknown.
    UnknownSize,
    /// The log was replayed as a mount would, past something that may be damage.
    Replay,
    /// An array or a volume lacks a member or has a stale one, or the image holds another XFS too.
    Volume,
    /// A device was given that the filesystem has no use for.
    Ignored,
    /// The evidence about a file disagreed, so a rebuild may have changed it.
    Conflict,
    /// The destination of some files cannot keep one of their properties, such as their owners.
    NotPreserved,
    /// No chunk of inodes can be added, so making files fails once the free inodes are taken.
    NoRoomForInodes,
    /// Mounted files have blocks staged for a copy on write, which the figures leave out.
    CopyOnWrite,
    /// A ddrescue map counts from another byte in the disk than in its copy.
    ShiftedMap,
}

/// A reason for care with an answer that is otherwise whole. Displays as one line for people.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
    hint: Option<Hint>,
    ino: Option<Ino>,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string(), hint: None, ino: None }
    }

    pub(crate) fn with_hint(self, hint: Hint) -> Self {
        Self { hint: Some(hint), ..self }
    }

    pub(crate) fn of_inode(self, ino: Ino) -> Self {
        Self { ino: Some(ino), ..self }
    }

    /// The one inode that it is about, if there is one.
    pub fn ino(&self) -> Option<Ino> {
        self.ino
    }

    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// What the caller can change to be rid of it, if that is known. The message does not include it.
    pub fn hint(&self) -> Option<&Hint> {
        self.hint.as_ref()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

/// What stood in the way of an answer.
#[derive(Clone, Debug, Default)]
pub struct Caveats {
    gaps: Vec<Error>,
    gap_count: u64,
    warnings: Vec<Warning>,
}

impl Caveats {
    /// A ruined image can fail in millions of places; this many are described.
    const MAX_KEPT: usize = 1000;

    /// What could not be read, in order of place: the first thousand. With any, the answer is partial.
    pub fn gaps(&self) -> &[Error] {
        &self.gaps
    }

    /// How many things could not be read, counting those beyond [`gaps`](Self::gaps).
    pub fn gap_count(&self) -> u64 {
        self.gap_count
    }

    /// Reasons for care that leave the answer whole.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// For warnings that a caller acts on one by one, so that none is dropped.
    pub(crate) fn of_warnings(warnings: Vec<Warning>) -> Self {
        Self { warnings, ..Self::default() }
    }

    pub(crate) fn is_partial(&self) -> bool {
        self.gap_count > 0
    }

    pub(crate) fn add_gap(&mut self, error: Error) {
        self.gap_count += 1;
        if self.gaps.len() < Self::MAX_KEPT {
            self.gaps.push(error);
        }
    }

    pub(crate) fn warn(&mut self, kind: WarningKind, message: impl fmt::Display) {
        if self.warnings.len() < Self::MAX_KEPT {
            self.warnings.push(Warning::new(kind, message));
        }
    }

    /// Notes a failure as a gap, so that the work can go on.
    #[inline]
    pub(crate) fn tolerate<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.add_gap(error)).ok()
    }

    /// Separates the states of several threads from the caveats that each collected.
    pub(crate) fn gather<S>(parts: Vec<(S, Self)>) -> Answer<Vec<S>> {
        let mut all = Self::default();
        let states = parts
            .into_iter()
            .map(|(state, caveats)| Answer::new(state, caveats).report_to(&mut all))
            .collect();
        Answer::new(states, all)
    }

    /// Takes in the caveats of another thread or stage, which may have met the same obstacles.
    pub(crate) fn absorb(&mut self, mut other: Self) {
        self.warnings.append(&mut other.warnings);
        self.warnings.truncate(Self::MAX_KEPT);
        self.gap_count += other.gap_count;
        // Each of a million AGs may bring a gap, so a full list is not sorted again.
        if other.gap_count == 0 || self.gaps.len() == Self::MAX_KEPT {
            return;
        }
        self.gaps.append(&mut other.gaps);
        let with_repeats = self.gaps.len();
        self.gaps.sort_by(|a, b| a.wording().cmp(&b.wording()));
        self.gaps.dedup_by(|a, b| a.wording() == b.wording());
        self.gap_count -= (with_repeats - self.gaps.len()) as u64;
        self.gaps.truncate(Self::MAX_KEPT);
    }
}

/// The result of work that goes on after damage: all that could be learnt, and what could not.
#[derive(Clone, Debug)]
#[must_use]
pub struct Answer<T> {
    value: T,
    caveats: Caveats,
}

impl<T> Answer<T> {
    pub(crate) fn new(value: T, caveats: Caveats) -> Self {
        Self { value, caveats }
    }

    /// The value if nothing is missing from it, and otherwise the first obstacle.
    pub fn complete(self) -> Result<T> {
        self.caveats.gaps.into_iter().next().map_or(Ok(self.value), Err)
    }

    /// The value, however incomplete, and what to know about it.
    pub fn into_parts(self) -> (T, Caveats) {
        (self.value, self.caveats)
    }

    /// What to know about the value.
    pub fn caveats(&self) -> &Caveats {
        &self.caveats
    }

    /// The value, with its caveats passed on to those of a larger piece of work.
    pub(crate) fn report_to(self, caveats: &mut Caveats) -> T {
        caveats.absorb(self.caveats);
        self.value
    }
}
