//! An edit's block allocator, over all AGs. It prefers the blocks that follow a file's last, then the best
//! fit in that AG, then later AGs, and leaves the kernel's reservations free.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::group::Group;
use super::runs::count;
use crate::addr::AgNumber;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Filesystem;

/// A write this large is likely to go on, so it starts in the largest extent rather than the one that fits.
const STREAMING_BYTES: u64 = 1 << 20;

/// The AGs that an edit has met. Each is read when first needed.
pub(super) struct Space<'fs> {
    fs: &'fs Filesystem,
    pub groups: BTreeMap<AgNumber, Group>,
    /// The blocks that file data may still take.
    available: i64,
}

impl<'fs> Space<'fs> {
    pub fn new(fs: &'fs Filesystem, available: i64) -> Self {
        Self { fs, groups: BTreeMap::new(), available }
    }

    /// The group that holds `block`. No extent leaves its AG, since the next one starts with headers.
    pub fn group_at(&mut self, block: u64) -> Result<&mut Group> {
        self.group(self.fs.geometry().split_linear(block).0)
    }

    pub fn group(&mut self, ag: AgNumber) -> Result<&mut Group> {
        Ok(match self.groups.entry(ag) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Group::read(self.fs, ag)?),
        })
    }

    /// Takes a mapping from each of `blocks`, and frees those that had no other.
    pub fn release(&mut self, blocks: Range<u64>) -> Result<()> {
        let group = self.group_at(blocks.start)?;
        let before = group.free.blocks();
        group.release(blocks);
        let freed = group.free.blocks() - before;
        self.available += freed as i64;
        Ok(())
    }

    /// From one to `most` blocks for file data, at `near` if they are free there.
    pub fn allocate_data(&mut self, most: u64, near: u64) -> Result<Range<u64>> {
        let geometry = self.fs.geometry();
        let most = most.min(self.available.max(0) as u64);
        let found = if most > 0 { self.search(most, near, |group| group.room(geometry))? } else { None };
        found.ok_or_else(|| no_space("the data"))
    }

    /// From one to `most` blocks for an extent tree, which may draw on what data must leave.
    pub fn allocate_tree(&mut self, most: u64, near: u64) -> Result<Range<u64>> {
        let geometry = self.fs.geometry();
        let found = match self.search(most, near, |group| group.room(geometry))? {
            None => self.search(most, near, |group| group.free.blocks())?,
            found => found,
        };
        found.ok_or_else(|| no_space("an extent tree"))
    }

    /// Tries the AG of `near`, then those after it.
    fn search(&mut self, most: u64, near: u64, room: impl Fn(&Group) -> u64) -> Result<Option<Range<u64>>> {
        let geometry = self.fs.geometry();
        let first = geometry.split_linear(near).0;
        let fit = if most << geometry.block_log >= STREAMING_BYTES { u64::MAX } else { most };
        for step in 0..geometry.ag_count {
            let group = self.group(AgNumber((first.0 + step) % geometry.ag_count))?;
            let most = most.min(room(group));
            if most > 0
                && let Some(extent) = group.free.starting_at(near).or_else(|| group.free.best_fit(fit))
            {
                let taken = group.take(extent, most);
                self.available -= count(&taken) as i64;
                return Ok(Some(taken));
            }
        }
        Ok(None)
    }
}

pub(super) fn no_space(what: &str) -> Error {
    Error::new(ErrorKind::NoSpace, format_args!("no space left in the filesystem for {what}"))
}
