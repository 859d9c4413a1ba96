//! Addresses in a *group*: an AG or an rtgroup. Both have rmap and refcount trees whose records count blocks
//! from the group's start, so code above this converts them in one way.

use std::ops::Range;

use super::geometry::Geometry;
use crate::addr::{AgBlock, BlockAddr, GroupNumber, RtGroupNumber};
use crate::error::{Error, ErrorKind, Result};

impl Geometry {
    /// Whether there is a realtime section, and it lies on a device of its own.
    pub fn has_realtime_device(&self) -> bool {
        self.realtime_blocks > 0 && self.rt_start.is_none()
    }

    /// Every realtime group's number.
    pub fn rt_group_numbers(&self) -> impl DoubleEndedIterator<Item = RtGroupNumber> + use<> {
        (0..self.rt_group_count).map(RtGroupNumber)
    }

    /// Every AG's number, then every realtime group's.
    pub(crate) fn group_numbers(&self) -> impl DoubleEndedIterator<Item = GroupNumber> + use<> {
        self.ag_numbers().map(GroupNumber::Ag).chain(self.rt_group_numbers().map(GroupNumber::Realtime))
    }

    /// The number of blocks in `group`: 0 if there is no such group.
    #[inline]
    pub(crate) fn group_len(&self, group: GroupNumber) -> u32 {
        match group {
            GroupNumber::Ag(ag) => self.ag_len(ag),
            GroupNumber::Realtime(group) if group.0 < self.rt_group_count => self.realtime.group_len(group),
            GroupNumber::Realtime(_) => 0,
        }
    }

    /// The address of a block that a group's trees name.
    #[inline]
    pub fn block_addr(&self, group: GroupNumber, block: AgBlock) -> BlockAddr {
        match group {
            GroupNumber::Ag(ag) => BlockAddr::Data(ag, block),
            GroupNumber::Realtime(group) => {
                BlockAddr::Realtime(self.realtime.group_start(group) + block.0.into())
            }
        }
    }

    /// The reverse of [`block_addr`](Self::block_addr). `None` for a block that lies in no group.
    #[inline]
    pub fn group_of(&self, block: BlockAddr) -> Option<(GroupNumber, AgBlock)> {
        let (group, block) = match block {
            BlockAddr::Data(ag, block) => (ag.into(), block),
            BlockAddr::Realtime(block) if self.rt_group_count > 0 && block < self.realtime.end() => {
                let (group, within) = self.realtime.split(block.0);
                (RtGroupNumber(group).into(), AgBlock(within as u32))
            }
            BlockAddr::Realtime(_) => return None,
        };
        (block.0 < self.group_len(group)).then_some((group, block))
    }

    /// The [positions](Self::position) of a group's blocks.
    #[inline]
    pub(crate) fn group_span(&self, group: GroupNumber) -> Range<u64> {
        let start = self.position(self.block_addr(group, AgBlock(0)));
        start..start + u64::from(self.group_len(group))
    }

    /// Out of range, unless the blocks that a caller asks about exist.
    pub(crate) fn expect_asked_blocks(
        &self,
        group: impl Into<GroupNumber>,
        start: AgBlock,
        len: u64,
    ) -> Result<()> {
        let group = group.into();
        let last = self.group_len(group).checked_sub(1).ok_or_else(|| self.no_such_group(group))?;
        if start.0 <= last && len <= u64::from(last - start.0) + 1 {
            return Ok(());
        }
        let error = Error::new(ErrorKind::OutOfRange, format_args!("range past the end of {group}"));
        Err(error.comparing(format_args!("blocks within 0 to {last}"), format_args!("{start}+{len}")))
    }

    #[cold]
    pub(crate) fn no_such_group(&self, group: GroupNumber) -> Error {
        let (what, count, number) = match group {
            GroupNumber::Ag(ag) => ("AG number", self.ag_count, ag.0),
            GroupNumber::Realtime(group) => ("realtime group number", self.rt_group_count, group.0),
        };
        let Some(last) = count.checked_sub(1) else {
            return Error::new(ErrorKind::Unsupported, "this filesystem has no realtime groups");
        };
        Error::new(ErrorKind::OutOfRange, what).comparing(format_args!("0 to {last}"), number)
    }
}
