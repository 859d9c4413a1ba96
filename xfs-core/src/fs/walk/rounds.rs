//! The walk in order of names, read in parallel: the engine of `by_name`.
//!
//! The order is sequential, but most of the work is reading the inodes of files, which the order
//! does not depend on. So the walk goes in rounds of some thousand entries, each in two steps:
//!
//! ```text
//!  1. list, on one thread     a/  a/1 a/2 a/3  a/b/  a/b/1 a/b/2  a/c      directories are read now
//!  2. read, on all threads        [-- unit --------------][-- unit --]     the other inodes
//! ```
//!
//! The first step believes an entry's file type, and the inode has the last word. If one that was
//! taken for a file is a directory, the walk is put back to where the round began, and the round is
//! listed again with every inode read on the spot.
//!
//! Invariant: a round that is handed out is what a walk of one entry at a time would have given.
//! Memory is one round, the listings of the open directories, and a number for each directory entered.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::vec;

use super::by_level::announce_entries;
use super::listing::Listed;
use super::{Listing, Walker};
use crate::addr::Ino;
use crate::error::{Error, Result};
use crate::format::file_type::FileType;
use crate::fs::{Filesystem, Inode, InodeBatch, printable};
use crate::monitor::Monitor;

/// Rounds double from this size, so that a caller who wants only the first entries reads little.
const FIRST_ROUND: usize = 256;
/// Bounds a round where paths are very long.
const PATH_BYTES_PER_ROUND: usize = 1 << 20;
const INODES_PER_UNIT: usize = 512;
/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 8;
/// How many subdirectories of a directory have their inodes read, and their entries announced, at once.
const DIRECTORIES_AHEAD: usize = 64;

pub(super) struct Rounds<'fs> {
    fs: &'fs Filesystem,
    max_depth: usize,
    walker: Walker,
    place: Place,
    /// The entries in the next round, and the most that this grows to.
    round_len: usize,
    max_round_len: usize,
    /// The directories that the current round has entered.
    entered: Vec<Ino>,
    batch: InodeBatch,
}

/// Where the walk stands.
#[derive(Clone, Default)]
struct Place {
    open: Vec<OpenDirectory>,
    /// It starts with the path of each open directory.
    path: Vec<u8>,
}

#[derive(Clone)]
struct OpenDirectory {
    ino: Ino,
    /// How much of the walk's path leads into it, with the slash.
    prefix_len: usize,
    listing: Arc<Listing>,
    next: usize,
    /// The first entry that has not been announced to the device.
    announced: usize,
}

/// A stretch of the walk.
enum Step<T> {
    /// Why entries of the latest directory may be missing.
    Error(Error),
    /// An entry whose inode was read in the first step.
    Read(Vec<u8>, Result<T>),
    /// Entries of one directory whose inodes were left to the second step.
    Files { prefix: Vec<u8>, listing: Arc<Listing>, entries: Range<usize> },
}

/// The next entries of the walk, with a `T` for each one's inode.
pub(super) struct Round<T> {
    steps: vec::IntoIter<Step<T>>,
    /// For the entries of all the `Step::Files`, in order.
    /// `Flatten` would do, but would cost `WalkTree` its covariance.
    units: vec::IntoIter<Vec<Result<T>>>,
    unit: vec::IntoIter<Result<T>>,
    /// The path of the latest entry.
    path: Vec<u8>,
}

impl<'fs> Rounds<'fs> {
    pub fn new(top: &Inode<'fs>, max_depth: usize, max_round_len: usize) -> Result<Self> {
        top.expect_type(FileType::Dir)?;
        let mut rounds = Self {
            fs: top.fs,
            max_depth,
            walker: Walker::default(),
            place: Place::default(),
            round_len: FIRST_ROUND,
            max_round_len,
            entered: Vec::new(),
            batch: InodeBatch::default(),
        };
        rounds.enter(top)?;
        Ok(rounds)
    }

