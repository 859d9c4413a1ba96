//! Saving the files into a folder of the host.
//!
//! No path is ever given to the host: each step names one entry of a directory that is already open,
//! and follows no symlink. A file is made under a hidden name and takes its own when it is finished,
//! so whatever has its name is whole, or has been reported. The next run finds it and goes on.

mod attributes;
mod directories;
mod naming;
mod sweep;

use std::io;
use std::path::Path;

use rustix::fs::{FileType as HostType, Mode, makedev, mknodat, symlinkat};
use rustix::io::Errno;

use self::attributes::Target;
use self::directories::Directories;
use self::naming::FreeNames;
use super::Extraction;
use super::plan::{Link, Plan};
use super::report::{Extracted, Meter, Shortfall, Tally};
use super::rounds::{Item, Rounds};
use crate::answer::Answer;
use crate::device::{IfExists, Inputs};
use crate::error::{Error, Result};
use crate::format::file_type::FileType;
use crate::monitor::Monitor;

impl Extraction<'_> {
    /// Saves the files below `folder`, which is made if it is missing, with all that `cp -a` keeps.
    ///
    /// With [`IfExists::Fail`] nothing is replaced. A file that is there with the right type, size
    /// and time counts as saved, so a run that was cut off can be repeated. Any other is
    /// [`Incomplete`](super::Incomplete), as is one with unreadable parts, which does not get its time.
    /// What the host will not keep, such as owners without root, is one warning for each kind.
    /// A folder that is full or cannot be written ends the work.
    pub fn save_to(
        mut self,
        folder: impl AsRef<Path>,
        if_exists: IfExists,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Extracted>> {
        let (mut rounds, tally) = (Rounds::new(&mut self.plan), std::mem::take(&mut self.plan.tally));
        let plan = &self.plan;
        let directories = Directories::open_top(plan, folder.as_ref())?;
        let meter = Meter::new(monitor, plan.links.len() + plan.directories.len());
        let mut folder = Folder {
            plan,
            if_exists,
            inputs: plan.fs.inputs(),
            spared: &self.spared,
            directories,
            tally,
            meter,
        };
        folder.make_directories()?;
        // Files that may share blocks must meet in one round.
        while let Some(items) =
            rounds.next(plan, &mut folder.tally, &mut folder.meter, |node| node.metadata.reflink)?
        {
            folder.save(&items)?;
        }
        folder.finish_directories()?;
        folder.meter.finish()?;
        Ok(folder.tally.finish())
    }
}

struct Folder<'a, 'm> {
    plan: &'a Plan<'a>,
    if_exists: IfExists,
    inputs: Inputs<'a>,
    spared: &'a [std::fs::Metadata],
    directories: Directories<'a>,
    tally: Tally,
    meter: Meter<'a, 'm>,
}

impl Folder<'_, '_> {
    fn save(&mut self, items: &[Item]) -> Result<()> {
        let mut with_data = Vec::new();
        for item in items {
            match self.free_names(item)? {
                Some(free_names) if !item.node.runs.is_empty() => {
                    with_data.push((item, free_names));
                    continue;
                }
                Some(free_names) => self.save_without_data(item, &free_names)?,
                None => self.meter.advance(item.node.data_bytes())?,
            }
            self.meter.names_done(self.plan.links_of(item).len())?;
        }
        self.sweep(&with_data)
    }

    fn save_without_data(&mut self, item: &Item, free_names: &FreeNames) -> Result<()> {
        let (plan, node, first) = (self.plan, &item.node, free_names.first);
        let shortfall = Shortfall::new(node.missing(), node.damage());
        let kind = match node.metadata.file_type {
            FileType::File => {
                let made = self.create_file(first);
                return self.finish_file(item, free_names, made.as_ref().map_err(|cause| *cause), &shortfall);
            }
            _ => HostType::from_raw_mode(node.metadata.mode),
        };
        let (major, minor) = node.metadata.device.unwrap_or_default();
        let made = self.create_hidden(first, |dir, name| match kind {
            HostType::Symlink => symlinkat(node.target(), dir, name),
            _ => mknodat(dir, name, kind, Mode::RUSR | Mode::WUSR, makedev(major, minor)),
        });
        match made {
            Ok((dir, hidden, ())) => {
                self.set_file_attributes(Target::Named(&dir, &hidden), first, node, true);
                self.give_names(free_names, &shortfall)
            }
            Err(cause @ Errno::PERM) if kind != HostType::Symlink => {
                self.tally.refuse("special files", || plan.path(first), io::Error::from(cause));
                Ok(())
            }
            Err(cause) => free_names.links().try_for_each(|link| self.fail(link, cause)),
        }
    }

    /// Notes that a name could not be made. Fails if no other would fare better.
    fn fail(&mut self, link: Link, cause: Errno) -> Result<()> {
        let error = self.tolerable(cause, || self.plan.path(link))?;
        self.tally.lose(self.plan.not_saved(link, error));
        Ok(())
    }

    /// The error to report for one file, or the one that ends the work.
    fn tolerable(&self, cause: Errno, path: impl FnOnce() -> Vec<u8>) -> Result<Error> {
        match cause {
            Errno::NOSPC
            | Errno::DQUOT
            | Errno::ROFS
            | Errno::IO
            | Errno::NOMEM
            | Errno::MFILE
            | Errno::NFILE => {
                let (folder, path) = (self.directories.top_path.display(), crate::fs::printable(&path()));
                Err(Error::io(format_args!("cannot write {folder}{path}"), cause.into()))
            }
            _ => Ok(Error::io("cannot write it", cause.into())),
        }
    }
}
