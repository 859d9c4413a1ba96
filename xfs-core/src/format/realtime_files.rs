//! The blocks of the rtbitmap and rtsummary files, which are arrays of 32-bit words. The bitmap has a bit for
//! each realtime extent, set if it is free. The summary counts the free runs, to speed up allocation.

use std::collections::BTreeMap;
use std::mem::offset_of;
use std::ops::Range;

use super::bytes::{Be32, Be64, Le32, array, expect_magic, layout, magic, view};
use super::checksum;
use super::features::Feature;
use super::geometry::Geometry;
use super::v5_header::{BlockIdentity, V5Header};
use crate::error::Result;

pub(crate) const BITMAP_MAGIC: u32 = magic(b"BMPZ");
pub(crate) const SUMMARY_MAGIC: u32 = magic(b"SUMY");

pub(crate) const WORD_BITS: u64 = u32::BITS as u64;

/// Words are big-endian with groups, and otherwise in the order of whichever machine wrote them.
#[derive(Clone, Copy)]
pub(crate) enum ByteOrder {
    Big,
    Little,
}

impl ByteOrder {
    pub fn decode(self, word: [u8; 4]) -> u32 {
        match self {
            Self::Big => u32::from_be_bytes(word),
            Self::Little => u32::from_le_bytes(word),
        }
    }

    fn encode(self, word: u32) -> [u8; 4] {
        match self {
            Self::Big => word.to_be_bytes(),
            Self::Little => word.to_le_bytes(),
        }
    }
}

layout! {
    /// Heads each block where there are realtime groups: `struct xfs_rtbuf_blkinfo` in the kernel.
    struct WordsHeader: 48 {
        /// `rt_magic`: "BMPZ" or "SUMY".
        magic: Be32,
        /// `rt_crc`: covers the block.
        crc: Le32,
        /// `rt_owner`: the file's inode number.
        owner: Be64,
        /// `rt_blkno`: the block's own daddr.
        blkno: Be64,
        /// `rt_lsn`: the last write.
        lsn: Be64,
        /// `rt_uuid`: the metadata UUID.
        uuid: [u8; 16],
    }
}

fn header_size(geometry: &Geometry) -> usize {
    if geometry.has(Feature::Metadir) { size_of::<WordsHeader>() } else { 0 }
}

pub(crate) fn words_per_block(geometry: &Geometry) -> u64 {
    ((geometry.block_size as usize - header_size(geometry)) / size_of::<u32>()) as u64
}

pub(crate) fn bits_per_block(geometry: &Geometry) -> u64 {
    words_per_block(geometry) * WORD_BITS
}

/// The summary has a row of counters, one for each block of the bitmap, for each power of two.
pub(crate) fn summary_blocks(geometry: &Geometry) -> u64 {
    let extents = geometry.realtime.group_blocks / u64::from(geometry.realtime.extent_blocks.max(1));
    let words = u64::from(extents.max(1).ilog2() + 1) * u64::from(geometry.superblock.rbmblocks.get());
    words.div_ceil(words_per_block(geometry))
}

/// The words of the summary that are not zero, by index.
///
/// It counts the `runs` of free extents by the logarithm of their length and the block in which they start.
pub(crate) fn summarize(runs: &[Range<u64>], geometry: &Geometry) -> BTreeMap<u64, u32> {
    let (mut counts, row) = (BTreeMap::new(), u64::from(geometry.superblock.rbmblocks.get()));
    for run in runs {
        let index = u64::from((run.end - run.start).ilog2()) * row + run.start / bits_per_block(geometry);
        *counts.entry(index).or_default() += 1;
    }
    counts
}

/// The bits of the word at `index` of a bitmap that stand for `extents`.
pub(crate) fn mask(index: u64, extents: &Range<u64>) -> u32 {
    let below = |extent: u64| (1_u64 << extent.saturating_sub(index * WORD_BITS).min(WORD_BITS)) - 1;
    (below(extents.end) & !below(extents.start)) as u32
}

/// The words at `indices` of the bitmap in which the sorted `runs` of extents are free.
pub(crate) fn bitmap_words(runs: &[Range<u64>], indices: Range<u64>) -> Vec<u32> {
    let word = |index: u64| {
        let meeting = &runs[runs.partition_point(|run| run.end <= index * WORD_BITS)..];
        let meeting = meeting.iter().take_while(|run| run.start < (index + 1) * WORD_BITS);
        meeting.fold(0, |word, run| word | mask(index, run))
    };
    indices.map(word).collect()
}

/// Replaces the words of a block, and seals it if it has a header.
pub(crate) fn put_words(block: &mut [u8], words: &[u32], order: ByteOrder, geometry: &Geometry) {
    let slots = block[header_size(geometry)..].chunks_exact_mut(size_of::<u32>());
    slots.zip(words).for_each(|(slot, &word)| slot.copy_from_slice(&order.encode(word)));
    if header_size(geometry) > 0 {
        checksum::seal(block, offset_of!(WordsHeader, crc));
    }
}

/// Verifies a block and gives its words.
pub(crate) fn words<'a>(
    block: &'a [u8],
    magic: u32,
    origin: BlockIdentity,
    geometry: &Geometry,
) -> Result<&'a [[u8; 4]]> {
    if geometry.has(Feature::Metadir) {
        let header: &WordsHeader = view(block, 0)?;
        expect_magic(magic, header.magic.get())?;
        let (daddr, owner, lsn) = (header.blkno.get(), header.owner.get(), header.lsn.get());
        V5Header { checksum_at: offset_of!(WordsHeader, crc), uuid: header.uuid, daddr, owner, lsn }
            .verify(block, origin, geometry)?;
    }
    array(block, header_size(geometry), words_per_block(geometry) as usize)
}
