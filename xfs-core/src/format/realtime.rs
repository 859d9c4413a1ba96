//! The shape of the realtime section, which holds file data and no metadata.
//!
//! With metadir it is divided into realtime groups (rtgroups), and an extent's on-disk address is the group's
//! number above `sb_rgblklog` bits of block within it. Elsewhere in this crate an [`RtBlock`] counts plainly
//! from the start of the section; `locate` and `pack` convert.

use std::ops::Range;

use super::features::{Feature, Features};
use super::superblock::Superblock;
use crate::addr::{AgBlock, RtBlock, RtGroupNumber};
use crate::error::{Error, Result, expect_eq, expect_within};

/// Bounds the work that a superblock can ask for: some answers have a row for each rtgroup, even without its
/// device. This many is 64 TiB of 256 MiB zones.
const MAX_GROUPS: u32 = 1 << 18;
/// Keeps every byte offset in the section well below 2^64.
const MAX_BYTES: u64 = 1 << 61;

/// The files that a realtime group has in the metadata directory, each with its `di_metatype`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GroupFile {
    Bitmap = 5,
    Summary = 6,
    Rmap = 7,
    Refcount = 8,
}

impl GroupFile {
    /// What follows the group's number in its name.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Bitmap => "bitmap",
            Self::Summary => "summary",
            Self::Rmap => "rmap",
            Self::Refcount => "refcount",
        }
    }

    pub fn is_tree(self) -> bool {
        matches!(self, Self::Rmap | Self::Refcount)
    }
}

/// A section without groups is described as one group that holds everything.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RealtimeSection {
    /// Blocks in a realtime extent, the unit of allocation.
    pub extent_blocks: u32,
    pub group_count: u32,
    pub group_blocks: u64,
    /// Where the section starts on the data device, if it has no device of its own.
    pub internal_start: Option<u64>,
    /// Whether the first extent holds a superblock.
    pub has_superblock: bool,
    usable_blocks: u64,
    /// Bits of an on-disk address that count within a group.
    group_bits: u32,
    /// Blocks from one group's start to the next one's on the device.
    group_stride: u64,
}

impl RealtimeSection {
    pub fn decode(sb: &Superblock, features: Features) -> Result<Self> {
        let (blocks, extent_blocks) = (sb.rblocks.get(), sb.rextsize.get());
        let max_blocks = MAX_BYTES >> sb.blocklog;
        expect_within("realtime blocks", 0, max_blocks, blocks)?;
        let mut section = Self {
            extent_blocks,
            group_count: u32::from(blocks > 0),
            group_blocks: blocks,
            internal_start: None,
            has_superblock: false,
            usable_blocks: blocks,
            group_bits: 63,
            group_stride: blocks,
        };
        if blocks == 0 {
            return Ok(section);
        }
        expect_within("blocks in a realtime extent", 1, (1 << 30) >> sb.blocklog, extent_blocks)?;
        expect_eq("realtime extents", blocks / u64::from(extent_blocks), sb.rextents.get())?;
        section.usable_blocks = sb.rextents.get() * u64::from(extent_blocks);
        if !features.has(Feature::Metadir) {
            return Ok(section);
        }

        section.group_blocks = u64::from(sb.rgextents.get()) * u64::from(extent_blocks);
        expect_within("blocks in a realtime group", 2, (1 << 31) - 1, section.group_blocks)?;
        section.group_bits = section.group_blocks.next_power_of_two().ilog2();
        expect_eq("log2 of the blocks in a realtime group", section.group_bits, sb.rgblklog.into())?;
        section.group_count = sb.rgcount.get();
        expect_eq(
            "realtime groups",
            section.usable_blocks.div_ceil(section.group_blocks),
            section.group_count.into(),
        )?;
        expect_within("realtime groups", 1, MAX_GROUPS, section.group_count)?;
        let gaps = features.has(Feature::ZoneGaps);
        section.group_stride = if gaps { 1 << section.group_bits } else { section.group_blocks };
        section.has_superblock = !features.has(Feature::Zoned);
        if features.has(Feature::Zoned) && sb.rtstart.get() != 0 {
            expect_within("start of the realtime section", sb.dblocks.get(), max_blocks, sb.rtstart.get())?;
            section.internal_start = Some(sb.rtstart.get());
        }
        Ok(section)
    }

    /// The blocks of one group, which is below `group_count`.
    pub fn group(&self, group: u32) -> Range<RtBlock> {
        let start = RtBlock(u64::from(group) * self.group_stride);
        start..start + self.group_blocks.min(self.usable_blocks - u64::from(group) * self.group_blocks)
    }

    #[inline]
    pub fn group_start(&self, group: RtGroupNumber) -> RtBlock {
        RtBlock(u64::from(group.0).saturating_mul(self.group_stride).min(MAX_BYTES))
    }

    #[inline]
    pub fn group_len(&self, group: RtGroupNumber) -> u32 {
        let before = u64::from(group.0).wrapping_mul(self.group_blocks);
        self.group_blocks.min(self.usable_blocks.saturating_sub(before)) as u32
    }

    /// The blocks at the start of `group` that the realtime superblock takes: a whole extent, or none.
    #[inline]
    pub fn superblock_blocks(&self, group: RtGroupNumber) -> u32 {
        if self.has_superblock && group.0 == 0 { self.extent_blocks } else { 0 }
    }

    /// Damage, unless the `len` blocks from `start` are at least one, past the superblock and inside `group`.
    pub fn expect_in_group(&self, what: &str, group: RtGroupNumber, start: AgBlock, len: u32) -> Result<()> {
        let end = u64::from(start.0) + u64::from(len);
        if len > 0 && start.0 >= self.superblock_blocks(group) && end <= self.group_len(group).into() {
            return Ok(());
        }
        let (first, last) = (self.superblock_blocks(group), self.group_len(group).max(1) - 1);
        let expected = format_args!("blocks within {first} to {last} of realtime group {group}");
        Err(Error::damaged(what, expected, format_args!("{start}+{len}")))
    }

    /// One past the last block that a file could own.
    pub fn end(&self) -> RtBlock {
        self.group_count.checked_sub(1).map_or(RtBlock(0), |last| self.group(last).end)
    }

    /// The group that holds a block of the section, and the block's number within it.
    pub fn split(&self, block: u64) -> (u32, u64) {
        ((block / self.group_stride) as u32, block % self.group_stride)
    }

    /// The reverse of [`locate`](Self::locate).
    pub fn pack(&self, block: RtBlock) -> u64 {
        let (group, within) = self.split(block.0);
        u64::from(group) << self.group_bits | within
    }

    /// Unpacks the start of an on-disk extent, which must lie inside one group.
    pub fn locate(&self, start: u64, len: u32) -> Result<RtBlock> {
        let (group, within) = (start >> self.group_bits, start & ((1 << self.group_bits) - 1));
        if group < self.group_count.into() {
            let blocks = self.group(group as u32);
            if len > 0 && within + u64::from(len) <= blocks.end - blocks.start {
                return Ok(blocks.start + within);
            }
        }
        Err(Error::damaged(
            "realtime extent",
            "blocks inside the realtime section",
            format_args!("{start}+{len}"),
        ))
    }
}
