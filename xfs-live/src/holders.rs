//! Who else holds the shared blocks of some files: from GETFSMAP, or from a walk of the whole mount.

use std::collections::HashSet;
use std::io;
use std::ops::{ControlFlow, Range};

use xfs_core::{Ino, MappingFlags, Monitor, Owner, Result, Run, for_live};

use crate::extents::{FileMap, REALTIME_START};
use crate::mount::Mount;
use crate::reverse::{Blocks, ReverseMap};
use crate::survey::{Queue, survey};
use crate::walk::{Miss, Walker, open_at};

/// The runs of other files that meet some blocks.
#[derive(Default)]
pub struct Others {
    pub runs: Vec<(Ino, Run)>,
    /// Where there may be more.
    pub misses: Vec<Miss>,
    /// Whether they were found by a walk, and not by GETFSMAP.
    pub walked: bool,
}

impl Mount {
    /// The runs of every file but the `known` ones that meet `shared`: the shared runs of those.
    ///
    /// Failing GETFSMAP, `walker` goes through the directories that it has not been in yet.
    pub(crate) fn others(
        &self,
        shared: &[Range<u64>],
        mut known: HashSet<Ino>,
        mut walker: Walker,
        monitor: &mut Monitor<'_>,
    ) -> Result<Others> {
        let (wanted, mut runs): (Blocks, _) = (shared.iter().cloned().collect(), Vec::new());
        let Some(last) = wanted.as_slice().last() else { return Ok(Others::default()) };
        if !self.no_rmap
            && last.end <= REALTIME_START
            && let Some(mut map) = ReverseMap::open(self).ok().filter(|map| map.names_owners)
        {
            map.visit(&wanted, monitor, |record| {
                let is_data = record.flags == MappingFlags::default();
                let ino = record.owner.and_then(Owner::ino).filter(|ino| is_data && !known.contains(ino));
                runs.extend(
                    ino.map(|ino| (ino, Run::new(record.offset, record.blocks.start, record.len(), false))),
                );
                Ok(())
            })?;
            return Ok(Others { runs, ..Others::default() });
        }

        let find = |queue: &mut Queue<'_>| {
            walker.walk(&self.top, monitor, |entry| {
                if entry.is_file() {
                    queue.offer(entry.ino, || (open_at(entry.at, entry.name), entry.path()));
                }
                ControlFlow::Continue(())
            })
        };
        let is_wanted = |run: &Run| for_live::within(&wanted, run.span()).next().is_some();
        let take =
            |map: FileMap| runs.extend(map.runs.into_iter().filter(is_wanted).map(|run| (map.ino, run)));
        // A file that is mounted alone has nothing below it to walk.
        let mut misses = match self.top.is_dir() {
            true => survey((self.raw.blocksize, self.threads), &mut known, find, take)?,
            false => Vec::new(),
        };
        misses.extend(walker.misses.into_iter().chain(self.hidden_part()));
        let known_spans = shared.iter().cloned().chain(runs.iter().map(|(_, run)| run.span()));
        if misses.is_empty() && for_live::without(&wanted, &covered_twice(known_spans.collect())).bytes() > 0
        {
            misses.push(self.unseen_sharer());
        }
        Ok(Others { runs, misses, walked: true })
    }

    /// The kernel calls a block shared, and a walk has found only one holder.
    pub(crate) fn unseen_sharer(&self) -> Miss {
        let cause =
            "a file that shares blocks was not found; it may be deleted but open, or under a mount point";
        Miss(self.top.clone(), io::Error::other(cause))
    }
}

/// The blocks that lie in two or more of `spans`.
pub fn covered_twice(mut spans: Vec<Range<u64>>) -> Blocks {
    spans.sort_unstable_by_key(|span| span.start);
    let overlaps = spans.iter().scan(0, |reached: &mut u64, span| {
        let before = std::mem::replace(reached, span.end.max(*reached));
        Some(span.start..span.end.min(before))
    });
    overlaps.collect()
}
