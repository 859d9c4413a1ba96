//! What `du` and `shared` print, whether it was learnt from an image or from a mounted filesystem.

use xfs_core::{Label, Names, Sharer, UsageReport};

pub struct Measured {
    /// What to call each subject.
    pub names: Vec<Vec<u8>>,
    pub report: UsageReport,
    pub missing: Missing,
}

/// What could not be read, which decides the way in which a figure may be off.
#[derive(Clone, Copy)]
pub struct Missing {
    /// Some of the arguments.
    pub subjects: bool,
    /// Files or directories at or below an argument.
    pub members: bool,
    /// Files that may map the same blocks.
    pub holders: bool,
}

impl Missing {
    /// The figures that are not exact, in the row of the whole set or in another.
    pub fn bounds(self, of_whole_set: bool) -> &'static [&'static str] {
        match (self.members || self.subjects && of_whole_set, self.holders) {
            (false, false) => &[],
            (false, true) => &["exclusive at most"],
            (true, false) => {
                &["total at least", "distinct at least", "exclusive at least", "shared at least"]
            }
            (true, true) => {
                &["total at least", "distinct at least", "exclusive estimated", "shared at least"]
            }
        }
    }
}

/// Each sharer with its paths if they were asked for, and what it is if it has none.
pub type NamedSharers = Vec<(Option<Vec<Vec<u8>>>, Option<Label>, Sharer)>;

/// Pairs two lists that are in order of inode numbers. `names` is empty if they were not asked for.
pub fn with_names(sharers: Vec<Sharer>, names: Vec<Names>) -> NamedSharers {
    let mut names = names.into_iter();
    let named = |sharer| match names.next() {
        Some(names) => (Some(names.paths), names.label, sharer),
        None => (None, None, sharer),
    };
    sharers.into_iter().map(named).collect()
}
