//! Giving an extracted file its names safely: find which of them are free, write it under a hidden name, then
//! link and rename it. A name that exists is therefore never a half-written file.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;

use rustix::fs::{
    AtFlags, FileType as HostType, Mode, OFlags, RenameFlags, Stat, fstat, ftruncate, linkat, openat,
    renameat, renameat_with, statat, unlinkat,
};
use rustix::io::Errno;
use twox_hash::XxHash3_64;

use super::Folder;
use super::attributes::{Target, modified};
use super::directories::State;
use crate::device::IfExists;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::node::Node;
use crate::extract::plan::Link;
use crate::extract::report::Shortfall;
use crate::extract::rounds::Item;
use crate::format::file_type::FileType;

/// The free names that a file is to be given.
pub(super) struct FreeNames {
    /// The one in whose directory it is written, under a hidden name.
    pub first: Link,
    others: Box<[Link]>,
}

impl FreeNames {
    pub fn links(&self) -> impl Iterator<Item = Link> {
        [self.first].into_iter().chain(self.others.iter().copied())
    }
}

/// What has a name already.
enum Occupant {
    /// Nothing, or something that may be replaced.
    None,
    /// The file itself, from an earlier run.
    Copy,
    Obstacle(Error),
}

impl Folder<'_, '_> {
    /// The names for which `item` must be written, if any. Its other names are dealt with here.
    pub(super) fn free_names(&mut self, item: &Item) -> Result<Option<FreeNames>> {
        let (plan, mut free, mut saved) = (self.plan, Vec::new(), None);
        let shortfall = Shortfall::new(item.node.missing(), item.node.damage());
        for &link in plan.links_of(item) {
            if self.directories.state(link.dir) == State::Missing {
                continue;
            }
            match self.occupant(link, &item.node) {
                Ok(Occupant::None) => free.push(link),
                Ok(Occupant::Copy) => {
                    saved = Some(link);
                    self.tally.extracted.skipped += 1;
                    self.tally.extracted.incomplete.extend(shortfall.loss(link.ino, || plan.path(link)));
                }
                Ok(Occupant::Obstacle(cause)) => self.tally.lose(plan.not_saved(link, cause)),
                Err(cause) => self.fail(link, cause)?,
            }
        }
        let Some(saved) = saved else {
            return Ok(free.split_first().map(|(&first, others)| FreeNames { first, others: others.into() }));
        };
        for link in free {
            let linked =
                self.directories.open(saved.dir).and_then(|dir| self.link(&dir, plan.name(saved), link));
            self.count(link, linked, &shortfall)?;
        }
        Ok(None)
    }

    fn occupant(&mut self, link: Link, node: &Node) -> Result<Occupant, Errno> {
        let name = self.plan.name(link);
        if let Err(refusal) = self.expect_unreserved(name) {
            return Ok(Occupant::Obstacle(refusal));
        }
        if self.directories.state(link.dir) == State::New {
            return Ok(Occupant::None);
        }
        let dir = self.directories.open(link.dir)?;
        Ok(match statat(&dir, name, AtFlags::SYMLINK_NOFOLLOW) {
            Err(Errno::NOENT) => Occupant::None,
            Err(cause) => return Err(cause),
            Ok(found) if self.if_exists == IfExists::Fail && self.is_copy(&found, link, node) => {
                Occupant::Copy
            }
            Ok(_) => self.expect_replaceable(&dir, name).map_or_else(Occupant::Obstacle, |()| Occupant::None),
        })
    }

    fn is_copy(&mut self, found: &Stat, link: Link, node: &Node) -> bool {
        let metadata = &node.metadata;
        let has_size = matches!(metadata.file_type, FileType::File | FileType::Symlink);
        if HostType::from_raw_mode(found.st_mode) != HostType::from_raw_mode(metadata.mode)
            || has_size && found.st_size as u64 != metadata.size
        {
            return false;
        }
        // The host may round or clamp times. Set this one on a scratch file, and compare with what that
        // keeps.
        modified(found) == metadata.mtime || {
            let trial = self.create_file(link).and_then(|file| {
                self.discard(link);
                Target::Open(file.as_fd()).set_times(metadata)?;
                fstat(file)
            });
            trial.is_ok_and(|trial| modified(&trial) == modified(found))
        }
    }

