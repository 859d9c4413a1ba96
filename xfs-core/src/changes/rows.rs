//! From inodes and entries to a row for each name.
//!
//! A name is an entry of a directory, not a path: what lies below a renamed directory has not changed.
//! An entry that a file lost and one that it gained make a rename.

use std::collections::{BTreeMap, HashSet};

use super::change::{Change, ChangeKind, Differences};
use super::contents::Delta;
use super::entries::Entry;
use super::inodes::{Changed, Kept};
use super::states::{NEW, OLD, SIDES, States, on_side, report_side};
use crate::addr::Ino;
use crate::analysis::directory_paths;
use crate::answer::Caveats;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::fs::Inode;
use crate::monitor::Monitor;
use crate::parallel;

type Path = Vec<u8>;

/// All that the rows are made from.
struct Sources<'a> {
    states: &'a States<'a>,
    changed: &'a [Changed],
    /// In order of inodes.
    entries: &'a [Entry],
    /// The paths of the entries' directories, and of those that changed themselves.
    directories: [BTreeMap<Ino, Path>; 2],
}

/// What one thread has made.
#[derive(Default)]
struct Rows {
    rows: Vec<Change>,
    /// Rows without a path yet, one for each inode that has further names on the side that the row is about.
    unnamed: Vec<Change>,
}

/// The rows, in order of their paths.
pub(super) fn assemble(
    states: &States<'_>,
    changed: &[Changed],
    entries: Vec<Entry>,
    monitor: &mut Monitor<'_>,
    caveats: &mut Caveats,
) -> Result<Vec<Change>> {
    let parents =
        |side: usize| entries.iter().filter(move |entry| entry.side == side).map(|entry| entry.parent);
    let altered = changed.iter().filter(|each| {
        each.types[NEW] == Some(FileType::Dir)
            && each.kept.as_ref().is_some_and(|kept| kept.differences.any())
    });
    let directories = [
        report_side(OLD, directory_paths(states.fs[OLD], parents(OLD)), caveats),
        report_side(
            NEW,
            directory_paths(states.fs[NEW], parents(NEW).chain(altered.map(|each| each.ino))),
            caveats,
        ),
    ];
    let sources = Sources { states, changed, entries: &entries, directories };

    let mut inodes: Vec<Ino> =
        entries.iter().map(|entry| entry.ino).chain(changed.iter().map(|each| each.ino)).collect();
    inodes.sort();
    inodes.dedup();
    let work =
        |(rows, caveats): &mut (Rows, Caveats), unit: usize| sources.add_rows(inodes[unit], rows, caveats);
    let parts =
        states.fs[NEW].thread_pool(monitor).fold("naming changes", inodes.len(), Default::default, work)?;
    let (rows, unnamed): (Vec<_>, Vec<_>) =
        Caveats::gather(parts).report_to(caveats).into_iter().map(|part| (part.rows, part.unnamed)).unzip();
    let (mut rows, mut unnamed) = (parallel::concat(rows), parallel::concat(unnamed));

    unnamed.sort_unstable_by_key(|row| row.ino);
    for side in SIDES {
        let wanted = || unnamed.iter().filter(|row| (row.kind == ChangeKind::Removed) == (side == OLD));
        let names =
            report_side(side, states.fs[side].name_index(wanted().map(|row| row.ino), monitor)?, caveats);
        for (row, names) in wanted().zip(names.into_names()) {
            let has_row: HashSet<Path> =
                sources.paths(row.ino, side).into_iter().map(|(path, _)| path).collect();
            let others = names.paths.into_iter().filter(|path| !has_row.contains(path));
            rows.extend(others.map(|path| Change { path, ..row.clone() }));
        }
    }
    rows.sort_unstable_by(|a, b| (&a.path, a.kind, a.ino).cmp(&(&b.path, b.kind, b.ino)));
    Ok(rows)
}

