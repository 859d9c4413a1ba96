//! The realtime groups. Each is cross-referenced as an AG is, with its bitmap for free space.
//!
//! A zone has no bitmap: whatever no file maps is free, and a counter says how many blocks are not.

use std::ops::Range;

use super::code::Code;
use super::findings::Findings;
use super::group_survey::GroupSurvey;
use super::rt_bitmap;
use super::space::{self, Owners};
use super::tree_shape::walk_tree;
use crate::addr::{AgBlock, RtGroupNumber};
use crate::error::{ErrorKind, Place, Structure};
use crate::format::features::Feature;
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::ByteOrder;
use crate::format::rt_superblock;
use crate::fs::{Filesystem, Inode, LogState, RtGroup};
use crate::trees::free_space::FreeExtent;
use crate::trees::owner::Owner;
use crate::trees::refcount::Refcount;
use crate::trees::rmap::RmapRecord;

/// Checks the superblock at the start of the realtime device, where the format has one.
pub(super) fn check_superblock(fs: &Filesystem, findings: &mut Findings) {
    let (geometry, place) = (fs.geometry(), Place::of(Structure::RealtimeSuperblock));
    if !geometry.realtime.has_superblock {
        return;
    }
    let Some(block) = fs.realtime_superblock() else {
        return findings.say(Code::NotChecked, place, "it is on a device that was not given (rtdev)");
    };
    // A new label reaches the realtime device only when the log is replayed by a mount.
    let with_label = fs.log_state() == LogState::Clean;
    let outcome = block.and_then(|block| rt_superblock::verify(&block, geometry, with_label));
    findings.tolerate(outcome.map_err(|error| error.at(place)));
}

/// Checks a group against the `mappings` of all inodes, which are in no order.
///
/// Returns the number of its free realtime extents, if it has a bitmap that is beyond doubt.
pub(super) fn check_group(
    fs: &Filesystem,
    number: RtGroupNumber,
    mut mappings: Vec<RmapRecord>,
    (owners, threads): (&Owners<'_>, usize),
    findings: &mut Findings,
) -> Option<u64> {
    let (geometry, group) = (fs.geometry(), fs.rt_group(number).ok()?);
    let mut survey = GroupSurvey::new(fs.group(number).ok()?);
    if let len @ 1.. = geometry.realtime.superblock_blocks(number) {
        survey.own(AgBlock(0), len, Owner::Fs);
    }
    if geometry.has(Feature::Reflink) {
        let mut records = Vec::new();
        let whole = file(group, GroupFile::Refcount, findings).and_then(|_| {
            walk_tree::<Refcount>(survey.group, survey.group.walk(), findings, |step| {
                records.extend_from_slice(step.map_or(&[], |step| step.records));
            })
        });
        survey.add_refcounts(records, whole.is_some(), findings);
    }
    let has_rmap = geometry.has(Feature::Rmap) && file(group, GroupFile::Rmap, findings).is_some();
    mappings.extend_from_slice(&survey.mappings);

    if geometry.has(Feature::Zoned) {
        let outcome = space::cross_reference(&survey, has_rmap, mappings, owners, threads, findings);
        if has_rmap && let Some(stored) = findings.tolerate(group.used_blocks()).filter(|_| outcome.complete)
        {
            let counted =
                survey.group.blocks() - outcome.gaps.iter().map(|gap| gap.end - gap.start).sum::<u32>();
            let place = survey.place(Structure::RmapTree);
            findings.expect_eq(Code::ZoneCounter, place, "used blocks of the zone", counted, stored);
        }
        return None;
    }

    let unit = geometry.rt_extent_blocks;
    let [bitmap, summary] = [GroupFile::Bitmap, GroupFile::Summary]
        .map(|kind| file(group, kind, findings).inspect(|file| rt_bitmap::check_size(file, kind, findings)));
    let extents = (survey.group.blocks() / unit).into();
    let runs =
        bitmap.and_then(|file| findings.tolerate(rt_bitmap::free_runs(&file, extents, ByteOrder::Big)));
    let in_blocks = |run: &Range<u64>| FreeExtent {
        start: AgBlock(run.start as u32 * unit),
        len: (run.end - run.start) as u32 * unit,
    };
    survey.free = runs.as_ref().map(|runs| (runs.iter().map(in_blocks).collect(), Structure::RealtimeBitmap));

    let mut own = Findings::default();
    let mut outcome = space::cross_reference(&survey, has_rmap, mappings, owners, threads, &mut own);
    // A file holds the whole of a realtime extent that it maps any part of.
    for gap in &mut outcome.gaps {
        *gap = AgBlock(gap.start.0.next_multiple_of(unit))..AgBlock(gap.end.0 / unit * unit);
    }
    outcome.gaps.retain(|gap| !gap.is_empty());
    outcome.report_leaks(&survey, Structure::RealtimeBitmap, &mut own);
    // If the bitmap is wrong, comparing the summary and the superblock with it would only repeat that finding.
    let runs = runs.filter(|_| !own.has(Code::FreeAndOwned) && !own.has(Code::Leaked));
    findings.absorb(own);
    if let Some(summary) = summary {
        rt_bitmap::check_summary(&summary, runs.as_deref(), ByteOrder::Big, findings);
    }
    runs.map(|runs| runs.iter().map(|run| run.end - run.start).sum())
}

/// One of the group's files. If it cannot be had, a finding says so beside whatever names the cause.
fn file<'fs>(group: RtGroup<'fs>, kind: GroupFile, findings: &mut Findings) -> Option<Inode<'fs>> {
    let error = match group.file(kind) {
        Ok(file) => return Some(file),
        Err(error) => error,
    };
    if error.kind() == ErrorKind::Damaged && error.place().is_some_and(|place| place.rt_group.is_some()) {
        findings.add(Code::BadRealtimeFile, error);
    } else {
        findings.refused(error);
    }
    None
}
