//! The realtime section: files against each other and the bitmap, and the bitmap against its summary.

use std::collections::BTreeMap;
use std::ops::Range;

use super::code::Code;
use super::counters::expect_counter;
use super::differences::differences;
use super::findings::Findings;
use crate::addr::{FileBlock, Ino};
use crate::analysis::{Label, Mapping, Positions};
use crate::error::{Error, Place, Result, Structure, expect_within};
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::format::realtime_files::{self, BITMAP_MAGIC, SUMMARY_MAGIC};
use crate::fs::{Filesystem, Inode};

/// What the pass over the inodes has found of the realtime section.
pub(super) struct Section<'a> {
    pub fs: &'a Filesystem,
    /// The sound metadata files, each with its group.
    pub files: &'a [(Ino, Label, u32)],
    pub mappings: Vec<Mapping>,
    /// Whether the mappings of every inode are known.
    pub complete: bool,
}

impl Section<'_> {
    pub fn check(mut self, findings: &mut Findings) {
        let geometry = self.fs.geometry();
        self.check_sizes(findings);
        if geometry.realtime_blocks == 0 {
            return;
        }
        self.mappings.sort_unstable_by_key(Mapping::sort_key);
        let has_groups = geometry.has(Feature::Metadir);
        if has_groups {
            let message = "the realtime superblock was not read, and the records of the realtime groups' rmap and \
                refcount trees were not compared with the files";
            findings.say(Code::NotChecked, Place::of(Structure::RealtimeBitmap), message);
        }
        let lacking = if has_groups && self.complete { Code::BadRealtimeFile } else { Code::NotChecked };
        // Only those trees could tell sharing from a cross-link, and staged blocks from leaked ones.
        if has_groups && geometry.has(Feature::Reflink) {
            self.complete = false;
        } else {
            self.find_cross_links(findings);
        }
        if geometry.has(Feature::Zoned) {
            return;
        }
        let files: BTreeMap<(u32, &str), Ino> =
            self.files.iter().map(|&(ino, label, group)| ((group, label.name()), ino)).collect();
        let mut free_extents = Some(0);
        for group in 0..geometry.realtime.group_count {
            let file = |label: Label| files.get(&(group, label.name())).copied();
            let Some((bitmap, summary)) = file(Label::RealtimeBitmap).zip(file(Label::RealtimeSummary))
            else {
                let message = format_args!("realtime group {group} has no sound bitmap and summary");
                return findings.say(lacking, Place::of(Structure::RealtimeBitmap), message);
            };
            free_extents =
                self.check_group(group, [bitmap, summary], findings).zip(free_extents).map(|(a, b)| a + b);
        }
        if let Some(counted) = free_extents {
            expect_counter(
                self.fs,
                "free realtime extents",
                counted,
                geometry.superblock.frextents.get(),
                findings,
            );
        }
    }

    /// The summary has a row of counters, one for each block of the bitmap, for each power of two.
    fn summary_blocks(&self) -> u64 {
        let geometry = self.fs.geometry();
        let extents = geometry.realtime.group_blocks / u64::from(geometry.realtime.extent_blocks.max(1));
        let words = u64::from(extents.max(1).ilog2() + 1) * u64::from(geometry.superblock.rbmblocks.get());
        words.div_ceil(realtime_files::words_per_block(geometry))
    }

    fn check_sizes(&self, findings: &mut Findings) {
        let geometry = self.fs.geometry();
        for &(ino, label, _) in self.files {
            let blocks = match label {
                Label::RealtimeBitmap => geometry.superblock.rbmblocks.get().into(),
                Label::RealtimeSummary => self.summary_blocks(),
                _ => continue,
            };
            if let Some(file) = findings.tolerate(self.fs.linked_inode(ino)) {
                let (place, size) = (file.place(Structure::RealtimeBitmap), blocks << geometry.block_log);
                findings.expect_eq(Code::BadRealtimeFile, place, "size", size, file.size());
            }
        }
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

    /// Returns the number of free extents, if the bitmap is beyond doubt.
    fn check_group(&self, group: u32, files: [Ino; 2], findings: &mut Findings) -> Option<u64> {
        let attempt = |order: fn([u8; 4]) -> u32| {
            let mut own = Findings::default();
            let outcome = self.compare_group(group, files, order, &mut own);
            (own.tolerate(outcome).filter(|_| own.is_empty()), own)
        };
        // Without groups, words are in the byte order of whichever machine wrote them.
        let (free_extents, own) = if self.fs.geometry().has(Feature::Metadir) {
            attempt(u32::from_be_bytes)
        } else {
            let little = attempt(u32::from_le_bytes);
            let big = little.0.is_none().then(|| attempt(u32::from_be_bytes));
            big.filter(|big| big.0.is_some()).unwrap_or(little)
        };
        findings.absorb(own);
        free_extents
    }

    fn compare_group(
        &self,
        group: u32,
        [bitmap, summary]: [Ino; 2],
        order: fn([u8; 4]) -> u32,
        findings: &mut Findings,
    ) -> Result<u64> {
        let (geometry, section) = (self.fs.geometry(), &self.fs.geometry().realtime);
        let (bitmap, summary) = (self.fs.linked_inode(bitmap)?, self.fs.linked_inode(summary)?);
        let (blocks, unit) = (section.group(group), u64::from(section.extent_blocks));
        let extents = (blocks.end - blocks.start) / unit;
        let bits_per_block = realtime_files::words_per_block(geometry) * u64::from(u32::BITS);
        let place = bitmap.place(Structure::RealtimeBitmap);

        let mut runs = Vec::new();
        visit_words(&bitmap, extents.div_ceil(bits_per_block), BITMAP_MAGIC, |index, word| {
            add_runs(&mut runs, index * u64::from(u32::BITS), order(word));
        })?;
        let last_end = runs.last().map_or(0, |run| run.end);
        expect_within("end of the last free run", 0, extents, last_end).map_err(|error| error.at(place))?;
        let in_blocks = |run: &Range<u64>| blocks.start.0 + run.start * unit..blocks.start.0 + run.end * unit;
        self.compare_with_files(
            blocks.start.0..blocks.end.0,
            runs.iter().map(in_blocks).collect(),
            place,
            findings,
        );

        // The summary counts the runs by the logarithm of their length and the block in which they start.
        let mut counts = BTreeMap::new();
        let bitmap_blocks = u64::from(geometry.superblock.rbmblocks.get());
        for run in &runs {
            let index = u64::from((run.end - run.start).ilog2()) * bitmap_blocks + run.start / bits_per_block;
            *counts.entry(index).or_insert(0_u32) += 1;
        }
        let (expected, mut found) = (Vec::from_iter(counts), Vec::new());
        visit_words(&summary, self.summary_blocks(), SUMMARY_MAGIC, |index, word| {
            found.extend(Some((index, order(word))).filter(|&(_, count)| count != 0));
        })?;
        // After a wrong bitmap, the summary can only be blamed for the same.
        if let Some((expected, found)) =
            differences(&expected, &found, |word| word.0).next().filter(|_| findings.is_empty())
        {
            let what = format!("word {} of the summary", expected.or(found).map_or(0, |word| word.0));
            let [expected, found] = [expected, found].map(|side| side.map_or(0, |word| word.1));
            findings.expect_eq(
                Code::RealtimeSummary,
                summary.place(Structure::RealtimeBitmap),
                &what,
                expected,
                found,
            );
        }
        Ok(runs.iter().map(|run| run.end - run.start).sum())
    }

    fn compare_with_files(
        &self,
        group: Range<u64>,
        mut covered: Vec<Range<u64>>,
        place: Place,
        findings: &mut Findings,
    ) {
        let section = &self.fs.geometry().realtime;
        let (free, unit) = (Positions::new(covered.clone()), u64::from(section.extent_blocks));
        let first = self.mappings.partition_point(|mapping| mapping.start.block() < group.start);
        let in_group = self.mappings[first..].iter().take_while(|mapping| mapping.start.block() < group.end);
        let owned =
            in_group.map(|mapping| (mapping.start.block() - group.start, mapping.len, mapping.owner.ino()));
        let superblock = (section.has_superblock && group.start == 0).then_some((0, unit, None));
        for (start, len, ino) in owned.chain(superblock) {
            // A file holds the whole of an extent that it maps any part of.
            let blocks =
                group.start + start / unit * unit..group.start + (start + len).next_multiple_of(unit);
            if let Some(both) = free.within(blocks.clone()).next() {
                let what = format_args!("blocks rt/{}+{}", both.start, both.end - both.start);
                let error = Error::damaged(what, "them in use", "them free").at(place);
                findings.add_affecting(Code::FreeAndOwned, error, ino.into_iter().collect());
            }
            covered.push(blocks);
        }
        covered.sort_unstable_by_key(|blocks| blocks.start);
        for gap in Positions::new(vec![group]).without(covered).ranges().iter().filter(|_| self.complete) {
            let what = format_args!("blocks rt/{}+{}", gap.start, gap.end - gap.start);
            findings.add(Code::Leaked, Error::damaged(what, "them free or owned", "them neither").at(place));
        }
    }
}

