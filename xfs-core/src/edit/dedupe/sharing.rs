//! `Edit::dedupe` and `Filesystem::duplicates`: the steps in order, and then moving the mappings.

use super::block_table::{BlockTable, Index};
use super::candidates::{self, Candidate, Candidates};
use super::contents::{Contents, Pair};
use super::guess::{Guess, guess};
use super::matching;
use super::realtime::{self, RealtimeBlocks};
use crate::addr::Ino;
use crate::device::Device;
use crate::edit::draft::Draft;
use crate::edit::new_image::NewImage;
use crate::edit::refusals::{expect_editable, expect_reflink};
use crate::edit::runs::count;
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
        let realtime = Duplicates::in_realtime_section(self, files.realtime, min_run, monitor)?.savings;
        let others = Duplicates::on_data_device(&mut draft, None, files.data, min_run, monitor)?.savings;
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
        let duplicates = Duplicates::on_data_device(
            &mut self.draft,
            Some(&mut self.new_image),
            files.data,
            min_run,
            monitor,
        )?;
        self.apply(|edit| duplicates.share(&mut edit.draft))?;
        Ok(duplicates.savings)
    }
}

struct Duplicates {
    table: BlockTable,
    /// For each block of the table, the one that replaces it, or itself.
    replacements: Vec<Index>,
    savings: Savings,
}

impl Duplicates {
    fn on_data_device(
        draft: &mut Draft<'_>,
        new_image: Option<&mut NewImage<'_>>,
        files: Candidates,
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Self> {
        let (fs, file_count) = (draft.fs, files.count());
        let table = BlockTable::new(files, |blocks| {
            let counts = draft.space.group_at(blocks.start)?.refcounts.counts(blocks);
            Ok(counts.map(|(piece, mappings)| (count(&piece), mappings)).collect())
        })?;
        let guesses = guess(&table);
        let Some(new_image) = new_image else {
            let pairs =
                equal_pairs(fs, &*fs.volume.device, (&table, guesses), |_, _| Ok(()), min_run, monitor)?;
            return Ok(Self::new(fs, table, file_count, &pairs));
        };
        let originals = table.blocks.iter().zip(&guesses).filter(|&(_, &guess)| guess == Guess::Original);
        let originals: Vec<u64> = originals.map(|(&block, _)| block).collect();
        let copy = |offset, bytes: &[u8]| new_image.copy_early(offset, bytes);
        let pairs = equal_pairs(fs, &*new_image, (&table, guesses), copy, min_run, monitor)?;
        for run in originals.chunk_by(|&block, &next| block + 1 == next) {
            new_image.note_copied(run[0]..run[0] + run.len() as u64);
        }
        Ok(Self::new(fs, table, file_count, &pairs))
    }

    fn in_realtime_section(
        fs: &Filesystem,
        files: Candidates,
        min_run: Option<u64>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Self> {
        let (file_count, mut pairs) = (files.count(), Vec::new());
        let table = BlockTable::new(files, |blocks| realtime::counts(fs, blocks))?;
        if file_count > 0 {
            let device = RealtimeBlocks::of(fs)?;
            pairs = equal_pairs(fs, &device, (&table, guess(&table)), |_, _| Ok(()), min_run, monitor)?;
        }
        Ok(Self::new(fs, table, file_count, &pairs))
    }

    fn new(fs: &Filesystem, table: BlockTable, files: u64, pairs: &[Pair]) -> Self {
        let mut replacements: Vec<Index> = (0..table.blocks.len() as Index).collect();
        pairs.iter().for_each(|&[replaced, kept]| replacements[replaced as usize] = kept);
        let changes =
            |file: &&Candidate| table.blocks_of(file).any(|index| replacements[index] as usize != index);
        let savings = Savings {
            files,
            scanned_bytes: (table.blocks.len() as u64) << fs.geometry().block_log,
            changed_files: table.files.iter().filter(changes).count() as u64,
            saved_bytes: (pairs.len() as u64) << fs.geometry().block_log,
            realtime_saved_bytes: 0,
        };
        Self { table, replacements, savings }
    }

    fn share(&self, draft: &mut Draft<'_>) -> Result<()> {
        let (table, replacements) = (&self.table, &self.replacements);
        let is_replaced = |index: usize| replacements[index] as usize != index;
        let replacement = |index: usize| table.blocks[replacements[index] as usize];
        let mut replaces_another = vec![false; replacements.len()];
        for index in (0..replacements.len()).filter(|&index| is_replaced(index)) {
            replaces_another[replacements[index] as usize] = true;
        }
        for file in &table.files {
            if table.blocks_of(file).any(|index| replaces_another[index]) {
                draft.file(file.ino)?.mark_shared();
            }
            for (offset, extent) in table.extents_of(file) {
                let mut rest = extent.clone();
                while let Some(first) = rest.find(|&index| is_replaced(index)) {
                    let start = replacement(first);
                    let continues =
                        |&(index, block): &(usize, u64)| is_replaced(index) && replacement(index) == block;
                    let len = (first..extent.end).zip(start..).take_while(continues).count();
                    draft.share(
                        file.ino,
                        offset + (first - extent.start) as u64,
                        start..start + len as u64,
                    )?;
                    rest.start = first + len;
                }
            }
        }
        Ok(())
    }
}

/// Each block that is to be replaced, with the block of the same bytes that replaces it.
///
/// `pass_on` gets the offset and the bytes of each block that is guessed to be an original.
fn equal_pairs(
    fs: &Filesystem,
    device: &dyn Device,
    (table, guesses): (&BlockTable, Vec<Guess>),
    pass_on: impl Fn(u64, &[u8]) -> Result<()> + Sync,
    min_run: Option<u64>,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<Pair>> {
    let (geometry, mut thread_pool) = (fs.geometry(), fs.thread_pool(monitor));
    let min_run = min_run.unwrap_or(DEFAULT_MIN_RUN).div_ceil(geometry.block_size.into());
    let contents = Contents { device, block_log: geometry.block_log, blocks: &table.blocks };
    let (classes, same_as) = contents.classify(&guesses, pass_on, &mut thread_pool)?;
    drop(guesses);
    let mut pairs = matching::choose(table, &classes, usize::try_from(min_run).unwrap_or(usize::MAX));
    drop(classes);
    contents.retain_equal(&mut pairs, &same_as, &mut thread_pool)?;
    Ok(pairs)
}
