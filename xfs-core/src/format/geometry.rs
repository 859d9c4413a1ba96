//! The validated shape of a filesystem, and the conversions between its address spaces. Everything above
//! trusts these numbers, so they are all checked here.
//!
//! | Address | Kernel | Counts |
//! |---|---|---|
//! | [`AgBlock`] | agbno | Blocks from the start of an AG |
//! | [`FsBlock`] | fsbno | The AG's number above `sb_agblklog` bits of agbno. It has gaps unless the AG size is a power of two. |
//! | linear | | Blocks from the start of the data device, without gaps |
//! | position | | Linear blocks, and after them the realtime section's |
//! | daddr | daddr | 512-byte units from the start of the data device |
//! | [`AgInode`] | agino | An agbno above `sb_inopblog` bits of index within the block |
//! | [`Ino`] | ino | The AG's number above an agino |

use super::bytes::{BASIC_BLOCK, expect_magic, slice, view};
use super::checksum;
use super::features::{Feature, Features};
use super::realtime::RealtimeSection;
use super::superblock::{self, Superblock};
use super::uuid::Uuid;
use crate::addr::{AgBlock, AgInode, AgNumber, BlockAddr, FsBlock, Ino, RtBlock};
use crate::error::{Error, ErrorKind, Result, expect_eq, expect_within};

/// We keep a slot for each AG, so their number is bounded. This is an exbibyte of full-sized AGs.
const MAX_AGS: u32 = 1 << 20;
const MIN_AG_BLOCKS: u32 = 64;
const MAX_BLOCK_LOG: u8 = 16;
const MAX_LOG_BYTES: u64 = 1 << 32;

/// What the superblock says about a filesystem's shape. None of it changes while it is open.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Geometry {
    /// The format version: 4 or 5.
    pub version: u8,
    /// Bytes in a filesystem block.
    pub block_size: u32,
    /// Bytes in a sector.
    pub sector_size: u32,
    /// Bytes in an inode.
    pub inode_size: u32,
    /// Blocks on the data device.
    pub blocks: u64,
    /// The number of allocation groups.
    pub ag_count: u32,
    /// Blocks in each AG but the last, which may be shorter.
    pub ag_blocks: u32,
    /// Blocks in the realtime section; 0 without one.
    pub realtime_blocks: u64,
    /// Blocks in a realtime extent, the unit in which realtime space is allocated.
    pub rt_extent_blocks: u32,
    /// The number of realtime groups; 0 where the section is absent or not divided.
    pub rt_group_count: u32,
    /// Blocks in each realtime group but the last, which may be shorter; 0 without groups.
    pub rt_group_blocks: u32,
    /// The block of the data device at which the realtime section starts, if it has no device of its own.
    pub rt_start: Option<u64>,
    /// The UUID that `blkid` shows.
    pub uuid: Uuid,
    /// The label, as bytes.
    pub label: Vec<u8>,
    /// The optional parts of the format that are in use.
    pub features: Features,

    pub(crate) superblock: Superblock,
    /// The UUID that metadata blocks carry.
    pub(crate) meta_uuid: Uuid,
    pub(crate) realtime: RealtimeSection,
    pub(crate) block_log: u32,
    /// Bits of an fsblock that hold the AG block.
    pub(crate) ag_block_bits: u32,
    pub(crate) inodes_per_block_log: u32,
    /// Filesystem blocks in a directory block.
    pub(crate) dir_blocks: u32,
    /// Blocks that the four header sectors take at the start of each AG.
    pub(crate) header_blocks: u32,
    last_ag_blocks: u32,
}

impl Geometry {
    /// Validates a superblock. `bytes` starts with it and holds at least its whole sector.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        let sb: &Superblock = view(bytes, 0)?;
        expect_magic(superblock::MAGIC, sb.magicnum.get())?;
        let version = sb.version();
        if !matches!(version, 4 | 5) {
            return Err(Error::new(ErrorKind::Unsupported, "format version").comparing("4 or 5", version));
        }
        let sector_size = power_of_two("sector size", sb.sectsize.get().into(), sb.sectlog, 9, 15)?;
        if version == 5 {
            checksum::verify(slice(bytes, 0, sector_size as usize)?, superblock::CHECKSUM_AT)?;
        }
        let features = Features::decode(sb)?;

