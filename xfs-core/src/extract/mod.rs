//! Getting files out: into a folder, or as the members of an archive.
//!
//! **Problem.** Copying in the order of names seeks for every file, which is slow on a sound disk and harmful
//! on a failing one. Sorting all extents first would take memory for every file.
//!
//! ```text
//! Selection --walk--> Plan --inodes in disk order--> rounds of Nodes --data in disk order--> folder
//!                     (names only)                    (metadata and extents)                 or archive
//! ```
//!
//! Only the names of all files are held at once. The rest is held for a *round*, which is as many
//! neighbouring inodes as fit a fixed budget, and each round's data is read in one pass over the disk. XFS
//! puts data near its inode, so the rounds too move along the disk.

mod archive;
mod deleted;
mod folder;
mod gather;
mod node;
mod orphans;
mod pax;
mod plan;
mod reader;
mod report;
mod rounds;
mod selection;

use std::fmt;
use std::path::Path;

pub use report::{Extracted, Incomplete};
pub use selection::Selection;

use self::plan::Plan;
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

/// The names of the files to be saved. Go on with [`save_to`](Self::save_to) or [`write_tar`](Self::write_tar).
pub struct Extraction<'fs> {
    plan: Plan<'fs>,
    spared: Vec<std::fs::Metadata>,
}

impl Filesystem {
    /// Reads the directories of `selection`, ready to copy its files out.
    ///
    /// Fails if something that was asked for by name is not there. Damage below it does not stop
    /// the work, and is reported with the result of the copying.
    ///
    /// ```no_run
    /// use xfs_core::{Filesystem, IfExists, Monitor, Selection};
    ///
    /// let (fs, monitor) = (Filesystem::open("disk.img")?, &mut Monitor::none());
    /// let extraction = fs.extract(&Selection::new().path("/home"), monitor)?;
    /// let (extracted, _) = extraction.save_to("saved", IfExists::Fail, monitor)?.into_parts();
    /// extracted.incomplete.iter().for_each(|file| println!("{file}"));
    /// # Ok::<(), xfs_core::Error>(())
    /// ```
    pub fn extract(&self, selection: &Selection, monitor: &mut Monitor<'_>) -> Result<Extraction<'_>> {
        self.expect_contents()?;
        let mut plan = Plan::new(self);
        selection.add_to(&mut plan, monitor)?;
        Ok(Extraction { plan, spared: Vec::new() })
    }
}

impl Extraction<'_> {
    /// Keeps the file at `path` from ever being replaced, like the devices that the filesystem is read from.
    pub fn spare(&mut self, path: impl AsRef<Path>) {
        self.spared.extend(path.as_ref().metadata());
    }
}

impl fmt::Debug for Extraction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Extraction")
            .field("directories", &self.plan.directories.len())
            .finish_non_exhaustive()
    }
}
