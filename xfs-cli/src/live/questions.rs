//! The three questions, put to the kernel.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rustix::fs::CWD;
use xfs_core::{ByteRanges, Ino, Inventory, Sharer, Subject, UsageOptions};

use super::extents::FileMap;
use super::mount::{LiveOptions, Mount, parent_of};
use super::survey::{Queue, survey};
use super::walk::{Miss, Walker, open_at};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::measured::{Measured, Missing, NamedSharers};

/// The usage of those of `paths` that exist.
pub fn usage(
    paths: &[PathBuf],
    rows: UsageOptions,
    options: LiveOptions,
    console: &mut Console,
) -> Result<Measured> {
    let mut found = Vec::new();
    for path in paths {
        match subject(path) {
            Ok((subject, metadata)) => found.push((path.as_path(), metadata, subject)),
            Err(cause) => report(vec![Miss(path.clone(), cause)], console),
        }
    }
    let (first, metadata, _) = found.first().ok_or_else(|| Failure::new("nothing to measure"))?;
    let mount = Mount::of(first, metadata, options)?;
    found.iter().try_for_each(|(path, metadata, _)| mount.expect_holds(path, metadata))?;
    mount.flush()?;

    let inventory = Mutex::new(Inventory::new(mount.block_size, rows));
    let locked = || inventory.lock().unwrap_or_else(PoisonError::into_inner);
    let (mut walker, mut members, mut shared) = (Walker::new(mount.device), HashSet::new(), Vec::new());
    let find = |queue: &mut Queue<'_>| {
        for &(path, ref metadata, _) in &found {
            if metadata.is_file() {
                queue.offer(Ino(metadata.ino()), || (open_at(CWD, path), path.into()));
            } else if metadata.is_dir() {
                walker.walk(path, |entry| {
                    if entry.is_dir {
                        locked().add_subdirectory(entry.directory, entry.name.to_bytes(), entry.ino);
                    } else {
                        locked().add_link(entry.directory, entry.name.to_bytes(), entry.ino);
                        queue.offer(entry.ino, || (open_at(entry.at, entry.name), entry.path()));
                    }
                    ControlFlow::Continue(())
                });
            }
        }
    };
    let take = |mut map: FileMap| {
        locked().add_file(map.ino, map.nlink, &map.runs);
        members.insert(map.ino);
        shared.append(&mut map.shared);
    };
    let mut misses = survey((mount.block_size, options.threads), &mut HashSet::new(), find, take);
    misses.append(&mut walker.misses);

    let mut inventory = inventory.into_inner().unwrap_or_else(PoisonError::into_inner);
    // Whatever the search finds, the kernel has said that these blocks have a second mapping.
    let once: ByteRanges = shared.iter().cloned().collect();
    once.as_slice().iter().for_each(|blocks| inventory.add_refcount(blocks.clone(), 2));
    let others = mount.others(&shared, members, walker);
    others.runs.iter().for_each(|(_, run)| inventory.add_outsider(run.span()));

    // A walk, unlike GETFSMAP, cannot see what lies in a directory that it has missed.
    let unseen_holders = !others.misses.is_empty() || others.walked && !misses.is_empty();
    let missing =
        Missing { subjects: found.len() < paths.len(), members: !misses.is_empty(), holders: unseen_holders };
    misses.extend(others.misses);
    report(misses, console);
    let (names, subjects): (Vec<_>, Vec<_>) =
        found.into_iter().map(|(path, _, subject)| (path.as_os_str().as_bytes().to_vec(), subject)).unzip();
    Ok(Measured { names, report: inventory.usage(&subjects), missing })
}

fn subject(path: &Path) -> io::Result<(Subject, Metadata)> {
    let metadata = fs::symlink_metadata(path)?;
    let subject = match path.file_name().filter(|_| metadata.is_file()) {
        Some(name) => {
            Subject::link(Ino(fs::metadata(parent_of(path))?.ino()), name.as_bytes(), Ino(metadata.ino()))
        }
        None => Subject::inode(Ino(metadata.ino())),
    };
    Ok((subject, metadata))
}

pub fn sharers(
    path: &Path,
    (with_ranges, with_paths): (bool, bool),
    options: LiveOptions,
    console: &mut Console,
) -> Result<NamedSharers> {
    let metadata = examine(path)?;
    let mount = Mount::of(path, &metadata, options)?;
    mount.flush()?;
    let own = mount.file_map(path, &metadata)?;
    let others = mount.others(&own.shared, HashSet::from([own.ino]), Walker::new(mount.device));
    let sharers: Vec<Sharer> = own.into_layout(mount.block_size).sharers(others.runs, with_ranges);
    let (mut paths, mut misses) = mount.paths(sharers.iter().map(|sharer| sharer.ino).filter(|_| with_paths));
    misses.extend(others.misses);
    report(misses, console);
    Ok(sharers.into_iter().map(|sharer| (paths.remove(&sharer.ino), None, sharer)).collect())
}

pub fn diff(first: &Path, second: &Path, options: LiveOptions) -> Result<ByteRanges> {
    let metadata = examine(first)?;
    let mount = Mount::of(first, &metadata, options)?;
    let (first, second) = (mount.file_map(first, &metadata)?, mount.file_map(second, &examine(second)?)?);
    // What has no place on disk yet may be anything.
    let unplaced = [first.unplaced.clone(), second.unplaced.clone()].concat();
    let placed = first.into_layout(mount.block_size).diff(&second.into_layout(mount.block_size));
    Ok(placed.as_slice().iter().cloned().chain(unplaced).collect())
}

fn examine(path: &Path) -> Result<Metadata> {
    fs::symlink_metadata(path).map_err(|cause| Failure::on_file("read", path, cause))
}

/// Two passes may have missed the same thing.
fn report(misses: Vec<Miss>, console: &mut Console) {
    let mut told = HashSet::new();
    for Miss(path, cause) in misses {
        if told.insert(std::path::absolute(&path).unwrap_or_else(|_| path.clone())) {
            console.gap(format_args!("{}: {cause}", path.display()));
        }
    }
}
