//! A few facts about every inode, in a table that all threads fill and read.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::ag_survey::AgSurvey;
use crate::addr::{AgNumber, Ino};
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::trees::inodes::{INODES_PER_CHUNK, InodeChunk};

/// What other structures are checked against, of an inode that is sound and in use.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub file_type: FileType,
    pub links: u32,
    pub reflink: bool,
    /// Whether it belongs to the hidden tree of metadata files.
    pub metadata: bool,
}

/// The table's row for one inode.
#[derive(Default)]
pub(super) struct Row {
    pub facts: OnceLock<Facts>,
    names: AtomicU32,
    /// The digests of the entries that name it, less those of its parent pointers.
    balance: AtomicU32,
}

impl Row {
    /// The directory entries that name it, other than `.` and `..`.
    pub fn names(&self) -> u32 {
        self.names.load(Relaxed)
    }

    pub fn add_name(&self) {
        self.names.fetch_add(1, Relaxed);
    }

    pub fn add_to_balance(&self, digest: u32) {
        self.balance.fetch_add(digest, Relaxed);
    }

    pub fn is_balanced(&self) -> bool {
        self.balance.load(Relaxed) == 0
    }
}

/// What an inode number stands for.
#[derive(Clone, Copy)]
pub(super) enum State {
    Live(Facts),
    /// It is free, or no chunk lies there.
    Absent,
    /// The inode, or the part of the inode tree that would list it, could not be read.
    Lost,
}

type Rows = [Row; INODES_PER_CHUNK as usize];

pub(super) struct Census<'fs> {
    geometry: &'fs Geometry,
    /// In disk order. `starts` and `rows` run parallel to it.
    pub chunks: Vec<(AgNumber, InodeChunk)>,
    starts: Vec<Ino>,
    /// Allocated on first use, so that chunks which are merely claimed take no memory.
    rows: Vec<OnceLock<Box<Rows>>>,
    /// For each AG that was surveyed, whether all its chunks are known.
    listed_ags: Vec<bool>,
}

impl<'fs> Census<'fs> {
    pub fn new(geometry: &'fs Geometry, surveys: &[AgSurvey<'_>]) -> Self {
        let chunks: Vec<_> = surveys
            .iter()
            .flat_map(|survey| survey.chunks.iter().map(|&chunk| (survey.ag.number(), chunk)))
            .collect();
        Self {
            geometry,
            starts: chunks.iter().map(|&(ag, chunk)| geometry.ino(ag, chunk.start)).collect(),
            rows: chunks.iter().map(|_| OnceLock::new()).collect(),
            listed_ags: surveys.iter().map(|survey| survey.blocks.ino.is_some()).collect(),
            chunks,
        }
    }

    /// Whether every inode tree was read in full.
    pub fn lists_every_chunk(&self) -> bool {
        self.listed_ags.len() == self.geometry.ag_count as usize && !self.listed_ags.contains(&false)
    }

    pub fn reader(&self) -> CensusReader<'_> {
        CensusReader { census: self, latest: 0 }
    }

    /// The rows of all inodes that are sound and in use, in order.
    pub fn live(&self) -> impl Iterator<Item = (Ino, Facts, &Row)> {
        let chunks =
            self.starts.iter().zip(&self.rows).filter_map(|(&start, rows)| Some((start, rows.get()?)));
        chunks.flat_map(|(start, rows)| {
            rows.iter().zip(0..).filter_map(move |(row, slot)| Some((start + slot, *row.facts.get()?, row)))
        })
    }

    /// The number of names that are known of each inode which is in use and could not be read.
    pub fn names_of_lost(&self) -> impl Iterator<Item = u32> {
        self.chunks.iter().zip(&self.rows).flat_map(|((_, chunk), rows)| {
            let in_use = (0..INODES_PER_CHUNK as usize).filter(|slot| chunk.in_use() >> slot & 1 != 0);
            in_use.filter_map(|slot| match rows.get().map(|rows| &rows[slot]) {
                Some(row) => row.facts.get().is_none().then(|| row.names()),
                None => Some(0),
            })
        })
    }
}

/// Looks inodes up. One tends to lie in the chunk of the last, which spares most searches.
pub(super) struct CensusReader<'a> {
    census: &'a Census<'a>,
    latest: usize,
}

impl<'a> CensusReader<'a> {
    #[inline]
    fn locate(&mut self, ino: Ino) -> Option<(usize, usize)> {
        let starts = &self.census.starts;
        let slot_in = |chunk: usize| {
            let slot = ino.0.checked_sub(starts.get(chunk)?.0)?;
            (slot < INODES_PER_CHUNK.into()).then_some((chunk, slot as usize))
        };
        slot_in(self.latest).or_else(|| {
            self.latest = starts.partition_point(|&start| start <= ino).saturating_sub(1);
            slot_in(self.latest)
        })
    }

    /// The row of an inode that lies in a known chunk.
    #[inline]
    pub fn row(&mut self, ino: Ino) -> Option<&'a Row> {
        let (chunk, slot) = self.locate(ino)?;
        Some(&self.census.rows[chunk].get_or_init(|| Box::new(std::array::from_fn(|_| Row::default())))[slot])
    }

    /// Meaningful once every chunk has been visited.
    #[inline]
    pub fn state(&mut self, ino: Ino) -> State {
        let census = self.census;
        let Some((chunk, slot)) = self.locate(ino) else {
            let is_listed = |ag: AgNumber| census.listed_ags.get(ag.0 as usize) == Some(&true);
            let is_absent = census.geometry.split_ino(ino).is_none_or(|(ag, _)| is_listed(ag));
            return if is_absent { State::Absent } else { State::Lost };
        };
        match census.rows[chunk].get().and_then(|rows| rows[slot].facts.get()) {
            Some(&facts) => State::Live(facts),
            None if census.chunks[chunk].1.in_use() >> slot & 1 != 0 => State::Lost,
            None => State::Absent,
        }
    }
}
