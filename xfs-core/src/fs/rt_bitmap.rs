//! Reading the rtbitmap and rtsummary files through their inodes. In the bitmap, a set bit is a free realtime
//! extent.

use std::ops::Range;

use super::inode::Inode;
use crate::addr::FileBlock;
use crate::error::{Result, Structure};
use crate::format::inode::Fork;
use crate::format::realtime_files::{self, BITMAP_MAGIC, ByteOrder, WORD_BITS};

/// Reads a bitmap's blocks as they are needed, and keeps the latest.
pub(crate) struct BitmapReader<'a> {
    file: &'a Inode<'a>,
    order: ByteOrder,
    block: Option<u64>,
    words: Vec<u32>,
}

impl Inode<'_> {
    pub(crate) fn bitmap_reader(&self, order: ByteOrder) -> BitmapReader<'_> {
        BitmapReader { file: self, order, block: None, words: Vec::new() }
    }

    /// The words in one block of a bitmap or a summary.
    pub(crate) fn read_words(&self, block: u64, magic: u32, order: ByteOrder) -> Result<Vec<u32>> {
        let (structure, mut buffer) = (Structure::RealtimeBitmap, Vec::new());
        let source = self.read_metadata(structure, Fork::Data, (FileBlock(block), 1), &mut buffer)?;
        let words = realtime_files::words(&buffer, magic, source.origin, self.geometry());
        Ok(words.map_err(|error| error.at(source.place))?.iter().map(|&word| order.decode(word)).collect())
    }
}

impl BitmapReader<'_> {
    /// The runs of set bits among `bits`, in order.
    pub fn free_runs(&mut self, bits: Range<u64>) -> Result<Vec<Range<u64>>> {
        let (per_block, mut runs) = (realtime_files::words_per_block(self.file.geometry()), Vec::new());
        for index in bits.start / WORD_BITS..bits.end.div_ceil(WORD_BITS) {
            if self.block != Some(index / per_block) {
                self.words = self.file.read_words(index / per_block, BITMAP_MAGIC, self.order)?;
                self.block = Some(index / per_block);
            }
            let word = self.words[(index % per_block) as usize] & realtime_files::mask(index, &bits);
            add_runs(&mut runs, index * WORD_BITS, word.into());
        }
        Ok(runs)
    }
}

/// Adds the runs of set bits in a 32-bit word whose lowest bit stands for `first`.
fn add_runs(runs: &mut Vec<Range<u64>>, first: u64, mut word: u64) {
    while word != 0 {
        let start = word.trailing_zeros();
        let end = start + (word >> start).trailing_ones();
        word &= u64::MAX << end;
        let run = first + u64::from(start)..first + u64::from(end);
        match runs.last_mut() {
            Some(last) if last.end == run.start => last.end = run.end,
            _ => runs.push(run),
        }
    }
}
