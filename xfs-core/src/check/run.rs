//! `Filesystem::check`: the stages of a check, in order. The parent module has a table of them.

use std::sync::Mutex;

use super::ag_survey::AgSurvey;
use super::census::{Census, State};
use super::code::Code;
use super::findings::Findings;
use super::fingerprint::AgFingerprint;
use super::forks::RealtimeMappings;
use super::inode_pass::{InodePass, Notes, read_inodes};
use super::report::{Finding, Report};
use super::space::{self, Owners};
use super::{
    counters, links, metadir, quota, realtime, recollect, rt_ungrouped, superblock, superblock_copies,
    unlinked,
};
use crate::addr::{AgBlock, Ino, RtGroupNumber};
use crate::analysis::Label;
use crate::device::size_of_device;
use crate::error::{Error, Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::fs::{Ag, Filesystem, LogState};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::rmap::RmapRecord;

/// After this many AGs in a row without an AGF or AGI, the superblock is likelier wrong than all of them.
const MAX_RUINED_AGS: usize = 1024;
/// How many of an inode's hard links a finding lists.
const MAX_PATHS: usize = 100;

impl Filesystem {
    /// Reads all metadata, and checks it against the format and against itself.
    ///
    /// Damage and failed reads are findings, and the check goes on after them. The only error is
    /// [`Cancelled`](crate::ErrorKind::Cancelled).
    pub fn check(&self, monitor: &mut Monitor<'_>) -> Result<Report> {
        let (geometry, mut findings) = (self.geometry(), Findings::default());
        superblock::check_fields(self, &mut findings);
        let surveys = self.survey_ags(monitor, &mut findings)?;
        let differences = surveys.iter().filter_map(|survey| survey.superblock_difference.as_ref());
        superblock_copies::report(self, differences.collect(), &mut findings);
        let census = Census::new(geometry, &surveys);
        let InodePass { mut notes, fingerprints, mut realtime } =
            read_inodes(self, &surveys, &census, monitor, &mut findings)?;
        let in_doubt: Vec<bool> = fingerprints.iter().map(|ag| !ag.adds_up()).collect();
        let mappings = recollect::mappings_of(
            self,
            &census,
            &in_doubt,
            &mut notes.partly_mapped,
            monitor,
            &mut findings,
        )?;
        let complete = census.lists_every_chunk()
            && notes.partly_mapped.is_empty()
            && census.names_of_lost().next().is_none();

        let files = self.sound_metadata_files(&census, &notes);
        let labelled = files.iter().map(|&(ino, label, _)| (ino, label));
        metadir::check(self, labelled.clone(), &mut findings);
        quota::check(self, labelled, complete.then_some(&notes.usage), &mut findings);
        links::check(self, &census, &notes, &mut findings);
        unlinked::check(geometry, &surveys, &census, &notes, &mut findings);
        let owners = Owners { geometry, census: &census, partly_mapped: &notes.partly_mapped, complete };
        self.cross_reference_ags(&surveys, (fingerprints, mappings), &owners, monitor, &mut findings)?;
        self.cross_reference_realtime(&files, &mut realtime, &owners, monitor, &mut findings)?;
        self.check_log(&mut findings);

        let mut findings = findings.into_list();
        self.add_paths(&mut findings, monitor)?;
        Ok(Report { findings })
    }

    /// Surveys the AGs from the first, as far as the image has any.
    fn survey_ags(&self, monitor: &mut Monitor<'_>, findings: &mut Findings) -> Result<Vec<AgSurvey<'_>>> {
        let (geometry, place) = (self.geometry(), Place::of(Structure::Superblock));
        let needed = geometry.blocks << geometry.block_log;
        let size = size_of_device(&*self.volume.device).map_err(|error| error.at(place));
        let size = findings.tolerate(size).unwrap_or(needed);
        if size < needed {
            let error = Error::damaged("bytes in the image", format_args!("at least {needed}"), size);
            findings.add(Code::Truncated, error.at(place));
        }

        let mut ags = self.ags().take_while(|ag| geometry.byte_of(ag.number(), AgBlock(0)) < size);
        let mut surveys: Vec<AgSurvey<'_>> = Vec::new();
        loop {
            let wave: Vec<Ag<'_>> = ags.by_ref().take(MAX_RUINED_AGS).collect();
            let survey =
                |unit: usize| with_own_findings(|findings| AgSurvey::new(self, wave[unit], findings));
            let wave =
                gather(self.thread_pool(monitor).map("reading AG structures", wave.len(), survey)?, findings);
            let goes_on =
                wave.len() == MAX_RUINED_AGS && wave.iter().any(|ag| ag.agf.is_some() || ag.agi.is_some());
            surveys.extend(wave);
            if !goes_on {
                break;
            }
        }
        if surveys.len() < geometry.ag_count as usize {
            let message =
                format_args!("AGs {} to {} are not in the image", surveys.len(), geometry.ag_count - 1);
            findings.say(Code::NotChecked, place, message);
        }
        Ok(surveys)
    }

    /// The quota and realtime files whose inodes and extents could be read, each with its realtime group.
    fn sound_metadata_files(&self, census: &Census<'_>, notes: &Notes) -> Vec<(Ino, Label, u32)> {
        let is_sound = |ino: Ino| {
            matches!(census.reader().state(ino), State::Live(facts) if facts.file_type == FileType::File)
                && notes.partly_mapped.binary_search(&ino).is_err()
        };
        let in_superblock = self.superblock_inodes().map(|(ino, label)| (ino, label, 0));
        in_superblock.chain(notes.metadata_files.iter().copied()).filter(|&(ino, ..)| is_sound(ino)).collect()
    }

    fn cross_reference_ags(
        &self,
        surveys: &[AgSurvey<'_>],
        (fingerprints, parts): (Vec<AgFingerprint>, Vec<Vec<Vec<RmapRecord>>>),
        owners: &Owners<'_>,
        monitor: &mut Monitor<'_>,
        findings: &mut Findings,
    ) -> Result<()> {
        let check = |ag: usize, mut mappings: Vec<RmapRecord>, threads: usize, findings: &mut Findings| {
            let (survey, geometry) = (&surveys[ag], self.geometry());
            if fingerprints[ag].adds_up() {
                return counters::check_ag(survey, fingerprints[ag].rmap_blocks, geometry, findings);
            }
            let has_rmap = geometry.has(Feature::Rmap) && survey.agf.is_some();
            mappings.extend_from_slice(&survey.space.mappings);
            let outcome =
                space::cross_reference(&survey.space, has_rmap, mappings, owners, threads, findings);
            outcome.report_leaks(&survey.space, Structure::BnoTree, findings);
            counters::check_ag(survey, outcome.rmap_blocks, geometry, findings)
        };
        let totals = self.in_each_group(surveys.len(), parts, check, monitor, findings)?;
        fingerprints.into_iter().filter(AgFingerprint::adds_up).for_each(|ag| findings.absorb(ag.findings));
        counters::check_superblock(self, &totals, findings);
        Ok(())
    }

    fn cross_reference_realtime(
        &self,
        files: &[(Ino, Label, u32)],
        mappings: &mut [RealtimeMappings],
        owners: &Owners<'_>,
        monitor: &mut Monitor<'_>,
        findings: &mut Findings,
    ) -> Result<()> {
        let geometry = self.geometry();
        let free_extents = if geometry.rt_group_count == 0 {
            let mappings =
                parallel::concat(mappings.iter_mut().map(|part| std::mem::take(&mut part.ungrouped)));
            rt_ungrouped::Section { fs: self, files, mappings, complete: owners.complete }.check(findings)
        } else {
            realtime::check_superblock(self, findings);
            let check = |group: usize, mappings: Vec<RmapRecord>, threads: usize, findings: &mut Findings| {
                realtime::check_group(
                    self,
                    RtGroupNumber(group as u32),
                    mappings,
                    (owners, threads),
                    findings,
                )
            };
            let parts = mappings.iter_mut().map(|part| std::mem::take(&mut part.by_group)).collect();
            // Each group has a file, so one of these lacks its own if the superblock claims more groups.
            let count = (geometry.rt_group_count as usize).min(self.rt_group_file_count() + 1);
            if count < geometry.rt_group_count as usize {
                let last = geometry.rt_group_count - 1;
                let message =
                    format_args!("realtime groups {count} to {last} have no files that can be found");
                findings.say(Code::NotChecked, Place::of(Structure::Superblock), message);
            }
            self.in_each_group(count, parts, check, monitor, findings)?.into_iter().sum()
        };
        if let Some(counted) = free_extents {
            let stored = geometry.superblock.frextents.get();
            counters::expect_counter(self, "free realtime extents", counted, stored, findings);
        }
        Ok(())
    }

    /// Calls `check` with each of `count` groups, its mappings out of every thread's `parts`, and the threads that it may use.
    fn in_each_group<T: Send>(
        &self,
        count: usize,
        mut parts: Vec<Vec<Vec<RmapRecord>>>,
        check: impl Fn(usize, Vec<RmapRecord>, usize, &mut Findings) -> T + Sync,
        monitor: &mut Monitor<'_>,
        findings: &mut Findings,
    ) -> Result<Vec<T>> {
        let total: usize = parts.iter().flatten().map(Vec::len).sum();
        let mut lists_of =
            |group: usize| parts.iter_mut().map(|part| std::mem::take(&mut part[group])).collect();
        let lists: Vec<Mutex<Vec<_>>> = (0..count).map(|group| Mutex::new(lists_of(group))).collect();
        let work = |group: usize| {
            let lists = lists[group].lock().map(|mut lists| std::mem::take(&mut *lists)).unwrap_or_default();
            let mappings = parallel::concat(lists);
            // A crowded group gets the threads that the others leave idle.
            let threads = (self.volume.threads * mappings.len()).div_ceil(total.max(1)).max(1);
            with_own_findings(|findings| check(group, mappings, threads, findings))
        };
        Ok(gather(self.thread_pool(monitor).map("cross-referencing", count, work)?, findings))
    }

    fn check_log(&self, findings: &mut Findings) {
        let (status, place) = (self.log_status(), Place::of(Structure::Log));
        match (status.state, &status.failure) {
            (LogState::Unknown, Some(error)) => return findings.refused(error.clone()),
            (LogState::Unknown, None) => {
                let message = "it is on a device that was not given (logdev), and may be dirty";
                return findings.say(Code::NotChecked, place, message);
            }
            (LogState::Dirty, _) if self.replayed() => {}
            (LogState::Dirty, _) => {
                findings.say(
                    Code::DirtyLog,
                    place,
                    "it is dirty, so all findings are provisional until a mount replays it",
                );
            }
            // Only the recovery of a log looks for these.
            (LogState::Clean, _) => {
                for code in [Code::StagedCow, Code::UnlinkedInode] {
                    findings.recode(
                        code,
                        Code::LeftOver,
                        "; the log is clean, so a mount will not free the space",
                    );
                }
            }
        }
        let head = status.head_lsn.unwrap_or(0);
        if let Some((lsn, place)) = findings.latest_write().filter(|&(lsn, _)| lsn > head) {
            let [head, lsn] = [head, lsn].map(|lsn| format!("{}:{}", lsn >> 32, lsn as u32));
            let error = Error::damaged("log sequence number", format_args!("at most {head}"), lsn);
            findings.add(Code::FutureLsn, error.at(place));
        }
    }

    /// What stands in the way of a path is a finding already.
    fn add_paths(&self, findings: &mut [Finding], monitor: &mut Monitor<'_>) -> Result<()> {
        let inodes = findings.iter().flat_map(|finding| finding.inodes.iter().copied());
        let (names, _) = self.names(inodes, monitor)?.into_parts();
        for finding in findings {
            let known = finding
                .inodes
                .iter()
                .filter_map(|ino| names.binary_search_by_key(ino, |names| names.ino).ok());
            finding.paths =
                known.flat_map(|index| names[index].paths.iter().take(MAX_PATHS).cloned()).collect();
        }
        Ok(())
    }
}

fn with_own_findings<T>(work: impl FnOnce(&mut Findings) -> T) -> (T, Findings) {
    let mut findings = Findings::default();
    (work(&mut findings), findings)
}

fn gather<T>(parts: Vec<(T, Findings)>, findings: &mut Findings) -> Vec<T> {
    let (values, own): (Vec<T>, Vec<Findings>) = parts.into_iter().unzip();
    own.into_iter().for_each(|own| findings.absorb(own));
    values
}