    /// Fails unless the entry `name`, which exists, may give way.
    pub(super) fn expect_replaceable(&self, dir: &OwnedFd, name: &[u8]) -> Result<()> {
        if self.is_input(dir, name) {
            return Err(Error::new(ErrorKind::InvalidInput, "an input has its name, and is never replaced"));
        }
        match self.if_exists {
            IfExists::Replace => Ok(()),
            IfExists::Fail => {
                Err(Error::new(ErrorKind::Exists, "its name is taken, and not by a whole copy"))
            }
        }
    }

    /// A symlink to an input counts too, since the input may be known by that name alone.
    fn is_input(&self, dir: &OwnedFd, name: &[u8]) -> bool {
        let found = openat(dir, name, OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
        found.ok().and_then(|found| File::from(found).metadata().ok()).is_some_and(|found| {
            let open =
                || openat(dir, name, OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()).map(File::from);
            self.inputs.holds(&found)
                || found.is_file() && open().is_ok_and(|file| self.inputs.has_contents_of(&file))
                || self.spared.iter().any(|spared| (spared.dev(), spared.ino()) == (found.dev(), found.ino()))
        })
    }

    /// Hidden names start with this. It holds part of the UUID, so that no file has such a name by chance.
    fn hidden_prefix(&self) -> String {
        let [a, b, c, d, ..] = self.plan.fs.geometry().uuid.0;
        format!(".xfslens-{:08x}-", u32::from_be_bytes([a, b, c, d]))
    }

    /// The same in every run, so that a later one clears away what an earlier one left.
    fn hidden_name(&self, link: Link) -> String {
        format!("{}{:016x}.partial", self.hidden_prefix(), XxHash3_64::oneshot(self.plan.name(link)))
    }

    pub(super) fn expect_unreserved(&self, name: &[u8]) -> Result<()> {
        match name.ends_with(b".partial") && name.starts_with(self.hidden_prefix().as_bytes()) {
            true => Err(Error::new(ErrorKind::InvalidInput, "such names are kept for unfinished files")),
            false => Ok(()),
        }
    }

    /// Has `create` make a new entry under the hidden name of `link`.
    pub(super) fn create_hidden<T>(
        &mut self,
        link: Link,
        create: impl Fn(&OwnedFd, &str) -> Result<T, Errno>,
    ) -> Result<(Rc<OwnedFd>, String, T), Errno> {
        let (dir, hidden) = (self.directories.open(link.dir)?, self.hidden_name(link));
        let made = match create(&dir, &hidden) {
            Err(Errno::EXIST) if !self.is_input(&dir, hidden.as_bytes()) => {
                unlinkat(&dir, &hidden, AtFlags::empty()).and_then(|()| create(&dir, &hidden))
            }
            made => made,
        };
        Ok((dir, hidden, made?))
    }

    pub(super) fn create_file(&mut self, link: Link) -> Result<File, Errno> {
        let create = |dir: &OwnedFd, name: &str| open_file(dir, name, OFlags::CREATE | OFlags::EXCL);
        self.create_hidden(link, create).map(|(.., file)| file)
    }

    pub(super) fn reopen_file(&mut self, link: Link) -> Result<File, Errno> {
        open_file(&*self.directories.open(link.dir)?, &self.hidden_name(link), OFlags::empty())
    }

    /// Removes what this run made under the hidden name. If that fails, a later run does it.
    pub(super) fn discard(&mut self, link: Link) {
        let hidden = self.hidden_name(link);
        if let Ok(dir) = self.directories.open(link.dir) {
            let _ = unlinkat(dir, hidden, AtFlags::empty());
        }
    }

    /// Gives a regular file whose data has been written, or could not be, its size, attributes and names.
    pub(super) fn finish_file(
        &mut self,
        item: &Item,
        free_names: &FreeNames,
        file: Result<&File, Errno>,
        shortfall: &Shortfall,
    ) -> Result<()> {
        let node = &item.node;
        let written = node.runs.last().map_or(0, |run| run.in_file().end);
        let sized = file.and_then(|file| match shortfall.lacks_data() || written < node.metadata.size {
            true => ftruncate(file, node.metadata.size).map(|()| file),
            false => Ok(file),
        });
        match sized {
            Ok(file) => {
                // An incomplete file does not get its mtime, or a later run or rsync would take it for whole.
                let with_times = !shortfall.lacks_data();
                self.set_file_attributes(Target::Open(file.as_fd()), free_names.first, node, with_times);
                self.give_names(free_names, shortfall)
            }
            Err(cause) => {
                if cause != Errno::EXIST {
                    self.discard(free_names.first);
                }
                free_names.links().try_for_each(|link| self.fail(link, cause))
            }
        }
    }

    /// Sets a new file's attributes. In a directory that existed before, it first loses any ACL that it
    /// inherited.
    pub(super) fn set_file_attributes(
        &mut self,
        target: Target<'_>,
        link: Link,
        node: &Node,
        with_times: bool,
    ) {
        if self.directories.state(link.dir) != State::New {
            target.remove_acls();
        }
        let plan = self.plan;
        self.set_attributes(target, node, with_times, || plan.path(link));
    }

    /// Moves a finished file from its hidden name to its own. The hidden one goes last.
    pub(super) fn give_names(&mut self, free_names: &FreeNames, shortfall: &Shortfall) -> Result<()> {
        let (dir, hidden) = (self.directories.open(free_names.first.dir), self.hidden_name(free_names.first));
        let dir = dir.as_deref().map_err(|cause| *cause);
        for &link in &free_names.others {
            let linked = dir.and_then(|dir| self.link(dir, hidden.as_bytes(), link));
            self.count(link, linked, shortfall)?;
        }
        let renamed = dir.and_then(|dir| self.rename(dir, &hidden, free_names.first));
        self.count(free_names.first, renamed, shortfall)
    }

    /// Makes `link` a further name of the entry `from` of `dir`.
    fn link(&mut self, dir: &OwnedFd, from: &[u8], link: Link) -> Result<(), Errno> {
        let (to, hidden, ()) =
            self.create_hidden(link, |to, name| linkat(dir, from, to, name, AtFlags::empty()))?;
        self.rename(&to, &hidden, link)
    }

    fn rename(&mut self, dir: &OwnedFd, hidden: &str, link: Link) -> Result<(), Errno> {
        let name = self.plan.name(link);
        // The name may have been taken since it was checked: a host that ignores case treats `a` and `A` as
        // one.
        let renamed = match renameat_with(dir, hidden, dir, name, RenameFlags::NOREPLACE) {
            // NFS lacks `RENAME_NOREPLACE`.
            Err(Errno::INVAL) if statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).is_err() => {
                renameat(dir, hidden, dir, name)
            }
            Err(Errno::INVAL | Errno::EXIST) => {
                let was_there = self.directories.state(link.dir) != State::New;
                match was_there && self.expect_replaceable(dir, name).is_ok() {
                    true => renameat(dir, hidden, dir, name),
                    false => Err(Errno::EXIST),
                }
            }
            renamed => renamed,
        };
        renamed.inspect_err(|_| self.discard(link))
    }

    fn count(&mut self, link: Link, named: Result<(), Errno>, shortfall: &Shortfall) -> Result<()> {
        if let Err(cause) = named {
            return self.fail(link, cause);
        }
        self.tally.extracted.files += 1;
        self.tally.extracted.incomplete.extend(shortfall.loss(link.ino, || self.plan.path(link)));
        Ok(())
    }
}

fn open_file(dir: &OwnedFd, name: &str, flags: OFlags) -> Result<File, Errno> {
    let flags = flags | OFlags::RDWR | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    openat(dir, name, flags, Mode::RUSR | Mode::WUSR).map(File::from)
}
