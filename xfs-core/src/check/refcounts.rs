//! Comparing a refcount tree with the counts that the mappings give.
//!
//! The last step of `space`. Both sides are lists of runs, which are cut wherever either changes its count.

use super::code::Code;
use super::findings::{Findings, LISTED_PER_GROUP};
use super::group_survey::GroupSurvey;
use crate::addr::{AgBlock, Ino};
use crate::analysis::{Positions, refcounts_of};
use crate::error::{Error, Structure};
use crate::trees::refcount::RefcountRecord;
use crate::trees::rmap::RmapRecord;

/// How many of a block's owners a finding names.
const OWNERS_NAMED: usize = 16;

/// `mappings` are sorted. Unless they are `complete`, the tree may know of more than they do.
pub(super) fn compare(
    survey: &GroupSurvey<'_>,
    (mappings, complete): (&[RmapRecord], bool),
    cross_linked: &Positions,
    findings: &mut Findings,
) {
    let Some(mut found) = survey.shared.as_deref() else { return };
    let mut counted = refcounts_of(mappings.iter().copied());
    counted.retain(|record| !record.cow);
    let (mut expected, mut start, mut reported) = (&counted[..], AgBlock(0), 0);
    while !expected.is_empty() || !found.is_empty() {
        let ((expected, expected_end), (found, found_end)) =
            (run_at(&mut expected, start), run_at(&mut found, start));
        let end = expected_end.min(found_end);
        let differs = expected > found || complete && expected < found;
        if differs && cross_linked.within(start.0.into()..end.0.into()).next().is_none() {
            let [expected, found] = [expected, found]
                .map(|count| count.map_or_else(|| "no sharing".to_owned(), |count| count.to_string()));
            let error =
                Error::damaged(format_args!("mappings of blocks {start}+{}", end - start), expected, found);
            let owners = if reported < LISTED_PER_GROUP { owners_of(start, mappings) } else { Vec::new() };
            findings.add_affecting(
                Code::Refcount,
                error.at(survey.place_at(Structure::RefcountTree, start)),
                owners,
            );
            reported += 1;
        }
        start = end;
    }
}

/// The count of `block` and where that changes. Drops the records that lie before `block`.
fn run_at(records: &mut &[RefcountRecord], block: AgBlock) -> (Option<u32>, AgBlock) {
    while records.first().is_some_and(|record| record.start + record.len <= block) {
        records.split_off_first();
    }
    match records.first() {
        Some(record) if record.start <= block => (Some(record.refcount), record.start + record.len),
        next => (None, next.map_or(AgBlock(u32::MAX), |record| record.start)),
    }
}

fn owners_of(block: AgBlock, mappings: &[RmapRecord]) -> Vec<Ino> {
    let starting_in_time = mappings.iter().take_while(|record| record.start <= block);
    let covering = starting_in_time.filter(|record| block < record.start + record.len);
    covering.filter_map(|record| record.owner().ino()).take(OWNERS_NAMED).collect()
}
