//! Finding duplicates, and moving their mappings.

use super::candidates::{self, Candidate};
use super::contents::Contents;
use super::guess::{Guess, guess};
use super::matching;
use super::pool::Pool;
use super::realtime::{self, RealtimeBlocks};
use crate::addr::Ino;
use crate::device::Device;
use crate::edit::draft::Draft;
use crate::edit::fork_map::Placement;
use crate::edit::new_image::NewImage;
use crate::edit::refusals::{expect_editable, expect_reflink};
use crate::edit::runs::{Runs, count};
use crate::edit::transaction::Edit;
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

const DEFAULT_MIN_RUN: u64 = 64 << 10;

/// What deduplication saves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Savings {
    /// The files that took part.
    pub files: u64,
    /// The bytes of their blocks, each block once.
    pub scanned_bytes: u64,
    /// The files that give up blocks.
    pub changed_files: u64,
    /// The bytes of the data blocks that are freed. The trees that record the sharing take a little back.
    pub saved_bytes: u64,
    /// The part of those that realtime files would save. Only [`Filesystem::duplicates`] counts them.
    pub realtime_saved_bytes: u64,
}

impl Filesystem {
    /// What [`Edit::dedupe`] would save. It refuses what that would refuse, and writes nothing.
    ///
    /// It also counts the realtime files that could share blocks with each other, which no edit changes.
    pub fn duplicates(
        &self,
        files: &[Ino],
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Savings> {
        expect_editable(self)?;
        let mut draft = self.checked_draft(monitor)?;
        expect_reflink(self)?;
        let files = candidates::gather(&mut draft, files, self.geometry().rt_group_count > 0, monitor)?;
        let (realtime, others): (Vec<_>, _) = files.into_iter().partition(|file| file.realtime);
        let pool = Pool::new(&realtime, |blocks| realtime::counts(self, blocks))?;
        let realtime = Duplicates::among(self, None, (realtime, pool), min_run, monitor)?.savings;
        let others = Duplicates::find(&mut draft, None, others, min_run, monitor)?.savings;
        Ok(Savings {
            files: others.files + realtime.files,
            scanned_bytes: others.scanned_bytes + realtime.scanned_bytes,
            changed_files: others.changed_files + realtime.changed_files,
            saved_bytes: others.saved_bytes + realtime.saved_bytes,
            realtime_saved_bytes: realtime.saved_bytes,
        })
    }
}

impl Edit<'_> {
    /// Shares the blocks of `files` whose bytes are equal, across and within them. No file's contents or times change.
    ///
    /// A directory stands for all below it, and an empty list for the whole filesystem. So that files
    /// are not shredded, a run shorter than `min_run` bytes (64 KiB by default) is shared only as a
    /// whole extent, as part of a whole file, or up to 16 times in one file. 0 shares all that is equal.
    pub fn dedupe(
        &mut self,
        files: &[Ino],
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Savings> {
        self.expect_intact()?;
        expect_reflink(self.draft.fs)?;
        let files = candidates::gather(&mut self.draft, files, false, monitor)?;
        let duplicates =
            Duplicates::find(&mut self.draft, Some(&mut self.new_image), files, min_run, monitor)?;
        self.apply(|edit| duplicates.share(&mut edit.draft))?;
        Ok(duplicates.savings)
    }
}

struct Duplicates {
    files: Vec<Candidate>,
    /// From the blocks that go to those that take their place.
    moves: Runs<Placement>,
    keepers: Runs<()>,
    savings: Savings,
}

impl Duplicates {
    /// `files` lie on the data device.
    fn find(
        draft: &mut Draft<'_>,
        new_image: Option<&mut NewImage<'_>>,
        files: Vec<Candidate>,
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Self> {
        let pool = Pool::new(&files, |blocks| {
            let counts = draft.space.group_at(blocks.start)?.refcounts.counts(blocks);
            Ok(counts.map(|(piece, mappings)| (count(&piece), mappings)).collect())
        })?;
        Self::among(draft.fs, new_image, (files, pool), min_run, monitor)
    }

    /// `files` all lie in one section, since no block is shared between the two.
    fn among(
        fs: &Filesystem,
        new_image: Option<&mut NewImage<'_>>,
        (files, pool): (Vec<Candidate>, Pool),
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Self> {
        let geometry = fs.geometry();
        let min_run = min_run.unwrap_or(DEFAULT_MIN_RUN).div_ceil(geometry.block_size.into());
        let min_run = usize::try_from(min_run).unwrap_or(usize::MAX);
        let pairs = equal_pairs(fs, new_image, (&files, &pool), min_run, monitor)?;

        let (mut moves, mut keepers) = (Runs::default(), Runs::default());
        for run in pairs.chunk_by(|pair, next| pair.map(|block| block + 1) == *next) {
            let ([going, keeper], len) = (run[0], run.len() as u64);
            moves.set(going..going + len, Some(Placement::written(going, keeper)));
            keepers.set(keeper..keeper + len, Some(()));
        }
        let savings = Savings {
            files: files.len() as u64,
            scanned_bytes: (pool.blocks.len() as u64) << geometry.block_log,
            changed_files: files.iter().filter(|file| maps_any(file, &moves)).count() as u64,
            saved_bytes: (pairs.len() as u64) << geometry.block_log,
            realtime_saved_bytes: 0,
        };
        Ok(Self { files, moves, keepers, savings })
    }

    fn share(&self, draft: &mut Draft<'_>) -> Result<()> {
        for file in &self.files {
            if maps_any(file, &self.keepers) {
                draft.file(file.ino)?.mark_shared();
            }
            for (offset, blocks) in &file.extents {
                for (going, placement) in self.moves.within(blocks.clone()) {
                    draft.share(file.ino, offset + (going.start - blocks.start), placement.blocks(&going))?;
                }
            }
        }
        Ok(())
    }
}

/// Each block that is to go, with the block of the same bytes that takes its place.
fn equal_pairs(
    fs: &Filesystem,
    new_image: Option<&mut NewImage<'_>>,
    (files, pool): (&[Candidate], &Pool),
    min_run: usize,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<[u64; 2]>> {
    let (guesses, mut thread_pool) = (guess(files, pool), fs.thread_pool(monitor));
    let device = new_image.as_deref().map_or(&*fs.volume.device, |new_image| new_image as &dyn Device);
    let realtime =
        files.first().is_some_and(|file| file.realtime).then(|| RealtimeBlocks::of(fs)).transpose()?;
    let device = realtime.as_ref().map_or(device, |blocks| blocks as &dyn Device);
    let contents = Contents { device, block_log: fs.geometry().block_log, blocks: &pool.blocks };
    let pass_on = |offset, bytes: &[u8]| {
        new_image.as_deref().map_or(Ok(()), |new_image| new_image.copy_early(offset, bytes))
    };
    let digests = contents.digests(&guesses, pass_on, &mut thread_pool)?;
    let mut pairs = matching::choose(files, pool, &digests.hashes, min_run);
    contents.retain_equal(&mut pairs, &digests.same_as, &mut thread_pool)?;

    if let Some(new_image) = new_image {
        let originals = pool.blocks.iter().zip(&guesses).filter(|&(_, &guess)| guess == Guess::Original);
        let originals: Vec<u64> = originals.map(|(&block, _)| block).collect();
        for run in originals.chunk_by(|&block, &next| block + 1 == next) {
            new_image.note_copied(run[0]..run[0] + run.len() as u64);
        }
    }
    Ok(pairs.into_iter().map(|pair| pair.map(|index| pool.blocks[index])).collect())
}

fn maps_any<V: Copy + Eq>(file: &Candidate, set: &Runs<V>) -> bool {
    file.extents.iter().any(|(_, blocks)| set.within(blocks.clone()).next().is_some())
}
