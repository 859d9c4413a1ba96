//! Making the plan's directories on the host, opening them without following symlinks, and giving them their
//! attributes last, since adding files would change their times.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::rc::Rc;

use rustix::fs::{
    Access, AtFlags, CWD, Dir, FileType as HostType, FlockOperation, Mode, OFlags, Stat, accessat, chmodat,
    fchmod, flock, fstat, mkdirat, openat, statat, unlinkat,
};
use rustix::io::Errno;

use super::Folder;
use super::attributes::{Target, modified};
use crate::device::IfExists;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::plan::{DirId, Plan, TOP};

/// The mode of a directory until it is finished. It keeps others out, and tells a later run whose it is.
const UNFINISHED: Mode = Mode::RWXU.union(Mode::SVTX);
const MAX_OPEN: usize = 128;

/// How a directory on the host came to be there, which decides whether its attributes are set.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    /// Made by this run, so it held nothing.
    New,
    /// It existed, but is unfinished or may be replaced, so it gets the image's attributes.
    Adopted,
    /// It existed with the image's mtime, as an earlier run leaves it. Only its times are set again.
    Finished,
    /// It existed and is somebody else's, so it keeps its attributes.
    Foreign,
    /// It could not be made, which has been reported.
    Missing,
}

pub(super) struct Directories<'a> {
    plan: &'a Plan<'a>,
    pub top_path: &'a Path,
    top: Rc<OwnedFd>,
    open: HashMap<DirId, Rc<OwnedFd>>,
    /// By [`DirId`], for the directories that have been made so far.
    states: Vec<State>,
}