        let block_size =
            power_of_two("block size", sb.blocksize.get(), sb.blocklog, sb.sectlog, MAX_BLOCK_LOG)?;
        let inode_size =
            power_of_two("inode size", sb.inodesize.get().into(), sb.inodelog, 8, sb.blocklog.min(11))?;
        expect_eq("inodes in a block", block_size / inode_size, sb.inopblock.get().into())?;
        expect_eq("log2 of the inodes in a block", sb.blocklog - sb.inodelog, sb.inopblog)?;
        expect_within(
            "log2 of the blocks in a directory block",
            0,
            MAX_BLOCK_LOG - sb.blocklog,
            sb.dirblklog,
        )?;

        let header_blocks = 3 * sector_size / block_size + 1;
        let (blocks, ag_count, ag_blocks) = (sb.dblocks.get(), sb.agcount.get(), sb.agblocks.get());
        // An inode's number within its AG has 32 bits, and a refcount key keeps one for a flag.
        expect_within("blocks in an AG", MIN_AG_BLOCKS, 1 << (32 - sb.inopblog.max(1)), ag_blocks)?;
        expect_eq("log2 of the blocks in an AG", ag_blocks.next_power_of_two().ilog2(), sb.agblklog.into())?;
        expect_within("number of AGs", 1, MAX_AGS, ag_count)?;
        let before_last = u64::from(ag_count - 1) * u64::from(ag_blocks);
        let fewest = before_last + u64::from(header_blocks) + 1;
        expect_within("number of blocks", fewest, before_last + u64::from(ag_blocks), blocks)?;

