//! What a check returns.

use std::fmt;

use super::code::{Code, Severity};
use crate::addr::Ino;
use crate::error::{Error, Place, Structure};

/// One thing that a check has to say. Displays as its message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Whether it calls for a repair.
    pub severity: Severity,
    /// What it is about.
    pub code: Code,
    /// The structure that is wrong; of two that disagree, the one that can be rebuilt from the other.
    pub place: Place,
    /// One line for people, with the place and both values. Its wording may change.
    pub message: String,
    /// What the format or the other metadata calls for, where there is such a value.
    pub expected: Option<String>,
    /// What is there instead.
    pub found: Option<String>,
    /// The inodes affected, in order. Of the many that can share a block, only the first few.
    pub inodes: Vec<Ino>,
    /// The paths of those inodes, as far as the directories still tell them.
    pub paths: Vec<Vec<u8>>,
    /// How many more findings like this one follow it and are not listed.
    pub omitted: u64,
}

impl Finding {
    pub(super) fn new(code: Code, error: &Error, mut inodes: Vec<Ino>) -> Self {
        let place = error.place().unwrap_or(Place::of(Structure::Superblock));
        let (expected, found) = error.expected_and_found().unzip();
        inodes.extend(place.ino);
        inodes.sort_unstable();
        inodes.dedup();
        Self {
            severity: code.severity(),
            code,
            place,
            message: error.to_string(),
            expected: expected.map(str::to_owned),
            found: found.map(str::to_owned),
            inodes,
            paths: Vec::new(),
            omitted: 0,
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

/// The outcome of a check, in a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// Nothing is damaged.
    Clean,
    /// Something is.
    Damaged,
    /// The log is dirty and was not replayed. Replaying it may put right any damage that was found, or bring more.
    Provisional,
    /// Some metadata could not be read, and the rest proves no damage.
    Incomplete,
}

impl Verdict {
    /// The word that `xfslens check` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clean => "clean",
            Self::Damaged => "damaged",
            Self::Provisional => "provisional",
            Self::Incomplete => "incomplete",
        }
    }
}

/// All that [`Filesystem::check`](crate::Filesystem::check) found. It is the same for any number of threads.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Report {
    pub(super) findings: Vec<Finding>,
}

impl Report {
    /// The findings in the order of [`Code::ALL`], so damage comes first, and then by place.
    ///
    /// At most 20 are listed for one code, structure and AG, and 100 for one code: see [`Finding::omitted`].
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Whether any finding is damage, even if a dirty log makes it provisional.
    pub fn has_damage(&self) -> bool {
        self.findings.iter().any(|finding| finding.severity == Severity::Damage)
    }

    /// What the findings come to.
    pub fn verdict(&self) -> Verdict {
        let has = |code: Code| self.findings.iter().any(|finding| finding.code == code);
        match (self.has_damage(), has(Code::DirtyLog), has(Code::Unreadable)) {
            (true, false, _) => Verdict::Damaged,
            (_, _, true) => Verdict::Incomplete,
            (_, true, _) => Verdict::Provisional,
            _ => Verdict::Clean,
        }
    }
}
