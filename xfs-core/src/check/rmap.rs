//! Comparing an rmap tree, as it streams by, with the mappings that the owners claim.
//!
//! A step of `space`. Where an owner could not be read, the tree's records stand in for it in the later
//! steps.

use super::code::Code;
use super::differences::differences;
use super::findings::Findings;
use super::forks::absorb;
use super::group_survey::GroupSurvey;
use super::tree_shape::walk_tree;
use crate::btree::TreeKind;
use crate::error::{Error, Place, Structure};
use crate::trees::owner::Owner;
use crate::trees::rmap::{Rmap, RmapRecord};

/// What an rmap tree that could be read in full has to add.
pub(super) struct RmapSurvey {
    pub blocks: u32,
    /// Its records of the owners whose own mappings could not be read.
    pub stand_ins: Vec<RmapRecord>,
}

/// `claimed` is in the tree's order. The records of an owner that `is_lost` are not compared.
pub(super) fn compare(
    survey: &GroupSurvey<'_>,
    mut claimed: &[RmapRecord],
    mut is_lost: Option<impl FnMut(Owner) -> bool>,
    findings: &mut Findings,
) -> Option<RmapSurvey> {
    let [mut missing, mut extra, mut stand_ins]: [Vec<RmapRecord>; 3] = Default::default();
    // Whether the leaves just before this point were lost, with whatever they held.
    let mut after_gap = false;
    let blocks = walk_tree::<Rmap>(survey.group, survey.group.walk(), findings, |step| {
        let Some(records) = step.map(|step| step.records) else { return after_gap = true };
        let (Some(first), Some(last)) = (records.first(), records.last()) else { return };
        if let Some(is_lost) = &mut is_lost {
            stand_ins.extend(records.iter().filter(|record| is_lost(record.owner())));
        }
        if let Some(rest) = claimed.strip_prefix(records) {
            (claimed, after_gap) = (rest, false);
            return;
        }
        if std::mem::take(&mut after_gap) {
            claimed = &claimed[claimed.partition_point(|record| Rmap::key(record) < Rmap::key(first))..];
        }
        let due;
        (due, claimed) =
            claimed.split_at(claimed.partition_point(|record| Rmap::key(record) <= Rmap::key(last)));
        for (expected, found) in differences(due, records, Rmap::key) {
            missing.extend(expected);
            extra.extend(found);
        }
    });
    if !after_gap {
        missing.extend_from_slice(claimed);
    }
    if let Some(is_lost) = &mut is_lost {
        missing.retain(|record| !is_lost(record.owner()));
        extra.retain(|record| !is_lost(record.owner()));
    }
    report(survey, missing, extra, findings);
    blocks.map(|blocks| RmapSurvey { blocks, stand_ins })
}

fn report(
    survey: &GroupSurvey<'_>,
    missing: Vec<RmapRecord>,
    mut extra: Vec<RmapRecord>,
    findings: &mut Findings,
) {
    let place = |record: &RmapRecord| Place {
        ino: record.owner().ino(),
        ..survey.place_at(Structure::RmapTree, record.start)
    };
    // A mapping that the tree holds in pieces is there, and only the cut is wrong.
    extra.sort_unstable_by_key(|record| (record.raw_owner, record.raw_offset, record.start));
    extra.dedup_by(|next, kept| {
        let touches = absorb(kept, next);
        if touches {
            findings.say(Code::Unmerged, place(next), "two records of one mapping touch here");
        }
        touches
    });
    extra.sort_unstable_by_key(Rmap::key);
    for (expected, found) in differences(&missing, &extra, Rmap::key) {
        let Some(record) = expected.or(found) else { continue };
        let code = if expected.is_some() { Code::RmapMissing } else { Code::RmapExtra };
        let error = Error::damaged("mapping", describe(expected), describe(found));
        findings.add(code, error.at(place(record)));
    }
}

fn describe(record: Option<&RmapRecord>) -> String {
    record.map_or_else(
        || "none".to_owned(),
        |record| format!("{}+{} as {}", record.start, record.len, holder(record)),
    )
}

/// Reads as "inode 131, offset 8, unwritten" or "log".
pub(super) fn holder(record: &RmapRecord) -> String {
    let (Owner::Inode(ino), flags) = (record.owner(), record.flags()) else {
        return record.owner().to_string();
    };
    let part = if flags.bmbt { "extent tree".to_owned() } else { format!("offset {}", record.offset()) };
    let [fork, state] = [(flags.attr, " attribute fork"), (flags.unwritten, " unwritten")]
        .map(|(set, words)| if set { words } else { "" });
    format!("inode {ino}{fork} {part}{state}")
}
