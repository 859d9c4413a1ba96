//! Who owns these blocks of a mounted filesystem?

use xfs_core::{
    Answer, ByteRanges, ErrorKind, FileBlock, Mapping, Monitor, Owner, Result, WarningKind, for_live,
};

use crate::mount::Mount;
use crate::reverse::{Blocks, Record, ReverseMap};
use crate::walk::as_gaps;

impl Mount {
    /// Every mapping of the blocks that hold `bytes`, free space included, clipped to them and in disk order.
    ///
    /// `bytes` count from the start of the filesystem's own [`device`](Self::device). Those past the end of
    /// the filesystem are left out with a warning. Nothing is flushed, since the disk may be failing.
    ///
    /// Where GETFSMAP names no owners, the mount is walked and each file is asked for its extents. Blocks
    /// that no file with a name holds, such as those of trees, are then left out with a gap.
    pub fn owners(&self, bytes: &ByteRanges, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<Mapping>>> {
        let (block_size, end) = (self.block_size(), self.raw.datablocks * self.block_size());
        let inside = for_live::within(bytes, 0..end);
        let wanted: Blocks =
            inside.map(|bytes| bytes.start / block_size..bytes.end.div_ceil(block_size)).collect();

        let (mut map, mut found) = (ReverseMap::open(self)?, Vec::new());
        let trusts_owners = map.names_owners && !self.no_rmap;
        map.visit(&wanted, monitor, |record| {
            found.extend(
                (record.owner == Some(Owner::Free) || trusts_owners && record.owner.is_some())
                    .then_some(record),
            );
            Ok(())
        })?;
        let left_by = |found: &[Record]| {
            for_live::without(&wanted, &found.iter().map(|it| it.blocks.clone()).collect())
        };
        let (in_use, mut misses) = (left_by(&found), Vec::new());
        if in_use.bytes() > 0 && !trusts_owners {
            let derived;
            (derived, misses) = self.derive(&in_use, monitor)?;
            found.extend(derived);
        }

        let (mut caveats, unknown) = (as_gaps(misses), left_by(&found));
        if let Some(first) = unknown.as_slice().first() {
            let what = match (unknown.bytes(), self.address(first.start)) {
                (1, block) => format!("block {block} is"),
                (count, block) => format!("{count} blocks from {block} on are"),
            };
            let why = if trusts_owners {
                "the kernel named no owner"
            } else {
                "no file with a name has them; the kernel names other owners only from an rmap tree, and only to root"
            };
            let gap = for_live::error(ErrorKind::NoData, format_args!("{what} in use, but {why}"));
            for_live::add_gap(&mut caveats, gap);
        }
        let outside: u64 = for_live::within(bytes, end..u64::MAX).map(|bytes| bytes.end - bytes.start).sum();
        if outside > 0 {
            let message = format_args!("{outside} of the bytes lie past the end of the filesystem");
            for_live::warn(&mut caveats, WarningKind::Outside, message);
        }
        let mut mappings = found.into_iter().filter_map(|record| self.to_mapping(record)).collect();
        for_live::sort_mappings(&mut mappings);
        Ok(for_live::answer(mappings, caveats))
    }

    fn to_mapping(&self, record: Record) -> Option<Mapping> {
        let (start, offset) = (self.address(record.blocks.start), FileBlock(record.offset));
        Some(for_live::mapping(start, record.len(), record.owner?, offset, record.flags))
    }
}
