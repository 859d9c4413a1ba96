//! Writing the data of many files in one pass over the disk, which reads each block once even if it is
//! shared.
//!
//! The runs of all files are taken in order of where they start on disk. Of the earlier ones, the *donor* is
//! the one that reaches furthest.
//!
//! **Invariant.** The donor started no later than the current run, so it holds all of that run which has been
//! read already. That part is cloned from the donor's copy, and so stays shared where the host has reflink.
//! Only the rest is read.
//!
//! ```text
//! donor    |--------------------|
//! run            |====cloned====|----read----|
//! ```

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::rc::Rc;

use rustix::fs::{OFlags, copy_file_range, fcntl_setfl};
use rustix::io::Errno;

use super::Folder;
use super::naming::FreeNames;
use crate::error::{Error, Result};
use crate::extract::node::Run;
use crate::extract::reader::{Part, Reader, with_reader};
use crate::extract::report::Shortfall;
use crate::extract::rounds::Item;

/// Files that are open at once. More than that may be unfinished.
const MAX_OPEN: usize = 256;
/// The most that is cloned between two reports of progress.
const CLONE_BYTES: u64 = 256 << 20;

impl Folder<'_, '_> {
    pub(super) fn sweep(&mut self, files: &[(&Item, FreeNames)]) -> Result<()> {
        let run_at = |&(file, run): &(u32, u32)| files[file as usize].0.node.runs[run as usize];
        let runs_of = |((item, _), file): (&(&Item, _), u32)| {
            (0..item.node.runs.len() as u32).map(move |run| (file, run))
        };
        let mut order: Vec<(u32, u32)> = files.iter().zip(0..).flat_map(runs_of).collect();
        order.sort_unstable_by_key(|place| (run_at(place).position, *place));
        let unread = order.iter().scan(0, |reached: &mut u64, place| {
            let Range { start, end } = run_at(place).on_disk();
            Some(start.max(std::mem::replace(reached, end.max(*reached)))..end)
        });

        let fs = self.plan.fs;
        let mut sweep = Sweep {
            folder: self,
            files,
            started: HashMap::new(),
            open: HashMap::new(),
            donor: None,
            lost: Vec::new(),
        };
        let outcome = with_reader(fs, unread, |reader| {
            order.iter().try_for_each(|place| sweep.copy(place.0, run_at(place), reader))
        });
        for (&file, _) in sweep.started.iter().filter(|(_, state)| state.failure != Some(Errno::EXIST)) {
            sweep.folder.discard(files[file as usize].1.first);
        }
        outcome
    }
}

struct Sweep<'s, 'a, 'm> {
    folder: &'s mut Folder<'a, 'm>,
    files: &'s [(&'s Item, FreeNames)],
    started: HashMap<u32, Unfinished>,
    open: HashMap<u32, Rc<File>>,
    /// The earlier run that reaches furthest, with its file on the host unless that could not be written.
    donor: Option<(Run, Option<Rc<File>>)>,
    /// What could not be read, by position and in order.
    lost: Vec<(Range<u64>, Error)>,
}

struct Unfinished {
    runs_left: usize,
    shortfall: Shortfall,
    /// Why the host does not take it.
    failure: Option<Errno>,
}

