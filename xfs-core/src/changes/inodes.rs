//! Deciding what became of each inode that the sweep suspects.

use std::borrow::Cow;

use super::change::Differences;
use super::contents::{Buffers, Comparison, Delta};
use super::entries::Unmatched;
use super::states::{NEW, OLD, SIDES, States, of_both, on_side};
use super::sweep::{Listed, Suspect};
use crate::addr::Ino;
use crate::answer::Caveats;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::format::inode::{Dinode, Fork, ForkFormat};
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;

/// All of `di_flags` but `PREALLOC` and `NEWRTBM`, which the kernel sets for itself.
const USER_FLAGS: u16 = !0x6;
/// `DAX` and `COWEXTSIZE` of `di_flags2`.
const USER_FLAGS2: u64 = 0x5;
/// A file with more units of work than this is shared among the threads.
const UNITS_OF_ONE_THREAD: usize = 8;

/// An inode number whose file is not the same in both states, or whose directory's entries may not be.
pub(super) struct Changed {
    pub ino: Ino,
    /// What it is on each side; `None` where it is free.
    pub types: [Option<FileType>; 2],
    /// How it differs, if both sides have the same file. Otherwise it was created, deleted, or both.
    pub kept: Option<Kept>,
}

#[derive(Clone, Default)]
pub(super) struct Kept {
    pub differences: Differences,
    pub delta: Delta,
}

impl Changed {
    /// Looks in a list that is in order of numbers.
    pub fn find(all: &[Self], ino: Ino) -> Option<&Self> {
        all.binary_search_by_key(&ino, |changed| changed.ino).ok().map(|index| &all[index])
    }

    fn is_worth_keeping(&self) -> bool {
        match &self.kept {
            Some(kept) => kept.differences.any() || self.types[NEW] == Some(FileType::Dir),
            None => self.types != [None; 2],
        }
    }
}

/// What one thread has found.
#[derive(Default)]
struct Findings {
    changed: Vec<Changed>,
    /// Files whose contents are still to be compared.
    large: Vec<(Changed, Comparison)>,
    buffers: Buffers,
}

/// Those of `suspects` that did change, in order. One that cannot be read on either side is a gap.
pub(super) fn examine(
    states: &States<'_>,
    suspects: &[Suspect],
    monitor: &mut Monitor<'_>,
    caveats: &mut Caveats,
) -> Result<Vec<Changed>> {
    let work = |(findings, caveats): &mut (Findings, Caveats), unit: usize| {
        let Suspect { ino, listed } = suspects[unit];
        let inodes = of_both(|side| read(states.fs[side], ino, listed[side]));
        if let Some(inodes) = caveats.tolerate(inodes) {
            findings.examine(states, ino, &inodes, caveats);
        }
    };
    let parts = states.fs[NEW].thread_pool(monitor).fold(
        "comparing files",
        suspects.len(),
        Default::default,
        work,
    )?;
    let mut all = Vec::new();
    for Findings { mut changed, large, .. } in Caveats::gather(parts).report_to(caveats) {
        all.append(&mut changed);
        for (mut changed, comparison) in large {
            let delta = comparison.run_on_all_threads(states, monitor, caveats)?;
            changed.kept.get_or_insert_default().add(delta);
            all.extend(Some(changed).filter(Changed::is_worth_keeping));
        }
    }
    all.sort_unstable_by_key(|changed| changed.ino);
    Ok(all)
}

/// `None` if no name can lead to it: it is free, unlinked, or the filesystem's own.
fn read(fs: &Filesystem, ino: Ino, listed: Listed) -> Result<Option<Inode<'_>>> {
    if listed == Listed::Free {
        return Ok(None);
    }
    let bytes = fs.inode_bytes(ino)?;
    // Where the inode tree is lost, a sound inode speaks for itself.
    if listed == Listed::Unknown && Dinode::decode(&bytes, ino, fs.geometry()).is_ok_and(Dinode::is_free) {
        return Ok(None);
    }
    let inode = Inode::decode(fs, ino, Cow::Owned(bytes))?;
    Ok((inode.core().link_count() > 0 && !inode.is_internal()).then_some(inode))
}