    /// `None` at the end of the walk.
    pub fn next<T: Send>(&mut self, describe: &(impl Fn(&Inode<'_>) -> T + Sync)) -> Option<Round<T>> {
        self.place.open.last()?;
        let start = self.place.clone();
        self.entered.clear();
        let (mut steps, files) = self.list(true, describe);
        let mut files = self.read(&files, describe);
        if files.is_none() {
            self.walker.forget(&self.entered);
            self.place = start;
            let (again, at_depth_limit) = self.list(false, describe);
            (steps, files) = (again, self.read(&at_depth_limit, describe));
        }
        self.round_len = self.max_round_len.min(2 * self.round_len);
        Some(Round {
            steps: steps.into_iter(),
            units: files.unwrap_or_default().into_iter(),
            ..Round::default()
        })
    }

    /// The first step. Also returns the inodes for the second, each with whether a directory would be entered.
    fn list<T>(
        &mut self,
        trust_types: bool,
        describe: &impl Fn(&Inode<'_>) -> T,
    ) -> (Vec<Step<T>>, Vec<(Ino, bool)>) {
        let (mut steps, mut files) = (Vec::new(), Vec::new());
        let mut path_bytes = 0;
        while steps.len() + files.len() < self.round_len && path_bytes < PATH_BYTES_PER_ROUND {
            let (descends, room) = (self.place.open.len() < self.max_depth, self.round_len - files.len());
            let Place { open, path } = &mut self.place;
            let Some(dir) = open.last_mut() else { break };
            if dir.next == 0 {
                steps.extend(dir.listing.errors.iter().cloned().map(Step::Error));
            }
            let (listing, first) = (Arc::clone(&dir.listing), dir.next);
            let Some(listed) = listing.entries.get(first) else {
                open.pop();
                continue;
            };
            path.truncate(dir.prefix_len);
            path_bytes += path.len();

            let can_wait = |listed: &&Listed| !descends || trust_types && !listed.may_be_directory();
            let waiting = listing.entries[first..].iter().take(room).take_while(can_wait);
            let before = files.len();
            files.extend(waiting.map(|listed| (listed.ino, descends)));
            if files.len() > before {
                dir.next += files.len() - before;
                steps.push(Step::Files { prefix: path.clone(), listing, entries: first..dir.next });
                continue;
            }

            if first >= dir.announced {
                dir.announced = announce_subdirectories(self.fs, &listing, first, &mut self.batch);
            }
            dir.next += 1;
            path.extend_from_slice(listing.entry(listed).name);
            let path = path.clone();
            let described = self.fs.linked_inode(listed.ino).and_then(|inode| {
                if inode.file_type() == FileType::Dir {
                    self.enter(&inode)?;
                }
                Ok(describe(&inode))
            });
            steps.push(Step::Read(path, described));
        }
        (steps, files)
    }

    /// Opens `dir`, whose path the walk has, unless it is too deep.
    fn enter(&mut self, dir: &Inode<'_>) -> Result<()> {
        let Place { open, path } = &mut self.place;
        if open.len() < self.max_depth {
            let mut listing = self.walker.enter(dir, open.last().map(|parent| parent.ino))?;
            listing.sort();
            self.entered.push(dir.ino());
            path.extend((!open.is_empty()).then_some(b'/'));
            let (ino, prefix_len, listing) = (dir.ino(), path.len(), Arc::new(listing));
            open.push(OpenDirectory { ino, prefix_len, listing, next: 0, announced: 0 });
        }
        Ok(())
    }

    /// The second step, a list for each unit. `None` if one of `files` is a directory that should have been entered.
    fn read<T: Send>(
        &self,
        files: &[(Ino, bool)],
        describe: &(impl Fn(&Inode<'_>) -> T + Sync),
    ) -> Option<Vec<Vec<Result<T>>>> {
        let (fs, units): (_, Vec<_>) = (self.fs, files.chunks(INODES_PER_UNIT).collect());
        let inodes_of = |unit: usize| units.get(unit).into_iter().copied().flatten().map(|&(ino, _)| ino);
        (0..UNITS_AHEAD).for_each(|unit| fs.announce_inodes(inodes_of(unit)));
        let missed_directory = AtomicBool::new(false);
        type Numbered<T> = Vec<(usize, Vec<Result<T>>)>;
        let work = |(described, batch): &mut (Numbered<T>, InodeBatch), unit: usize| {
            fs.announce_inodes(inodes_of(unit + UNITS_AHEAD));
            let describe = |(inode, &(_, descends)): (Result<Inode<'_>>, &(Ino, bool))| {
                let inode = inode?;
                if descends && inode.file_type() == FileType::Dir {
                    missed_directory.store(true, Relaxed);
                }
                Ok(describe(&inode))
            };
            described.push((unit, batch.read(fs, inodes_of(unit)).zip(units[unit]).map(describe).collect()));
        };
        let parts =
            fs.thread_pool(&mut Monitor::none()).fold("reading inodes", units.len(), Default::default, work);
        let parts = parts.expect("only a monitor can cancel");
        let mut described: Vec<_> = parts.into_iter().flat_map(|(described, _)| described).collect();
        described.sort_unstable_by_key(|&(unit, _)| unit);
        (!missed_directory.into_inner()).then(|| described.into_iter().map(|(_, unit)| unit).collect())
    }
}

/// Tells the device of the entries of the next subdirectories from `first` on, and returns how far it came.
///
/// The first step reads one directory after another, and would otherwise wait for a cold disk each time.
fn announce_subdirectories(
    fs: &Filesystem,
    listing: &Listing,
    first: usize,
    batch: &mut InodeBatch,
) -> usize {
    let upcoming =
        listing.entries[first..].iter().zip(first..).filter(|(listed, _)| listed.may_be_directory());
    let upcoming: Vec<(&Listed, usize)> = upcoming.take(DIRECTORIES_AHEAD).collect();
    if upcoming.len() > 1 {
        let inodes = || upcoming.iter().map(|(listed, _)| listed.ino);
        fs.announce_inodes(inodes());
        batch.read(fs, inodes()).flatten().for_each(|inode| announce_entries(&inode));
    }
    upcoming.get(DIRECTORIES_AHEAD - 1).map_or(listing.entries.len(), |&(_, last)| last + 1)
}

impl<T> Round<T> {
    /// The next entry's path and description.
    #[inline]
    pub fn next(&mut self) -> Option<Result<(&[u8], T)>> {
        let described = loop {
            if let [Step::Files { prefix, listing, entries }, ..] = self.steps.as_mut_slice()
                && let Some(index) = entries.next()
            {
                self.path.clone_from(prefix);
                self.path.extend_from_slice(listing.entry(&listing.entries[index]).name);
                if self.unit.len() == 0 {
                    self.unit = self.units.next()?.into_iter();
                }
                break self.unit.next()?;
            }
            match self.steps.next()? {
                Step::Error(error) => return Some(Err(error)),
                Step::Read(path, described) => {
                    self.path = path;
                    break described;
                }
                Step::Files { .. } => {}
            }
        };
        Some(match described {
            Ok(described) => Ok((&self.path, described)),
            Err(error) => Err(error.concerning(printable(&self.path))),
        })
    }
}

impl<T> Default for Round<T> {
    fn default() -> Self {
        Self {
            steps: Default::default(),
            units: Default::default(),
            unit: Default::default(),
            path: Vec::new(),
        }
    }
}
