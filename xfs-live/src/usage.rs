//! What do these files use, and what would deleting them free? FIEMAP feeds the core's arithmetic.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rustix::fs::CWD;
use xfs_core::{
    Answer, Ino, Inventory, Monitor, Result, Subject, UsageOptions, UsageReport, WarningKind, for_live,
};

use crate::extents::FileMap;
use crate::mount::{Mount, parent_of};
use crate::reverse::Blocks;
use crate::survey::{Queue, survey};
use crate::walk::{as_gaps, open_at};

/// The space that some files use, and which way the figures err where the answer has gaps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BoundedUsage {
    /// The figures.
    pub report: UsageReport,
    /// Something at or below a subject could not be read, so every figure may be too low.
    pub missed_members: bool,
    /// Not every file that may map the same blocks could be read, so `exclusive` may be too high.
    pub missed_holders: bool,
}

impl Mount {
    /// The space that each of `paths` uses, and that all use together. Pending writes are flushed first.
    ///
    /// Mount points below a directory are passed by. If the files have blocks staged for a copy on write,
    /// which no figure counts, the answer has a [`WarningKind::CopyOnWrite`].
    pub fn usage(
        &self,
        paths: &[impl AsRef<Path>],
        options: UsageOptions,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<BoundedUsage>> {
        let found = paths.iter().map(|path| Ok((path.as_ref(), self.examine(path.as_ref())?)));
        let found: Vec<(&Path, Metadata)> = found.collect::<Result<_>>()?;
        self.flush()?;

        let inventory = Mutex::new(Inventory::new(self.raw.blocksize, options));
        let locked = || inventory.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut walker, mut members, mut shared, mut staged) =
            (self.walker(), HashSet::new(), Vec::new(), 0);
        let find = |queue: &mut Queue<'_>| {
            for &(path, ref metadata) in &found {
                if metadata.is_file() {
                    queue.offer(Ino(metadata.ino()), || (open_at(CWD, path), path.into()));
                } else if metadata.is_dir() {
                    walker.walk(path, monitor, |entry| {
                        if entry.is_dir() {
                            locked().add_subdirectory(entry.directory, entry.name.to_bytes(), entry.ino);
                        } else {
                            locked().add_link(entry.directory, entry.name.to_bytes(), entry.ino);
                            queue.offer(entry.ino, || (open_at(entry.at, entry.name), entry.path()));
                        }
                        ControlFlow::Continue(())
                    })?;
                }
            }
            Ok(())
        };
        let take = |mut map: FileMap| {
            locked().add_file(map.ino, map.nlink, &map.runs);
            members.insert(map.ino);
            shared.append(&mut map.shared);
            staged += map.staged;
        };
        let mut misses = survey((self.raw.blocksize, self.threads), &mut HashSet::new(), find, take)?;
        misses.append(&mut walker.misses);

        let mut inventory = inventory.into_inner().unwrap_or_else(PoisonError::into_inner);
        // Whatever the search finds, the kernel has said that these blocks have a second mapping.
        let once: Blocks = shared.iter().cloned().collect();
        once.as_slice().iter().for_each(|blocks| inventory.add_refcount(blocks.clone(), 2));
        let others = self.others(&shared, members, walker, monitor)?;
        others.runs.iter().for_each(|(_, run)| inventory.add_outsider(run.span()));

        let missed_members = !misses.is_empty();
        // A walk, unlike GETFSMAP, cannot see what lies in a directory that it has missed.
        let missed_holders = !others.misses.is_empty() || others.walked && missed_members;
        misses.extend(others.misses);
        let mut caveats = as_gaps(misses);
        if staged > 0 {
            let message = format_args!(
                "at least {} KiB more are staged for copies on write of these files: df and du count that, and \
                 these figures do not; the kernel gives it back some minutes after the last write",
                staged.div_ceil(1024)
            );
            for_live::warn(&mut caveats, WarningKind::CopyOnWrite, message);
        }
        let subjects: Vec<Subject> =
            found.iter().map(|(path, metadata)| self.subject(path, metadata)).collect();
        let report = inventory.usage(&subjects);
        Ok(for_live::answer(BoundedUsage { report, missed_members, missed_holders }, caveats))
    }

    /// What deleting `path` would delete.
    fn subject(&self, path: &Path, metadata: &Metadata) -> Subject {
        let ino = Ino(metadata.ino());
        // A file's only name needs no directory, which is as well: a bind mount hides which one it is in.
        let Some(name) = path.file_name().filter(|_| metadata.is_file() && metadata.nlink() > 1) else {
            return Subject::inode(ino);
        };
        let directory = fs::metadata(parent_of(path)).ok().filter(|directory| directory.dev() == self.device);
        Subject::link(Ino(directory.map_or(0, |directory| directory.ino())), name.as_bytes(), ino)
    }
}
