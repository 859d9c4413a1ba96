//! A few facts about every inode, in a table that all threads fill and read.
//!
//! The pass over the inodes fills it in. Directory entries and mappings are then checked against it,
//! and the entries count themselves in it. It is the one thing that a check keeps for each inode, so a
//! row is a byte and a bit. Only a chunk with larger counts, or with parent pointers, gets more.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed};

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

/// The byte that holds [`Facts`]: three bits of links, two flags, and the type as a directory entry codes it.
/// It is 0 for an inode that is not known to be sound and in use.
const TYPE_MASK: u8 = 0b111;
const REFLINK: u8 = 1 << 3;
const METADATA: u8 = 1 << 4;
const LINKS_SHIFT: u32 = 5;
/// Stands for this many links or more. The count is then in `ChunkRows::links`.
const MANY_LINKS: u32 = 7;

const SLOTS: usize = INODES_PER_CHUNK as usize;

/// A number for each inode of a chunk. It takes no memory while all are 0.
#[derive(Default)]
struct Counters(OnceLock<Box<[AtomicU32; SLOTS]>>);

impl Counters {
    #[inline]
    fn get(&self, slot: usize) -> u32 {
        self.0.get().map_or(0, |counters| counters[slot].load(Relaxed))
    }

    fn add(&self, slot: usize, amount: u32) {
        self.0.get_or_init(|| Box::new([const { AtomicU32::new(0) }; SLOTS]))[slot]
            .fetch_add(amount, Relaxed);
    }
}

struct ChunkRows {
    facts: [AtomicU8; SLOTS],
    /// A bit for each inode that has a name.
    named: AtomicU64,
    further_names: Counters,
    links: Counters,
    /// The digests of the entries that name each inode, less those of its parent pointers.
    balances: Counters,
}

impl ChunkRows {
    fn new() -> Self {
        let [further_names, links, balances] = Default::default();
        Self { facts: [const { AtomicU8::new(0) }; SLOTS], named: 0.into(), further_names, links, balances }
    }
}

/// The table's row for one inode.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    chunk: &'a ChunkRows,
    slot: usize,
}

impl Row<'_> {
    #[inline]
    pub fn facts(self) -> Option<Facts> {
        let byte = self.chunk.facts[self.slot].load(Relaxed);
        let links = u32::from(byte >> LINKS_SHIFT);
        Some(Facts {
            file_type: FileType::from_entry(byte & TYPE_MASK)?,
            links: if links == MANY_LINKS { self.chunk.links.get(self.slot) } else { links },
            reflink: byte & REFLINK != 0,
            metadata: byte & METADATA != 0,
        })
    }

    /// Called at most once for an inode.
    #[inline]
    pub fn set_facts(self, facts: Facts) {
        if facts.links >= MANY_LINKS {
            self.chunk.links.add(self.slot, facts.links);
        }
        let flags = (u8::from(facts.reflink) * REFLINK) | (u8::from(facts.metadata) * METADATA);
        let links = (facts.links.min(MANY_LINKS) as u8) << LINKS_SHIFT;
        // `FileType` is declared in the order of the codes, which start at 1.
        self.chunk.facts[self.slot].store(links | flags | (facts.file_type as u8 + 1), Relaxed);
    }

    /// The directory entries that name it, other than `.` and `..`.
    #[inline]
    pub fn names(self) -> u32 {
        let first = (self.chunk.named.load(Relaxed) >> self.slot & 1) as u32;
        first.wrapping_add(self.chunk.further_names.get(self.slot))
    }

    #[inline]
    pub fn add_name(self) {
        let bit = 1 << self.slot;
        if self.chunk.named.fetch_or(bit, Relaxed) & bit != 0 {
            self.chunk.further_names.add(self.slot, 1);
        }
    }

    pub fn add_to_balance(self, digest: u32) {
        self.chunk.balances.add(self.slot, digest);
    }

    #[inline]
    pub fn is_balanced(self) -> bool {
        self.chunk.balances.get(self.slot) == 0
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

pub(super) struct Census<'fs> {
    geometry: &'fs Geometry,
    /// In disk order. `starts` and `rows` run parallel to it.
    pub chunks: Vec<(AgNumber, InodeChunk)>,
    starts: Vec<Ino>,
    rows: Vec<ChunkRows>,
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
            rows: chunks.iter().map(|_| ChunkRows::new()).collect(),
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

    /// Visits all inodes that are sound and in use, in order.
    pub fn visit_live(&self, mut visit: impl FnMut(Ino, Facts, Row<'_>)) {
        for (&start, chunk) in self.starts.iter().zip(&self.rows) {
            for slot in 0..SLOTS {
                let row = Row { chunk, slot };
                if let Some(facts) = row.facts() {
                    visit(start + slot as u64, facts, row);
                }
            }
        }
    }

    /// The number of names that are known of each inode which is in use and could not be read.
    pub fn names_of_lost(&self) -> impl Iterator<Item = u32> {
        self.chunks.iter().zip(&self.rows).flat_map(|((_, record), chunk)| {
            let is_live = |slot: usize| u64::from(chunk.facts[slot].load(Relaxed) != 0) << slot;
            let lost = record.in_use() & !(0..SLOTS).map(is_live).sum::<u64>();
            let slots = (lost.trailing_zeros() as usize..SLOTS).filter(move |slot| lost >> slot & 1 != 0);
            slots.map(move |slot| Row { chunk, slot }.names())
        })
    }
}

/// Looks inodes up. One tends to lie in the chunk of the last or in the next, which spares most searches.
pub(super) struct CensusReader<'a> {
    census: &'a Census<'a>,
    latest: usize,
}

impl<'a> CensusReader<'a> {
    #[inline]
    fn locate(&mut self, ino: Ino) -> Option<(usize, usize)> {
        self.in_latest(ino).or_else(|| {
            self.search(ino);
            self.in_latest(ino)
        })
    }

    #[inline]
    fn in_latest(&self, ino: Ino) -> Option<(usize, usize)> {
        let slot = ino.0.checked_sub(self.census.starts.get(self.latest)?.0)?;
        (slot < INODES_PER_CHUNK.into()).then_some((self.latest, slot as usize))
    }

    #[inline(never)]
    fn search(&mut self, ino: Ino) {
        self.latest += 1;
        if self.in_latest(ino).is_none() {
            self.latest = self.census.starts.partition_point(|&start| start <= ino).saturating_sub(1);
        }
    }

    /// The row of an inode that lies in a known chunk.
    #[inline]
    pub fn row(&mut self, ino: Ino) -> Option<Row<'a>> {
        let (chunk, slot) = self.locate(ino)?;
        Some(Row { chunk: &self.census.rows[chunk], slot })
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
        match (Row { chunk: &census.rows[chunk], slot }).facts() {
            Some(facts) => State::Live(facts),
            None if census.chunks[chunk].1.in_use() >> slot & 1 != 0 => State::Lost,
            None => State::Absent,
        }
    }
}
