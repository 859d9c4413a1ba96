//! The cross-reference of one group: what its owners claim against free space, rmap and refcounts.
//!
//! It sorts the claims, and passes them to `rmap`, `overlaps` and `refcounts`. Every realtime group comes
//! here, and each AG whose `fingerprint` does not add up.

use std::ops::Range;

use super::census::{Census, State};
use super::code::Code;
use super::findings::Findings;
use super::forks::absorb;
use super::group_survey::GroupSurvey;
use super::{overlaps, refcounts, rmap};
use crate::addr::{AgBlock, Ino};
use crate::analysis::Positions;
use crate::btree::TreeKind;
use crate::error::{Error, Structure};
use crate::format::geometry::Geometry;
use crate::parallel;
use crate::trees::owner::Owner;
use crate::trees::rmap::{Rmap, RmapRecord};

/// What the pass over the inodes has left for all groups.
pub(super) struct Owners<'a> {
    pub geometry: &'a Geometry,
    pub census: &'a Census<'a>,
    /// Sorted.
    pub partly_mapped: &'a [Ino],
    /// Whether the mappings of every inode are known.
    pub complete: bool,
}

/// What the cross-reference of a group leaves to its caller.
pub(super) struct Outcome {
    /// The size of the rmap tree, if it could be read in full.
    pub rmap_blocks: Option<u32>,
    /// Blocks that are not known to be free or owned.
    pub gaps: Vec<Range<AgBlock>>,
    /// Whether the blocks of every owner are known.
    pub complete: bool,
}

/// Checks a group against `mappings`: those of all inodes and its own, in no order.
pub(super) fn cross_reference(
    survey: &GroupSurvey<'_>,
    has_rmap: bool,
    mut mappings: Vec<RmapRecord>,
    owners: &Owners<'_>,
    threads: usize,
    findings: &mut Findings,
) -> Outcome {
    let geometry = owners.geometry;
    parallel::sort_by_key(&mut mappings, threads, &Rmap::key);
    // Extents were joined in file order. What remains to be joined is never shared, so it is adjacent here.
    mappings.dedup_by(|next, kept| absorb(kept, next));

    let mut census = owners.census.reader();
    let mut is_lost = |owner: Owner| match owner {
        Owner::Inode(ino) => {
            matches!(census.state(ino), State::Lost) || owners.partly_mapped.binary_search(&ino).is_ok()
        }
        _ => survey.lost.contains(&owner),
    };
    let mut complete = owners.complete && survey.lost.is_empty();
    let mut rmap_blocks = None;
    if has_rmap
        && let Some(rmap) = rmap::compare(survey, &mappings, (!complete).then_some(&mut is_lost), findings)
    {
        rmap_blocks = Some(rmap.blocks);
        if !std::mem::replace(&mut complete, true) {
            mappings.retain(|record| !is_lost(record.owner()));
            mappings.extend(rmap.stand_ins);
            mappings.sort_by_key(Rmap::key);
        }
    }

    let coverage = overlaps::sweep(survey, &mappings, (geometry, owners.census.reader()), findings);
    refcounts::compare(survey, (&mappings, complete), &Positions::new(coverage.contested), findings);
    Outcome { rmap_blocks, gaps: coverage.gaps, complete }
}

impl Outcome {
    /// `free_space` is the structure that should list the group's free blocks.
    pub fn report_leaks(&self, survey: &GroupSurvey<'_>, free_space: Structure, findings: &mut Findings) {
        let unaccounted: u64 = self.gaps.iter().map(|gap| u64::from(gap.end - gap.start)).sum();
        match &survey.free {
            Some((_, source)) if self.complete => {
                for gap in &self.gaps {
                    let what = format_args!("blocks {}+{}", gap.start, gap.end - gap.start);
                    let error = Error::damaged(what, "them free or owned", "them neither");
                    findings.add(Code::Leaked, error.at(survey.place_at(*source, gap.start)));
                }
            }
            _ if unaccounted > 0 => {
                let message = format_args!(
                    "blocks not judged, as what cannot be read may account for them: {unaccounted}"
                );
                findings.say(Code::NotChecked, survey.place(free_space), message);
            }
            _ => {}
        }
    }
}
