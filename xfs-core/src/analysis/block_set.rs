//! The blocks that a question about owners is about: as the caller adds them, and sorted for the search.

use std::ops::Range;

use super::mapping::Mapping;
use crate::addr::{AgBlock, AgNumber, BlockAddr, FsBlock, GroupNumber, RtGroupNumber};
use crate::error::{Error, ErrorKind, Result};
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::range_set::RangeSet;

/// Blocks of one filesystem. Ranges may be added in any order, and may overlap.
///
/// Adding blocks that the filesystem does not have fails with [`ErrorKind::OutOfRange`].
#[derive(Clone, Debug)]
pub struct BlockSet<'fs> {
    geometry: &'fs Geometry,
    /// Positions, as they were added.
    ranges: Vec<Range<u64>>,
}

impl Filesystem {
    /// A set with no blocks in it yet.
    pub fn block_set(&self) -> BlockSet<'_> {
        BlockSet { geometry: self.geometry(), ranges: Vec::new() }
    }
}

impl BlockSet<'_> {
    /// Adds `len` blocks from `start`, within one AG or the realtime section.
    pub fn add(&mut self, start: BlockAddr, len: u64) -> Result<&mut Self> {
        match start {
            BlockAddr::Data(ag, block) => self.geometry.expect_asked_blocks(ag, block, len)?,
            BlockAddr::Realtime(block) => {
                let end = self.geometry.realtime.end().0.max(self.geometry.realtime_blocks);
                within("realtime section", "blocks", block.0, len, end)?;
            }
        }
        let first = self.geometry.position(start);
        Ok(self.add_positions(first..first + len))
    }

    /// Adds every block from `first` to `last`, which may lie in different AGs.
    pub fn add_fsblocks(&mut self, first: FsBlock, last: FsBlock) -> Result<&mut Self> {
        let position = |fsblock: FsBlock| {
            let bits = self.geometry.ag_block_bits;
            let ag = AgNumber(u32::try_from(fsblock.0 >> bits).unwrap_or(u32::MAX));
            let block = AgBlock((fsblock.0 & ((1 << bits) - 1)) as u32);
            let exists = self.geometry.expect_asked_blocks(ag, block, 1);
            exists
                .map(|()| self.geometry.linear(ag, block))
                .map_err(|error| error.concerning(format_args!("fsblock {fsblock}")))
        };
        let range = position(first)?..position(last)? + 1;
        Ok(self.add_positions(range))
    }

    /// Adds the blocks that hold `len` bytes from `offset`, counted from the start of the filesystem.
    pub fn add_bytes(&mut self, offset: u64, len: u64) -> Result<&mut Self> {
        let log = self.geometry.block_log;
        within("filesystem", "bytes", offset, len, self.geometry.blocks << log)?;
        Ok(if len == 0 { self } else { self.add_positions(offset >> log..((offset + len - 1) >> log) + 1) })
    }

    /// Adds the whole data device.
    pub fn add_data_device(&mut self) -> &mut Self {
        self.add_positions(0..self.geometry.blocks)
    }

    /// Adds the whole realtime section, if there is one.
    pub fn add_realtime_section(&mut self) -> &mut Self {
        self.add_positions(self.geometry.blocks..self.geometry.blocks + self.geometry.realtime.end().0)
    }

    pub(crate) fn add_positions(&mut self, range: Range<u64>) -> &mut Self {
        self.ranges.push(range);
        self
    }

    /// The set in order, once it is known to be of the filesystem that is being asked.
    pub(crate) fn sorted_for(&self, geometry: &Geometry) -> Result<Positions> {
        let shape = |geometry: &Geometry| (geometry.blocks, geometry.ag_blocks, geometry.realtime_blocks);
        if shape(self.geometry) != shape(geometry) {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "the set of blocks was made for another filesystem",
            ));
        }
        Ok(Positions::new(self.ranges.clone()))
    }
}

fn within(device: &str, unit: &str, start: u64, len: u64, end: u64) -> Result<()> {
    if start < end && len <= end - start {
        return Ok(());
    }
    let error = Error::new(ErrorKind::OutOfRange, format_args!("range past the end of the {device}"));
    Err(error.comparing(format_args!("{unit} below {end}"), format_args!("{start}+{len}")))
}

/// Blocks, by [`Geometry::position`], which numbers the data device and then the realtime section.
pub(crate) type Positions = RangeSet;

impl Positions {
    /// The parts of `mapping` that lie in the set.
    #[inline]
    pub fn clip(&self, mapping: Mapping, geometry: &Geometry) -> impl Iterator<Item = Mapping> {
        let span = mapping.span(geometry);
        self.within(span.clone()).map(move |range| mapping.clipped(&span, &range))
    }

    /// The set's share of each group that it touches, in order. Blocks that lie in no group are left out.
    pub fn by_group(&self, geometry: &Geometry) -> Vec<(GroupNumber, Self)> {
        let (mut shares, mut from) = (Vec::new(), 0);
        while let Some(range) = self.within(from..u64::MAX).next() {
            let group = match geometry.at_position(range.start) {
                BlockAddr::Data(ag, _) => ag.into(),
                BlockAddr::Realtime(block)
                    if geometry.rt_group_count > 0 && block < geometry.realtime.end() =>
                {
                    RtGroupNumber(geometry.realtime.split(block.0).0).into()
                }
                BlockAddr::Realtime(_) => break,
            };
            let span = geometry.group_span(group);
            from = match group {
                GroupNumber::Ag(_) => span.end,
                // Zones can have gaps between them.
                GroupNumber::Realtime(number) => geometry.group_span((number + 1).into()).start,
            };
            shares.extend((range.start < span.end).then(|| (group, Self::new(self.within(span).collect()))));
        }
        shares
    }
}