impl<'a> Directories<'a> {
    pub fn open_top(plan: &'a Plan<'a>, path: &'a Path) -> Result<Self> {
        let cannot_create =
            |cause: io::Error| Error::io(format_args!("cannot create {}", path.display()), cause);
        path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(cannot_create)?;
        let open = || {
            mkdirat(CWD, path, UNFINISHED)
                .or_else(|cause| if cause == Errno::EXIST { Ok(()) } else { Err(cause) })?;
            let top = openat(CWD, path, OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
            Ok((fstat(&top)?, Dir::read_from(&top)?.nth(2).is_none(), top))
        };
        let (found, is_empty, top) = open().map_err(|cause: Errno| cannot_create(cause.into()))?;
        // Two runs would take each other's hidden files for leftovers. Some hosts have no locks.
        if flock(&top, FlockOperation::NonBlockingLockExclusive) == Err(Errno::WOULDBLOCK) {
            let message = format_args!("another extraction is writing to {}", path.display());
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        // An empty folder counts as new, unless it is a shared one like /tmp.
        let is_shared = Mode::from_raw_mode(found.st_mode).contains(Mode::WOTH | Mode::SVTX);
        let is_new = is_empty && !is_shared && fchmod(&top, UNFINISHED).is_ok();
        let state = if is_new { State::New } else { existing(plan, TOP, &found, false, (top.as_fd(), b".")) };
        Ok(Self { plan, top_path: path, top: Rc::new(top), open: HashMap::new(), states: vec![state] })
    }

    pub fn state(&self, dir: DirId) -> State {
        self.states[dir as usize]
    }

    /// Goes down from the nearest ancestor that is still open.
    pub fn open(&mut self, dir: DirId) -> Result<Rc<OwnedFd>, Errno> {
        let (mut way, mut above) = (Vec::new(), dir);
        while above != TOP && !self.open.contains_key(&above) {
            way.push(above);
            above = self.plan.directory(above).parent;
        }
        let mut reached = self.open.get(&above).unwrap_or(&self.top).clone();
        for dir in way.into_iter().rev() {
            let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            reached = Rc::new(openat(&reached, &*self.plan.directory(dir).name, flags, Mode::empty())?);
            if self.open.len() == MAX_OPEN {
                self.open.clear();
            }
            self.open.insert(dir, reached.clone());
        }
        Ok(reached)
    }
}

/// Decides on a directory that was there, as the entry `name` of `parent`.
fn existing(
    plan: &Plan<'_>,
    dir: DirId,
    found: &Stat,
    replace: bool,
    (parent, name): (BorrowedFd<'_>, &[u8]),
) -> State {
    let directory = plan.directory(dir);
    let is_unfinished = Mode::from_raw_mode(found.st_mode).difference(Mode::SGID) == UNFINISHED;
    let state = match &directory.node {
        _ if is_unfinished || replace && !directory.implied => State::Adopted,
        Some(node) if node.metadata.mtime == modified(found) => State::Finished,
        _ => return State::Foreign,
    };
    // Without root, a finished directory may be closed to its own owner.
    let needed = Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK;
    let is_closed = accessat(parent, name, needed, AtFlags::empty()).is_err();
    if is_closed && chmodat(parent, name, UNFINISHED, AtFlags::empty()).is_ok() {
        State::Adopted
    } else {
        state
    }
}

impl Folder<'_, '_> {
    pub(super) fn make_directories(&mut self) -> Result<()> {
        let plan = self.plan;
        for dir in 0..plan.directories.len() as DirId {
            let parent = self.directories.state(plan.directory(dir).parent);
            if dir != TOP {
                let state = match parent {
                    State::Missing => Ok(Ok(State::Missing)),
                    _ => self.make_directory(dir),
                };
                let state =
                    state.or_else(|cause| self.tolerable(cause, || plan.path_of_directory(dir)).map(Err))?;
                self.directories.states.push(state.unwrap_or_else(|cause| {
                    self.tally.lose(plan.loss_in(dir, false, cause));
                    State::Missing
                }));
            }
            // An ACL that it inherited from the host would pass on to everything in it.
            if self.directories.state(dir) == State::New
                && (dir == TOP || parent != State::New)
                && let Ok(opened) = self.directories.open(dir)
            {
                Target::Open(opened.as_fd()).remove_acls();
            }
            self.meter.names_done(1)?;
        }
        Ok(())
    }

    /// The inner error is a refusal of ours, the outer one the host's.
    fn make_directory(&mut self, dir: DirId) -> Result<Result<State>, Errno> {
        let directory = self.plan.directory(dir);
        let (parent, name) = (self.directories.open(directory.parent)?, &*directory.name);
        if let Err(refusal) = self.expect_unreserved(name) {
            return Ok(Err(refusal));
        }
        match mkdirat(&parent, name, UNFINISHED) {
            Err(Errno::EXIST) => {}
            made => return made.map(|()| Ok(State::New)),
        }
        let found = statat(&parent, name, AtFlags::SYMLINK_NOFOLLOW)?;
        if HostType::from_raw_mode(found.st_mode) != HostType::Directory {
            if let Err(refusal) = self.expect_replaceable(&parent, name) {
                return Ok(Err(refusal));
            }
            unlinkat(&parent, name, AtFlags::empty())?;
            return mkdirat(&parent, name, UNFINISHED).map(|()| Ok(State::New));
        }
        Ok(Ok(existing(self.plan, dir, &found, self.if_exists == IfExists::Replace, (parent.as_fd(), name))))
    }

    /// Children first, since finishing a parent may close the way to them.
    pub(super) fn finish_directories(&mut self) -> Result<()> {
        let plan = self.plan;
        for dir in (0..plan.directories.len() as DirId).rev() {
            let state = self.directories.state(dir);
            self.tally.extracted.directories += u64::from(state != State::Missing);
            if matches!(state, State::Foreign | State::Missing) {
                continue;
            }
            let path = || if dir == TOP { b"/".to_vec() } else { plan.path_of_directory(dir) };
            match (self.directories.open(dir), &plan.directory(dir).node) {
                (Ok(opened), Some(node)) if state == State::Finished => {
                    let _ = Target::Open(opened.as_fd()).set_times(&node.metadata);
                }
                (Ok(opened), Some(node)) => {
                    if state == State::Adopted {
                        Target::Open(opened.as_fd()).remove_acls();
                    }
                    self.set_attributes(Target::Open(opened.as_fd()), node, true, path)
                }
                (Ok(opened), None) => _ = fchmod(&opened, Mode::RWXU),
                (Err(cause), _) => {
                    let error = self.tolerable(cause, path)?;
                    self.tally.lose(plan.loss_in(dir, true, error));
                }
            }
        }
        Ok(())
    }
}