impl Findings {
    fn examine(
        &mut self,
        states: &States<'_>,
        ino: Ino,
        inodes: &[Option<Inode<'_>>; 2],
        caveats: &mut Caveats,
    ) {
        let types = SIDES.map(|side| inodes[side].as_ref().map(Inode::file_type));
        let mut changed = Changed { ino, types, kept: None };
        if let [Some(old), Some(new)] = inodes
            && is_same_file(old, new)
        {
            let kept = changed.kept.insert(compare_metadata([old, new], caveats));
            if new.file_type() == FileType::File {
                match Comparison::new(states, [old, new]) {
                    Ok(comparison) if comparison.units() > UNITS_OF_ONE_THREAD => {
                        return self.large.push((changed, comparison));
                    }
                    Ok(comparison) => kept.add(comparison.run(states, &mut self.buffers, caveats)),
                    Err(error) => {
                        caveats.add_gap(error);
                        kept.add(Delta::unknown(new));
                    }
                }
            }
        }
        self.changed.extend(Some(changed).filter(Changed::is_worth_keeping));
    }
}

impl Kept {
    fn add(&mut self, delta: Delta) {
        self.differences.contents |= !delta.blocks.is_empty();
        self.delta = Delta { uncertain: self.delta.uncertain || delta.uncertain, ..delta };
    }
}

/// A number that is used again gets another generation, and on v5 another creation time.
fn is_same_file(old: &Inode<'_>, new: &Inode<'_>) -> bool {
    let identity = |inode: &Inode<'_>| {
        let metadata = inode.metadata();
        (metadata.file_type, metadata.generation, metadata.crtime)
    };
    // xfs_repair makes a lost root anew, which has no name to be removed and added.
    identity(old) == identity(new) || [old, new].iter().all(|inode| inode.ino() == inode.fs.root_ino())
}

/// All but the bytes of a regular file.
fn compare_metadata(inodes: [&Inode<'_>; 2], caveats: &mut Caveats) -> Kept {
    let [old, new] = inodes.map(Inode::metadata);
    let [old_flags, new_flags] = inodes.map(|inode| {
        let core = inode.core();
        let v5 = inode.geometry().is_v5().then(|| (core.flags2.get() & USER_FLAGS2, core.cowextsize.get()));
        (core.flags.get() & USER_FLAGS, core.extsize.get(), v5)
    });
    let mut uncertain = false;
    let mut differs = |compared: Result<bool>| {
        uncertain |= compared.is_err();
        caveats.tolerate(compared).unwrap_or(true)
    };
    let contents = match new.file_type {
        FileType::File => old.size != new.size,
        FileType::Symlink => differs(of_both(|side| inodes[side].target()).map(|[old, new]| old != new)),
        _ => old.device != new.device,
    };
    let differences = Differences {
        contents,
        mode: old.mode != new.mode,
        owner: (old.uid, old.gid, old.project) != (new.uid, new.gid, new.project),
        mtime: old.mtime != new.mtime,
        nlink: old.nlink != new.nlink && new.file_type != FileType::Dir,
        flags: old_flags != new_flags,
        xattrs: differs(xattrs_differ(inodes)),
    };
    Kept { differences, delta: Delta { blocks: Vec::new(), uncertain } }
}

fn xattrs_differ(inodes: [&Inode<'_>; 2]) -> Result<bool> {
    let is_shortform = inodes.iter().all(|inode| inode.format(Fork::Attr) == ForkFormat::Local);
    if is_shortform && inodes[OLD].fork_bytes(Fork::Attr) == inodes[NEW].fork_bytes(Fork::Attr) {
        return Ok(false);
    }
    let listings = of_both(|side| inodes[side].xattrs())?;
    let mut outcome = Ok(());
    let unmatched = Unmatched::between(listings, |side, xattr| match xattr {
        Ok(xattr) => Some((xattr.name, xattr.value)),
        Err(error) => {
            outcome = Err(on_side(side)(error));
            None
        }
    });
    outcome.map(|()| !unmatched.is_empty())
}