impl Sources<'_> {
    /// The names of `ino` that only `side` has, in order, each with its directory.
    fn paths(&self, ino: Ino, side: usize) -> Vec<(Path, Ino)> {
        let first = self.entries.partition_point(|entry| (entry.ino, entry.side) < (ino, side));
        let own = self.entries[first..].iter().take_while(|entry| (entry.ino, entry.side) == (ino, side));
        let path = |entry: &Entry| [&self.directories[side][&entry.parent][..], b"/", &entry.name].concat();
        let mut paths: Vec<_> = own.map(|entry| (path(entry), entry.parent)).collect();
        paths.sort_unstable();
        paths
    }

    fn add_rows(&self, ino: Ino, out: &mut Rows, caveats: &mut Caveats) {
        let (changed, paths) = (Changed::find(self.changed, ino), SIDES.map(|side| self.paths(ino, side)));
        let mut read =
            |side: usize| caveats.tolerate(self.states.fs[side].linked_inode(ino).map_err(on_side(side)));
        match changed {
            Some(Changed { kept: None, types, .. }) => {
                let inodes = SIDES.map(|side| types[side].and_then(|_| read(side)));
                for (side, (inode, paths)) in inodes.iter().zip(paths).enumerate() {
                    let Some(inode) = inode else { continue };
                    let row = self.one_sided(side, inode, caveats);
                    // Only damage keeps such a name from being among the entries.
                    if paths.len() < names_of(inode) {
                        out.unnamed.push(row.clone());
                    }
                    out.rows.extend(paths.into_iter().map(|(path, _)| Change { path, ..row.clone() }));
                }
            }
            _ => {
                let kept = changed.and_then(|changed| changed.kept.clone()).unwrap_or_default();
                if paths.iter().all(Vec::is_empty) && !kept.differences.any() {
                    return;
                }
                // An inode that is unreadable on a side was left out of `changed`, and may be another file now.
                if let [Some(old), Some(new)] = SIDES.map(read) {
                    self.add_kept([&old, &new], &kept, paths, out, caveats);
                }
            }
        }
    }

    /// The rows of a file that both sides have.
    fn add_kept(
        &self,
        inodes: [&Inode<'_>; 2],
        kept: &Kept,
        [mut lost, mut gained]: [Vec<(Path, Ino)>; 2],
        out: &mut Rows,
        caveats: &mut Caveats,
    ) {
        let kind = if kept.differences.contents { ChangeKind::Modified } else { ChangeKind::Metadata };
        let row = Change { differences: kept.differences, ..self.row(kind, inodes[NEW], Some(&kept.delta)) };
        let renamed = |from: Path, path: Path| Change {
            kind: ChangeKind::Renamed,
            path,
            from: Some(from),
            ..row.clone()
        };
        if kept.differences.any() && gained.len() < names_of(inodes[NEW]) {
            match self.directories[NEW].get(&row.ino) {
                Some(path) if path.is_empty() => out.rows.push(Change { path: b"/".to_vec(), ..row.clone() }),
                Some(path) => out.rows.push(Change { path: path.clone(), ..row.clone() }),
                None => out.unnamed.push(row.clone()),
            }
        }

        // The same path in another directory: one that took the place of the old.
        let mut same: Vec<(Path, Ino)> = Vec::new();
        lost.retain(|name| {
            let is_gained = gained.binary_search_by(|(path, _)| path.cmp(&name.0)).is_ok();
            same.extend(is_gained.then(|| name.clone()));
            !is_gained
        });
        gained.retain(|name| same.binary_search_by(|(path, _)| path.cmp(&name.0)).is_err());
        for (path, old_parent) in same {
            // If the old directory lives on elsewhere, only a row can say that this name did not go with it.
            if Changed::find(self.changed, old_parent).is_some_and(|parent| parent.kept.is_some()) {
                out.rows.push(renamed(path.clone(), path));
            } else if kept.differences.any() {
                out.rows.push(Change { path, ..row.clone() });
            }
        }

        let pairs = lost.len().min(gained.len());
        let unpaired = [lost.split_off(pairs), gained.split_off(pairs)];
        out.rows.extend(lost.into_iter().zip(gained).map(|((from, _), (path, _))| renamed(from, path)));
        for (side, paths) in unpaired.into_iter().enumerate().filter(|(_, paths)| !paths.is_empty()) {
            let row = self.one_sided(side, inodes[side], caveats);
            out.rows.extend(paths.into_iter().map(|(path, _)| Change { path, ..row.clone() }));
        }
    }

    /// The row, without its path, of a name that only `side` has.
    fn one_sided(&self, side: usize, inode: &Inode<'_>, caveats: &mut Caveats) -> Change {
        if side == OLD {
            return self.row(ChangeKind::Removed, inode, None);
        }
        let delta = (self.states.options.ranges && inode.file_type() == FileType::File).then(|| {
            caveats
                .tolerate(Delta::of_new(inode).map_err(on_side(NEW)))
                .unwrap_or_else(|| Delta::unknown(inode))
        });
        self.row(ChangeKind::Added, inode, delta.as_ref())
    }

    fn row(&self, kind: ChangeKind, inode: &Inode<'_>, delta: Option<&Delta>) -> Change {
        let has_ranges = self.states.options.ranges && inode.file_type() == FileType::File;
        Change {
            kind,
            path: Vec::new(),
            from: None,
            ino: inode.ino(),
            file_type: inode.file_type(),
            differences: Differences::default(),
            ranges: delta.filter(|_| has_ranges).map(|delta| delta.to_bytes(inode.geometry().block_log)),
            size: inode.size(),
            uncertain: delta.is_some_and(|delta| delta.uncertain),
        }
    }
}

/// The number of entries that name it. A directory's link count includes `.` and its children's `..`.
fn names_of(inode: &Inode<'_>) -> usize {
    if inode.file_type() == FileType::Dir { 1 } else { inode.core().link_count() as usize }
}
