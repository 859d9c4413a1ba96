//! A realtime section without groups: files against each other and against the one bitmap.
//!
//! It has no trees and shares no blocks, and it can be larger than any group.

use std::ops::Range;

use super::code::Code;
use super::findings::Findings;
use super::rt_bitmap;
use crate::addr::Ino;
use crate::analysis::{Label, Mapping, Positions};
use crate::error::{Error, Place, Structure};
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::ByteOrder;
use crate::fs::{Filesystem, Inode};

/// What the pass over the inodes has found of the section.
pub(super) struct Section<'a> {
    pub fs: &'a Filesystem,
    /// The sound metadata files.
    pub files: &'a [(Ino, Label, u32)],
    pub mappings: Vec<Mapping>,
    /// Whether the mappings of every inode are known.
    pub complete: bool,
}

impl<'a> Section<'a> {
    /// Returns the number of free realtime extents, if the bitmap is beyond doubt.
    pub fn check(mut self, findings: &mut Findings) -> Option<u64> {
        let bitmap = self.file(Label::RealtimeBitmap, GroupFile::Bitmap, findings);
        let summary = self.file(Label::RealtimeSummary, GroupFile::Summary, findings);
        if self.fs.geometry().realtime_blocks == 0 {
            return None;
        }
        self.mappings.sort_unstable_by_key(Mapping::sort_key);
        self.find_cross_links(findings);
        let Some((bitmap, summary)) = bitmap.zip(summary) else {
            let message = "the realtime section has no sound bitmap and summary";
            findings.say(Code::NotChecked, Place::of(Structure::RealtimeBitmap), message);
            return None;
        };

        // Words are in the byte order of whichever machine wrote them.
        let little = self.compare(&bitmap, &summary, ByteOrder::Little);
        let big = little.0.is_none().then(|| self.compare(&bitmap, &summary, ByteOrder::Big));
        let (free_extents, own) = big.filter(|big| big.0.is_some()).unwrap_or(little);
        findings.absorb(own);
        free_extents
    }

    fn file(&self, label: Label, kind: GroupFile, findings: &mut Findings) -> Option<Inode<'a>> {
        let &(ino, ..) = self.files.iter().find(|file| file.1 == label)?;
        findings
            .tolerate(self.fs.linked_inode(ino))
            .inspect(|file| rt_bitmap::check_size(file, kind, findings))
    }

    fn find_cross_links(&self, findings: &mut Findings) {
        let end = |mapping: &Mapping| mapping.start.block() + mapping.len;
        let Some((mut furthest, rest)) = self.mappings.split_first() else { return };
        for mapping in rest {
            if mapping.start.block() < end(furthest) {
                let len = end(furthest).min(end(mapping)) - mapping.start.block();
                let both = format_args!("inodes {} and {}", furthest.owner, mapping.owner);
                let error =
                    Error::damaged(format_args!("owners of blocks {}+{len}", mapping.start), "one", both);
                let place = Place { ino: mapping.owner.ino(), ..Place::of(Structure::ExtentTree) };
                findings.add_affecting(
                    Code::CrossLink,
                    error.at(place),
                    furthest.owner.ino().into_iter().collect(),
                );
            }
            furthest = std::cmp::max_by_key(furthest, mapping, |mapping| end(mapping));
        }
    }

    /// The findings with words read in one byte order, and the free extents if there are none.
    fn compare(&self, bitmap: &Inode<'_>, summary: &Inode<'_>, order: ByteOrder) -> (Option<u64>, Findings) {
        let (geometry, mut findings) = (self.fs.geometry(), Findings::default());
        let runs = findings.tolerate(rt_bitmap::free_runs(bitmap, geometry.superblock.rextents.get(), order));
        if let Some(runs) = &runs {
            self.compare_with_files(runs, bitmap.place(Structure::RealtimeBitmap), &mut findings);
            rt_bitmap::check_summary(summary, findings.is_empty().then_some(runs), order, &mut findings);
        }
        let free_extents = runs.map(|runs| runs.iter().map(|run| run.end - run.start).sum());
        (free_extents.filter(|_| findings.is_empty()), findings)
    }

    fn compare_with_files(&self, free_runs: &[Range<u64>], place: Place, findings: &mut Findings) {
        let section = &self.fs.geometry().realtime;
        let unit = u64::from(section.extent_blocks);
        let mut covered: Vec<_> = free_runs.iter().map(|run| run.start * unit..run.end * unit).collect();
        let free = Positions::new(covered.clone());
        for mapping in &self.mappings {
            // A file holds the whole of an extent that it maps any part of.
            let start = mapping.start.block();
            let blocks = start / unit * unit..(start + mapping.len).next_multiple_of(unit);
            if let Some(both) = free.within(blocks.clone()).next() {
                let what = format_args!("blocks rt/{}+{}", both.start, both.end - both.start);
                let error = Error::damaged(what, "them in use", "them free").at(place);
                findings.add_affecting(Code::FreeAndOwned, error, mapping.owner.ino().into_iter().collect());
            }
            covered.push(blocks);
        }
        covered.sort_unstable_by_key(|blocks| blocks.start);
        let all = Positions::new(std::iter::once(0..section.end().0).collect());
        for gap in all.without(covered).ranges().iter().filter(|_| self.complete) {
            let what = format_args!("blocks rt/{}+{}", gap.start, gap.end - gap.start);
            findings.add(Code::Leaked, Error::damaged(what, "them free or owned", "them neither").at(place));
        }
    }
}
