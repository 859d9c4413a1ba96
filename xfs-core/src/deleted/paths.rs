//! Giving each deleted file its path.
//!
//! **Problem.** A directory entry holds an inode number but no generation, so it may belong to any life of
//! that number.
//!
//! **Rule.** The log dates most entries, and the one that appeared last during a life is that life's. An
//! entry that was only ever seen removed goes to the last life that had ended by then. The same rule then
//! names each removed directory above, until one that still exists gives the rest of the path.

use std::collections::{HashMap, HashSet};

use super::life::Life;
use super::search::Evidence;
use crate::addr::Ino;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::monitor::Monitor;
use crate::remains::{NOW, SeenName};

/// Removed directories above a file that are followed. Stale entries can form a cycle.
const MAX_DEPTH: usize = 256;

pub(super) struct Paths<'a> {
    evidence: &'a Evidence<'a>,
    /// The paths of the directories that still exist and had deleted files below them.
    current: HashMap<Ino, Vec<u8>>,
}

/// The names from a file upwards, and the directory at which they end.
struct Climb<'a> {
    names: Vec<&'a [u8]>,
    top: Ino,
    top_is_alive: bool,
}

impl<'a> Paths<'a> {
    pub fn of(
        evidence: &'a Evidence<'a>,
        lives: impl Iterator<Item = &'a Life>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Self> {
        let climbs = lives.filter_map(|life| climb(evidence, life));
        let tops: HashSet<Ino> = climbs.filter(|climb| climb.top_is_alive).map(|climb| climb.top).collect();
        // Damage here leaves a directory with its number for a name, which the path shows.
        let names = evidence.fs.names(tops, monitor)?.into_parts().0;
        let current =
            names.into_iter().filter_map(|names| Some((names.ino, names.paths.into_iter().next()?)));
        Ok(Self { evidence, current: current.collect() })
    }

    pub fn path(&self, life: &Life) -> Option<Vec<u8>> {
        let Climb { mut names, top, top_is_alive } = climb(self.evidence, life)?;
        let number = top.to_string();
        let above = self.current.get(&top).filter(|_| top_is_alive).map_or(number.as_bytes(), Vec::as_slice);
        names.push(above.strip_suffix(b"/").unwrap_or(above));
        names.reverse();
        Some(names.join(&b'/'))
    }
}

fn climb<'a>(evidence: &'a Evidence<'_>, mut life: &'a Life) -> Option<Climb<'a>> {
    let (mut entry, mut names, mut passed) = (name_of(evidence, life)?, Vec::new(), Vec::new());
    loop {
        names.push(&entry.name[..]);
        passed.push(life.ino);
        let (top, existed) = (entry.dir, |created| Some(created) <= life.last_time());
        let moment = entry.first_seen.max(life.born).min(life.last_seen());
        let may_be_it = |dir: &&Life| {
            dir.born <= moment
                && dir.file_type().is_none_or(|kind| kind == FileType::Dir)
                && dir.created().is_none_or(existed)
        };
        // Find the life of the directory's number that held this entry. It may be younger than the file,
        // which was then moved into it, but it must be older than the file's deletion.
        let lives = evidence.lives.of(top);
        let dir = lives
            .iter()
            .rfind(may_be_it)
            .or_else(|| lives.iter().find(|dir| dir.was_directory && dir.created().is_none_or(existed)));
        let top_is_alive = match dir {
            Some(dir) => dir.is_alive,
            None => evidence.fs.inode(top).is_ok_and(|dir| {
                dir.file_type() == FileType::Dir && dir.metadata().crtime.is_none_or(existed)
            }),
        };
        let next = dir.filter(|_| !top_is_alive && !passed.contains(&top) && passed.len() < MAX_DEPTH);
        match next.and_then(|dir| Some((dir, name_of(evidence, dir)?))) {
            Some(next) => (life, entry) = next,
            None => return Some(Climb { names, top, top_is_alive }),
        }
    }
}

/// The last name that a deleted life is known to have had.
pub(super) fn name_of<'a>(evidence: &'a Evidence<'_>, life: &Life) -> Option<&'a SeenName> {
    let lives = evidence.lives.of(life.ino);
    let next = lives.get(lives.partition_point(|other| other.born <= life.born));
    // A checkpoint that shows an end still shows names that were removed along with it.
    let until = next.map_or(NOW, |next| next.born).min(life.end.map_or(NOW, |end| end.moment));
    let rank = |seen: &SeenName| match seen.in_use {
        Some((first, _)) if (life.born..until).contains(&first) => Some((3, first == seen.first_seen, first)),
        Some((first, last)) if first < until && last >= life.born => Some((2, false, last)),
        _ if seen.first_seen < life.born => None,
        _ if next.is_some_and(|next| belongs_to(evidence, seen, next)) => None,
        _ => Some((1, seen.first_seen != NOW, NOW - seen.first_seen)),
    };
    let fits =
        |seen: &&SeenName| seen.file_type.zip(life.file_type()).is_none_or(|(named, known)| named == known);
    let ranked =
        evidence.seen_names.of(life.ino).iter().filter(fits).filter_map(|seen| Some((rank(seen)?, seen)));
    // Among equals, a file is likeliest to have lain near its directory.
    ranked
        .max_by_key(|&(rank, seen)| (rank, u64::MAX - seen.dir.0.abs_diff(life.ino.0), &seen.name))
        .map(|found| found.1)
}

/// Whether an entry that was not seen in use during one life is better explained by the `next`.
fn belongs_to(evidence: &Evidence<'_>, seen: &SeenName, next: &Life) -> bool {
    let is_current = || {
        let found = evidence.fs.inode(seen.dir).and_then(|dir| dir.lookup(&seen.name));
        found.is_ok_and(|found| found == Some(next.ino))
    };
    match next.is_alive {
        true => is_current() || seen.in_use.is_some_and(|(first, _)| first > next.born),
        false => seen.first_seen >= next.born,
    }
}