        let realtime = RealtimeSection::decode(sb, features)?;
        let has_rt_groups = features.has(Feature::Metadir) && realtime.group_count > 0;
        let geometry = Self {
            version,
            block_size,
            sector_size,
            inode_size,
            blocks,
            ag_count,
            ag_blocks,
            realtime_blocks: sb.rblocks.get(),
            rt_extent_blocks: realtime.extent_blocks,
            rt_group_count: if has_rt_groups { realtime.group_count } else { 0 },
            rt_group_blocks: if has_rt_groups { realtime.group_blocks as u32 } else { 0 },
            rt_start: realtime.internal_start,
            uuid: Uuid(sb.uuid),
            label: sb.fname.iter().copied().take_while(|&byte| byte != 0).collect(),
            features,
            superblock: *sb,
            meta_uuid: Uuid(if features.has(Feature::MetaUuid) { sb.meta_uuid } else { sb.uuid }),
            realtime,
            block_log: sb.blocklog.into(),
            ag_block_bits: sb.agblklog.into(),
            inodes_per_block_log: sb.inopblog.into(),
            dir_blocks: 1 << sb.dirblklog,
            header_blocks,
            last_ag_blocks: (blocks - before_last) as u32,
        };
        expect_within("blocks in the log", 1, MAX_LOG_BYTES >> sb.blocklog, sb.logblocks.get().into())?;
        if sb.logstart.get() != 0 {
            geometry.locate("place of the log", FsBlock(sb.logstart.get()), sb.logblocks.get())?;
        }
        Ok(geometry)
    }

    #[inline]
    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.features.has(feature)
    }

    #[inline]
    pub(crate) fn is_v5(&self) -> bool {
        self.version == 5
    }

    /// The size of the data device's blocks together.
    pub(crate) fn bytes(&self) -> u64 {
        self.blocks << self.block_log
    }

    /// Every AG's number.
    pub fn ag_numbers(&self) -> impl DoubleEndedIterator<Item = AgNumber> + use<> {
        (0..self.ag_count).map(AgNumber)
    }

    /// The number of blocks in `ag`: 0 if there is no such AG.
    #[inline]
    pub fn ag_len(&self, ag: AgNumber) -> u32 {
        let len = if ag.0 == self.ag_count - 1 { self.last_ag_blocks } else { self.ag_blocks };
        if ag.0 < self.ag_count { len } else { 0 }
    }

    /// Packs a block's address.
    #[inline]
    pub fn fsblock(&self, ag: AgNumber, block: AgBlock) -> FsBlock {
        FsBlock(u64::from(ag.0) << self.ag_block_bits | u64::from(block.0))
    }

    /// Unpacks a block's address, or gives `None` if the filesystem has no such block.
    #[inline]
    pub fn split_fsblock(&self, fsblock: FsBlock) -> Option<(AgNumber, AgBlock)> {
        let ag = AgNumber(u32::try_from(fsblock.0 >> self.ag_block_bits).ok()?);
        let block = AgBlock((fsblock.0 & ((1 << self.ag_block_bits) - 1)) as u32);
        (block.0 < self.ag_len(ag)).then_some((ag, block))
    }

    /// The offset of a block's first byte from the start of the filesystem.
    #[inline]
    pub fn byte_of(&self, ag: AgNumber, block: AgBlock) -> u64 {
        self.linear(ag, block) << self.block_log
    }

    /// The block that holds a byte, counted from the start of the filesystem; `None` past its end.
    pub fn block_at(&self, byte: u64) -> Option<(AgNumber, AgBlock)> {
        let linear = byte >> self.block_log;
        (linear < self.blocks).then(|| self.split_linear(linear))
    }

    /// A block's number on the data device, without the gaps of an fsblock.
    #[inline]
    pub(crate) fn linear(&self, ag: AgNumber, block: AgBlock) -> u64 {
        u64::from(ag.0) * u64::from(self.ag_blocks) + u64::from(block.0)
    }

    #[inline]
    pub(crate) fn split_linear(&self, linear: u64) -> (AgNumber, AgBlock) {
        let ag_blocks = u64::from(self.ag_blocks);
        (AgNumber((linear / ag_blocks) as u32), AgBlock((linear % ag_blocks) as u32))
    }

    /// One number for a block of either section: its linear number, with realtime blocks counted on from the
    /// end of the data device. Sorting and sweeping extents needs only this.
    #[inline]
    pub(crate) fn position(&self, block: BlockAddr) -> u64 {
        match block {
            BlockAddr::Data(ag, block) => self.linear(ag, block),
            BlockAddr::Realtime(block) => self.blocks + block.0,
        }
    }

    /// The reverse of [`position`](Self::position).
    #[inline]
    pub(crate) fn at_position(&self, position: u64) -> BlockAddr {
        match position.checked_sub(self.blocks) {
            Some(block) => BlockAddr::Realtime(RtBlock(block)),
            None => {
                let (ag, block) = self.split_linear(position);
                BlockAddr::Data(ag, block)
            }
        }
    }

    /// A block's address in 512-byte units, as v5 headers and log items record it.
    #[inline]
    pub(crate) fn daddr(&self, ag: AgNumber, block: AgBlock) -> u64 {
        self.byte_of(ag, block) / BASIC_BLOCK
    }

    /// Damage, unless the `len` blocks from `start` are at least one, past the AG's headers and inside it.
    #[inline]
    pub(crate) fn expect_in_ag(&self, what: &str, ag: AgNumber, start: AgBlock, len: u32) -> Result<()> {
        if self.is_in_ag(ag, start, len) { Ok(()) } else { Err(self.outside_ag(what, ag, start, len)) }
    }

    /// Always inlined: a scan of a tree calls it for every record.
    #[inline(always)]
    pub(crate) fn is_in_ag(&self, ag: AgNumber, start: AgBlock, len: u32) -> bool {
        u64::from(start.0) + u64::from(len) <= self.ag_len(ag).into()
            && start.0 >= self.header_blocks
            && len > 0
    }

    #[cold]
    fn outside_ag(&self, what: &str, ag: AgNumber, start: AgBlock, len: u32) -> Error {
        let ag_len = self.ag_len(ag);
        let expected =
            format_args!("blocks within {} to {} of AG {ag}", self.header_blocks, ag_len.max(1) - 1);
        Error::damaged(what, expected, format_args!("{start}+{len}"))
    }

    /// Unpacks the start of an on-disk extent, which must lie inside one AG.
    #[inline]
    pub(crate) fn locate(&self, what: &str, start: FsBlock, len: u32) -> Result<(AgNumber, AgBlock)> {
        let Some((ag, block)) = self.split_fsblock(start) else {
            return Err(Error::damaged(what, "a block inside an AG", format_args!("fsblock {start}")));
        };
        self.expect_in_ag(what, ag, block, len)?;
        Ok((ag, block))
    }

    /// The number of an AG's inode.
    #[inline]
    pub fn ino(&self, ag: AgNumber, inode: AgInode) -> Ino {
        Ino(u64::from(ag.0) << (self.ag_block_bits + self.inodes_per_block_log) | u64::from(inode.0))
    }

    /// Unpacks an inode number, or gives `None` if no inode could lie there.
    #[inline]
    pub fn split_ino(&self, ino: Ino) -> Option<(AgNumber, AgInode)> {
        let (ag, block) = self.split_fsblock(FsBlock(ino.0 >> self.inodes_per_block_log))?;
        let inode = AgInode((ino - self.ino(ag, AgInode(0))) as u32);
        (block.0 >= self.header_blocks).then_some((ag, inode))
    }

    /// Whether [`split_ino`](Self::split_ino) would succeed, in a few instructions for a loop over many.
    #[inline(always)]
    pub(crate) fn could_be_ino(&self, ino: Ino) -> bool {
        self.ino_test()(ino)
    }

    /// The same test, with its bounds worked out beforehand.
    #[inline(always)]
    pub(crate) fn ino_test(&self) -> impl Fn(Ino) -> bool + use<> {
        let inodes = |blocks: u32| u64::from(blocks) << self.inodes_per_block_log;
        let (mask, in_ag) =
            (self.ino(AgNumber(1), AgInode(0)).0 - 1, inodes(self.header_blocks)..inodes(self.ag_blocks));
        let end = self.ino(AgNumber(self.ag_count - 1), AgInode(0)).0 + inodes(self.last_ag_blocks);
        move |ino| (ino.0 < end) & in_ag.contains(&(ino.0 & mask))
    }

    /// Damage, unless an inode could lie at `ino`.
    #[inline]
    pub(crate) fn expect_ino(&self, what: &str, ino: Ino) -> Result<Ino> {
        match self.could_be_ino(ino) {
            true => Ok(ino),
            false => Err(Error::damaged(what, "an inode number inside an AG", ino)),
        }
    }

    #[inline]
    pub(crate) fn block_of_inode(&self, inode: AgInode) -> AgBlock {
        AgBlock(inode.0 >> self.inodes_per_block_log)
    }

    #[inline]
    pub(crate) fn byte_of_inode(&self, ag: AgNumber, inode: AgInode) -> u64 {
        self.byte_of(ag, AgBlock(0)) + u64::from(inode.0) * u64::from(self.inode_size)
    }

    /// Whether the log is on a device of its own.
    pub fn has_external_log(&self) -> bool {
        self.superblock.logstart.get() == 0
    }

    /// The start and length of the log, unless it is on a device of its own.
    pub(crate) fn internal_log(&self) -> Option<(AgNumber, AgBlock, u32)> {
        let start = Some(self.superblock.logstart.get()).filter(|&start| start != 0)?;
        let (ag, block) = self.split_fsblock(FsBlock(start))?;
        Some((ag, block, self.superblock.logblocks.get()))
    }

    pub(crate) fn dir_block_size(&self) -> usize {
        (self.block_size * self.dir_blocks) as usize
    }
}

/// A size that the superblock gives twice, plainly and as its logarithm.
fn power_of_two(what: &str, size: u32, log: u8, min_log: u8, max_log: u8) -> Result<u32> {
    expect_within(what, 1 << min_log, 1 << max_log, size)?;
    expect_within(&format!("log2 of the {what}"), min_log, max_log, log)?;
    expect_eq(what, 1 << log, size)?;
    Ok(size)
}
