//! Visiting every entry below some directories, in parallel and a level at a time.

use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::{Error, Result, Structure, expect_eq};
use crate::format::dir::RawEntry;
use crate::format::file_type::FileType;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::parallel;

const DIRECTORIES_PER_UNIT: usize = 32;

/// A directory to read, or an inode of unknown type that may be one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stop {
    ino: Ino,
    /// The directory that named it; `None` where the walk began.
    parent: Option<Ino>,
    known_directory: bool,
}

/// Calls `visit` with each entry below `tops`, and the directory that holds it.
///
/// Only directories are read, where entries record types. One is entered only from the parent that
/// its `..` names, so each is read once and no cycle can hold the walk, without a list of all of them.
/// A top that lies below another is read once too. Each thread's state goes to `end_level`
/// when its level is finished.
pub(crate) fn walk_directories<S: Send>(
    fs: &Filesystem,
    tops: &[Ino],
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, Ino, RawEntry<'_>) + Sync,
    mut end_level: impl FnMut(S),
) -> Result<Answer<()>> {
    let mut tops = tops.to_vec();
    tops.sort_unstable();
    let mut level: Vec<Stop> =
        tops.iter().map(|&ino| Stop { ino, parent: None, known_directory: true }).collect();
    let mut caveats = Caveats::default();

    let read = |stop: Stop, state: &mut S, below: &mut Vec<Stop>, caveats: &mut Caveats| {
        let dir = fs.linked_inode(stop.ino)?;
        if dir.file_type() != FileType::Dir && !stop.known_directory {
            return Ok(());
        }
        let at_directory = |error: Error| error.at(dir.place(Structure::Directory));
        expect_eq("type", FileType::Dir.name(), dir.file_type().name()).map_err(at_directory)?;
        if let Some(parent) = stop.parent {
            expect_eq("parent", parent, dir.parent()?).map_err(at_directory)?;
        }
        let each = |entry: RawEntry<'_>| {
            visit(state, stop.ino, entry);
            if entry.file_type().is_none_or(|kind| kind == FileType::Dir)
                && tops.binary_search(&entry.ino).is_err()
            {
                below.push(Stop {
                    ino: entry.ino,
                    parent: Some(stop.ino),
                    known_directory: entry.file_type().is_some(),
                });
            }
        };
        dir.visit_entries(each, |error| caveats.add_gap(error));
        Ok(())
    };

    let mut finished = 0;
    while !level.is_empty() {
        // Inode order is disk order.
        level.sort_unstable();
        level.dedup_by_key(|stop| (stop.ino, stop.parent));
        let units: Vec<&[Stop]> = level.chunks(DIRECTORIES_PER_UNIT).collect();
        let work = |((state, below), caveats): &mut ((S, Vec<Stop>), Caveats), unit: usize| {
            for &stop in units[unit] {
                let outcome = read(stop, state, below, caveats);
                caveats.tolerate(outcome);
            }
        };
        let start = || ((new_state(), Vec::new()), Caveats::default());
        let parts =
            fs.crew(&mut monitor.after(finished)).fold("reading directories", units.len(), start, work)?;
        finished += units.len() as u64;
        level = parallel::concat(Caveats::gather(parts).report_to(&mut caveats).into_iter().map(
            |(state, below)| {
                end_level(state);
                below
            },
        ));
    }
    Ok(Answer::new((), caveats))
}
