//! What changed between two states of one filesystem.
//!
//! The kernel changes no file and no directory without changing its inode, and an inode never moves. So
//! the two inode tables, compared side by side, say where to look:
//!
//! ```text
//!     sweep.rs      both inode tables  ->  the inodes whose bytes differ
//!     inodes.rs     each of those      ->  created, deleted, or kept with some differences
//!     contents.rs     a kept file      ->  the blocks that differ
//!     entries.rs      a directory      ->  the entries that it lost and gained
//!     rows.rs       all of that        ->  a row for each name, with renames paired
//! ```
//!
//! Only what differs is kept, so memory follows the number of changes and not that of files.

mod change;
mod contents;
mod entries;
mod inodes;
mod related;
mod rows;
mod spans;
mod states;
mod sweep;

pub use change::{Change, ChangeKind, ChangeOptions, Differences};

use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use states::States;

impl Filesystem {
    /// What changed from this state of a filesystem to `new`: a row for each name, in order of paths.
    ///
    /// Contents are compared only where an inode has changed, unless `options` ask for all. What the two
    /// read from the same place of a lower layer, as thin snapshots do, is known to be equal without that.
    /// Fails with [`ErrorKind::InvalidInput`](crate::ErrorKind::InvalidInput) if they are not one filesystem.
    pub fn changes(
        &self,
        new: &Self,
        options: ChangeOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Change>>> {
        related::expect_comparable(self, new)?;
        let (states, mut caveats) = (States::new(self, new, options), Caveats::default());
        states.warn_of_crashes(&mut caveats);

        let (mut changed, mut examined) = (Vec::new(), 0);
        sweep::sweep(&states, monitor, &mut caveats, |suspects, monitor, caveats| {
            changed.append(&mut inodes::examine(&states, suspects, &mut monitor.after(examined), caveats)?);
            examined += suspects.len() as u64;
            Ok(())
        })?;
        let entries = entries::compare(&states, &changed, monitor, &mut caveats)?;
        let rows = rows::assemble(&states, &changed, entries, monitor, &mut caveats)?;
        Ok(Answer::new(rows, caveats))
    }
}
