//! Every block of a group is free or owned, and owned once unless it is shared data.
//!
//! A block can have a million owners, so records are not compared in pairs. They come sorted by start,
//! and a record then overlaps an earlier one exactly if it starts before the furthest end so far.
//!
//! ```text
//!   |------ A ------|                    B overlaps A, which reaches furthest.
//!       |- B -|                          That is sound only if both may be shared.
//!                       |--- C ---|      C starts past the furthest end: a gap, which may be a leak.
//! ```
//!
//! The invariant: `furthest` reaches furthest of all records so far, and `furthest_unshareable` of those
//! that may not be shared and overlap another. A new record conflicts if it overlaps the second, or if
//! it overlaps the first and may not be shared itself.

use std::collections::HashSet;
use std::ops::Range;

use super::census::{CensusReader, State};
use super::code::Code;
use super::findings::Findings;
use super::group_survey::GroupSurvey;
use super::rmap::holder;
use crate::addr::{AgBlock, FileBlock, Ino};
use crate::error::{Error, Place, Structure};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::fs::place_of;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::rmap::RmapRecord;

/// What a sweep leaves to its caller.
#[derive(Default)]
pub(super) struct Coverage {
    /// Blocks that are neither free nor in any of the mappings.
    pub gaps: Vec<Range<AgBlock>>,
    /// Blocks that have been reported as cross-linked.
    pub contested: Vec<Range<u64>>,
}

/// Goes through `mappings`, which are sorted, and the group's free space from left to right.
pub(super) fn sweep(
    survey: &GroupSurvey<'_>,
    mappings: &[RmapRecord],
    (geometry, census): (&Geometry, CensusReader<'_>),
    findings: &mut Findings,
) -> Coverage {
    let free_space =
        |start, len| RmapRecord::new(start, len, Owner::Free, FileBlock(0), MappingFlags::default());
    let nothing = free_space(AgBlock(0), 0);
    let mut sweep = Sweep {
        survey,
        geometry,
        census,
        findings,
        furthest: nothing,
        furthest_is_checked: true,
        furthest_unshareable: nothing,
        unflagged: HashSet::new(),
        coverage: Coverage::default(),
    };
    let mut free = survey.free.as_ref().map_or(&[][..], |(free, _)| free).iter().peekable();
    for mapping in mappings {
        while let Some(extent) = free.next_if(|extent| extent.start <= mapping.start) {
            sweep.add(&free_space(extent.start, extent.len));
        }
        sweep.add(mapping);
    }
    free.for_each(|extent| sweep.add(&free_space(extent.start, extent.len)));
    sweep.add(&free_space(AgBlock(survey.group.blocks()), 0));
    sweep.coverage
}

struct Sweep<'a, 'c> {
    survey: &'a GroupSurvey<'a>,
    geometry: &'a Geometry,
    census: CensusReader<'c>,
    findings: &'a mut Findings,
    /// The record that reaches furthest so far.
    furthest: RmapRecord,
    /// Whether it has been asked if it may share. Records that overlap nothing never are.
    furthest_is_checked: bool,
    /// The same among the records that may not share their blocks.
    furthest_unshareable: RmapRecord,
    /// Files that have been reported for lacking the reflink flag.
    unflagged: HashSet<Ino>,
    coverage: Coverage,
}

#[inline]
fn end(record: &RmapRecord) -> AgBlock {
    record.start + record.len
}

impl Sweep<'_, '_> {
    #[inline]
    fn add(&mut self, record: &RmapRecord) {
        let reached = end(&self.furthest);
        if record.start < reached {
            return self.add_overlapping(record);
        }
        if record.start > reached {
            self.coverage.gaps.push(reached..record.start);
        }
        (self.furthest, self.furthest_is_checked) = (*record, false);
    }

    #[inline]
    fn add_overlapping(&mut self, record: &RmapRecord) {
        let furthest = self.furthest;
        if !std::mem::replace(&mut self.furthest_is_checked, true) && !self.may_share(&furthest, record.start)
        {
            self.furthest_unshareable = furthest;
        }
        let (may_share, sole) = (self.may_share(record, record.start), self.furthest_unshareable);
        if record.start < end(&sole) {
            self.conflict(&sole, record);
        } else if !may_share {
            self.conflict(&furthest, record);
        }
        if !may_share && end(record) > end(&sole) {
            self.furthest_unshareable = *record;
        }
        if end(record) > end(&furthest) {
            self.furthest = *record;
        }
    }

    /// Only written data of regular files can be shared. `block` is where `record` overlaps another.
    #[inline]
    fn may_share(&mut self, record: &RmapRecord, block: AgBlock) -> bool {
        let Owner::Inode(ino) = record.owner() else { return false };
        if record.flags() != MappingFlags::default() || !self.geometry.has(Feature::Reflink) {
            return false;
        }
        match self.census.state(ino) {
            State::Live(facts) if facts.file_type != FileType::File || facts.metadata => false,
            State::Live(facts) => facts.reflink || self.lacks_only_the_flag(ino, block),
            State::Absent | State::Lost => true,
        }
    }

    /// Where the refcount tree knows of the sharing, the flag is wrong and not the extent.
    #[cold]
    fn lacks_only_the_flag(&mut self, ino: Ino, block: AgBlock) -> bool {
        let is_counted = self.survey.shared.as_ref().is_none_or(|shared| {
            let first = shared.partition_point(|record| record.start + record.len <= block);
            shared.get(first).is_some_and(|record| record.start <= block)
        });
        if is_counted && self.unflagged.insert(ino) {
            let error = Error::damaged("reflink flag of a file with shared blocks", "it set", "it clear");
            self.findings.add(Code::ReflinkFlag, error.at(place_of(ino, self.geometry)));
        }
        is_counted
    }

    #[cold]
    fn conflict(&mut self, earlier: &RmapRecord, later: &RmapRecord) {
        let (start, stop) = (later.start, end(earlier).min(end(later)));
        let (first, second) =
            if earlier.owner() <= later.owner() { (earlier, later) } else { (later, earlier) };
        let (code, structure) = match (first.owner(), second.owner(), &self.survey.free) {
            (_, Owner::Free, Some((_, tree))) => (Code::FreeAndOwned, *tree),
            (Owner::Inode(_), ..) => (Code::CrossLink, Structure::ExtentTree),
            (Owner::Cow | Owner::Refc, ..) => (Code::CrossLink, Structure::RefcountTree),
            (Owner::Inodes | Owner::Inobt, ..) => (Code::CrossLink, Structure::InoTree),
            _ => (Code::CrossLink, Structure::Agfl),
        };
        if code == Code::CrossLink {
            self.coverage.contested.push(start.0.into()..stop.0.into());
        }
        let place = Place { ino: first.owner().ino(), ..self.survey.place_at(structure, start) };
        let both = format_args!("{} and {}", holder(first), holder(second));
        let error = Error::damaged(format_args!("owners of blocks {start}+{}", stop - start), "one", both);
        self.findings.add_affecting(code, error.at(place), second.owner().ino().into_iter().collect());
    }
}