impl Sweep<'_, '_, '_> {
    fn copy(&mut self, index: u32, run: Run, reader: &mut Reader<'_>) -> Result<()> {
        let (item, free_names) = &self.files[index as usize];
        let mut file = self.open(index);
        let Range { start, end } = run.on_disk();
        let reached = self.donor.as_ref().map_or(0, |(donor, _)| donor.on_disk().end);
        let shared_end = reached.clamp(start, end);

        if let Ok(to) = file.clone() {
            let cloned_end = self.clone_from_donor(index, &to, run, start..shared_end)?;
            reader.read_unlisted(cloned_end..shared_end, |at, part| {
                self.write(index, &mut file, run, at, part)
            })?;
        }
        reader.read(shared_end..end, |at, part| {
            if let Part::Lost(len, cause) = part {
                self.lost.push((at..at + len, cause.clone()));
            }
            self.write(index, &mut file, run, at, part)
        })?;
        if end > reached {
            self.donor = Some((run, file.clone().ok()));
        }

        let state = self.state(index);
        (state.failure, state.runs_left) = (file.as_ref().err().copied(), state.runs_left - 1);
        if state.runs_left == 0 {
            let shortfall = std::mem::take(&mut state.shortfall);
            self.folder.finish_file(item, free_names, file.as_deref().map_err(|cause| *cause), &shortfall)?;
            self.started.remove(&index);
            self.open.remove(&index);
            self.folder.meter.names_done(self.folder.plan.links_of(item).len())?;
        }
        Ok(())
    }

    fn state(&mut self, index: u32) -> &mut Unfinished {
        let node = &self.files[index as usize].0.node;
        self.started.entry(index).or_insert_with(|| Unfinished {
            runs_left: node.runs.len(),
            shortfall: Shortfall::new(node.missing(), node.damage()),
            failure: None,
        })
    }

    fn open(&mut self, index: u32) -> Result<Rc<File>, Errno> {
        let is_new = !self.started.contains_key(&index);
        self.state(index).failure.map_or(Ok(()), Err)?;
        if let Some(file) = self.open.get(&index) {
            return Ok(file.clone());
        }
        let (item, FreeNames { first, .. }) = self.files[index as usize];
        let file =
            Rc::new(if is_new { self.folder.create_file(first) } else { self.folder.reopen_file(first) }?);
        if item.node.metadata.reflink {
            // As a donor it may be read after it has been given its times.
            let _ = fcntl_setfl(&file, OFlags::NOATIME);
        }
        if self.open.len() == MAX_OPEN {
            self.open.clear();
        }
        self.open.insert(index, file.clone());
        Ok(file)
    }

    /// Clones `shared` from the donor's copy, and returns the position reached. If the host fails partway,
    /// the caller reads the rest from the disk again.
    fn clone_from_donor(&mut self, index: u32, to: &File, run: Run, shared: Range<u64>) -> Result<u64> {
        let Some((donor, Some(from))) = self.donor.clone() else { return Ok(shared.start) };
        let mut at = shared.start;
        while at < shared.end {
            let next_lost = self.lost.get(self.lost.partition_point(|(lost, _)| lost.end <= at)).cloned();
            let len = match next_lost {
                Some((lost, cause)) if lost.start <= at => {
                    let len = lost.end.min(shared.end) - at;
                    self.state(index).shortfall.add(run.offset_of(at)..run.offset_of(at) + len, &cause);
                    len
                }
                _ => {
                    let end = next_lost.map_or(shared.end, |(lost, _)| lost.start.min(shared.end));
                    let (source, target) = (&mut donor.offset_of(at), &mut run.offset_of(at));
                    let len = (end - at).min(CLONE_BYTES) as usize;
                    match copy_file_range(&from, Some(source), to, Some(target), len) {
                        Ok(0) | Err(_) => break,
                        Ok(len) => len as u64,
                    }
                }
            };
            at += len;
            self.folder.meter.advance(len)?;
        }
        Ok(at)
    }

    /// A failure that concerns this file alone replaces `file`.
    fn write(
        &mut self,
        index: u32,
        file: &mut Result<Rc<File>, Errno>,
        run: Run,
        position: u64,
        part: Part<'_>,
    ) -> Result<()> {
        let offset = run.offset_of(position);
        let len = match part {
            Part::Lost(len, cause) => {
                self.state(index).shortfall.add(offset..offset + len, cause);
                len
            }
            Part::Read(bytes) => {
                self.folder.tally.extracted.copied += bytes.len() as u64;
                if let Ok(Err(cause)) = file.as_ref().map(|file| file.write_all_at(bytes, offset)) {
                    let cause = Errno::from_io_error(&cause).unwrap_or(Errno::IO);
                    self.folder
                        .tolerable(cause, || self.folder.plan.path(self.files[index as usize].1.first))?;
                    *file = Err(cause);
                }
                bytes.len() as u64
            }
        };
        self.folder.meter.advance(len)
    }
}