/// Visits the words in the first `blocks` blocks of a bitmap or summary, each with its index.
fn visit_words(file: &Inode<'_>, blocks: u64, magic: u32, mut visit: impl FnMut(u64, [u8; 4])) -> Result<()> {
    let (geometry, mut buffer) = (file.geometry(), Vec::new());
    for block in 0..blocks {
        let source =
            file.read_metadata(Structure::RealtimeBitmap, Fork::Data, (FileBlock(block), 1), &mut buffer)?;
        let words = realtime_files::words(&buffer, magic, source.origin, geometry)
            .map_err(|error| error.at(source.place))?;
        words.iter().zip(block * words.len() as u64..).for_each(|(&word, index)| visit(index, word));
    }
    Ok(())
}

/// Adds the runs of set bits in a word whose lowest bit stands for `first`.
fn add_runs(runs: &mut Vec<Range<u64>>, first: u64, word: u32) {
    let mut rest = u64::from(word);
    while rest != 0 {
        let start = rest.trailing_zeros();
        let end = start + (rest >> start).trailing_ones();
        rest &= u64::MAX << end;
        let run = first + u64::from(start)..first + u64::from(end);
        match runs.last_mut() {
            Some(last) if last.end == run.start => last.end = run.end,
            _ => runs.push(run),
        }
    }
}
