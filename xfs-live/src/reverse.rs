//! The reverse mappings of the data device, from GETFSMAP.
//!
//! The kernel answers from the rmap trees if there are any and the caller has `CAP_SYS_ADMIN`. Otherwise
//! it answers from the free-space trees, and all that is in use has an unknown owner.

use std::ops::Range;

use rustix::io::Errno;
use xfs_core::{ByteRanges, Ino, MappingFlags, Monitor, Owner, Result, for_live};

use crate::ioctl::{Fsmap, FsmapBuffer};
use crate::mount::Mount;

/// Asking about a gap of up to this many blocks costs less than another descent of the tree.
const JOINABLE_GAP: u64 = 64;
/// What GETFSMAP calls the data device where the realtime section lies on the same block device.
const XFS_DEV_DATA: u32 = 1;

/// A set of blocks, counted from the start of the data device.
pub type Blocks = ByteRanges;

/// Blocks and one of their owners, as the rmap tree or a fork has them.
#[derive(Clone)]
pub struct Record {
    pub blocks: Range<u64>,
    /// `None` for blocks in use whose owner is not told.
    pub owner: Option<Owner>,
    pub offset: u64,
    pub flags: MappingFlags,
}

impl Record {
    /// Blocks that no inode owns.
    pub fn special(blocks: Range<u64>, owner: Owner) -> Self {
        Self { blocks, owner: Some(owner), offset: 0, flags: MappingFlags::default() }
    }

    fn decode(record: &Fsmap, block_size: u64) -> Self {
        let (has, mut flags) = (|bit| record.flags & bit != 0, MappingFlags::default());
        (flags.unwritten, flags.attr, flags.bmbt) =
            (has(Fsmap::UNWRITTEN), has(Fsmap::ATTR_FORK), has(Fsmap::EXTENT_MAP));
        let is_special = has(Fsmap::SPECIAL_OWNER);
        let owner =
            if is_special { special_owner(record.owner) } else { Some(Owner::Inode(Ino(record.owner))) };
        let offset = if is_special || flags.bmbt { 0 } else { record.offset / block_size };
        let start = record.physical / block_size;
        Self { blocks: start..start + record.length / block_size, owner, offset, flags }
    }

    pub fn len(&self) -> u64 {
        self.blocks.end - self.blocks.start
    }

    /// Whether `next` has the blocks of the same fork that follow these, in the file and on disk.
    pub fn is_continued_by(&self, next: &Self) -> bool {
        (self.owner, self.flags, self.blocks.end, self.offset + self.len())
            == (next.owner, next.flags, next.blocks.start, next.offset)
    }

    /// Its parts that lie in `wanted`.
    pub fn clipped(&self, wanted: &Blocks) -> impl Iterator<Item = Self> {
        let advances = self.owner.and_then(Owner::ino).is_some() && !self.flags.bmbt;
        for_live::within(wanted, self.blocks.clone()).map(move |blocks| {
            let skipped = if advances { blocks.start - self.blocks.start } else { 0 };
            Self { blocks, offset: self.offset + skipped, ..self.clone() }
        })
    }
}

/// The kernel's `FMR_OWN_` and `XFS_FMR_OWN_` numbers: a type in the high half, and a code in the low.
fn special_owner(raw: u64) -> Option<Owner> {
    const OF_XFS: [Owner; 7] =
        [Owner::Fs, Owner::Log, Owner::Ag, Owner::Inobt, Owner::Inodes, Owner::Refc, Owner::Cow];
    match (raw >> 32, raw as u32) {
        (0, 1) => Some(Owner::Free),
        (kind, code) if kind == u64::from(b'X') => OF_XFS.get((code as usize).checked_sub(1)?).copied(),
        _ => None,
    }
}

pub struct ReverseMap<'a> {
    mount: &'a Mount,
    device: u32,
    buffer: FsmapBuffer,
    /// Whether the records tell the owners of blocks that are in use.
    pub names_owners: bool,
    /// Whether a query finds the mappings that start before it and reach into it. Not every kernel does.
    finds_earlier_starts: bool,
}

impl<'a> ReverseMap<'a> {
    /// Finds out what this kernel will tell, from the first records of the device.
    pub fn open(mount: &'a Mount) -> Result<Self> {
        let (mut buffer, block_size) = (FsmapBuffer::default(), mount.block_size());
        let mut first_of = |device: u32| {
            let records =
                buffer.read(mount.fd(), Fsmap::lowest(device, 0), Fsmap::highest(device, u64::MAX))?;
            Ok((device, records.iter().map(|record| Record::decode(record, block_size)).collect::<Vec<_>>()))
        };
        let first = match first_of(mount.device as u32) {
            Err(Errno::INVAL) => first_of(XFS_DEV_DATA),
            first => first,
        };
        let (device, first) = first.map_err(|cause| mount.refused("get the space map of", cause))?;
        let names_owners = first.first().is_some_and(|headers| headers.owner.is_some());
        let mut map = Self { mount, device, buffer, names_owners, finds_earlier_starts: false };

        // The kernel has records of whichever kind is not made up from the gaps between the others.
        let is_stored = |record: &&Record| (record.owner == Some(Owner::Free)) != names_owners;
        if let Some(long) = first.iter().filter(is_stored).find(|record| record.len() > 1) {
            let (inside, mut found) = (long.blocks.start + 1, false);
            map.query(inside..inside + 1, &mut Monitor::none(), |record| {
                found |= (record.blocks.start, record.owner) == (long.blocks.start, long.owner);
                Ok(())
            })?;
            map.finds_earlier_starts = found;
        }
        Ok(map)
    }

    /// Visits the mappings of `wanted` in disk order, clipped to it.
    pub fn visit(
        &mut self,
        wanted: &Blocks,
        monitor: &mut Monitor<'_>,
        mut visit: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let ag_blocks = u64::from(self.mount.raw.agblocks);
        let mut queries: Vec<Range<u64>> = Vec::new();
        for range in wanted.as_slice() {
            // No mapping starts before its AG.
            let start =
                if self.finds_earlier_starts { range.start } else { range.start - range.start % ag_blocks };
            match queries.last_mut() {
                Some(last) if start <= last.end + JOINABLE_GAP => last.end = range.end,
                _ => queries.push(start..range.end),
            }
        }
        for query in queries {
            // A long record is found by each query that it meets, and each time gives only that query's share.
            let share: Blocks = for_live::within(wanted, query.clone()).collect();
            self.query(query, monitor, |record| record.clipped(&share).try_for_each(&mut visit))?;
        }
        Ok(())
    }

    fn query(
        &mut self,
        blocks: Range<u64>,
        monitor: &mut Monitor<'_>,
        mut visit: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let (mount, block_size) = (self.mount, self.mount.block_size());
        let mut low = Fsmap::lowest(self.device, blocks.start * block_size);
        let high = Fsmap::highest(self.device, blocks.end * block_size - 1);
        loop {
            for_live::report(monitor, "looking up owners", low.physical / block_size, mount.raw.datablocks)?;
            let records = self.buffer.read(mount.fd(), low, high);
            let records = records.map_err(|cause| mount.refused("get the space map of", cause))?;
            // A file can map one block many times. Asked to go on from one of those records, some kernels
            // (6.18 is one) skip the rest. So a page is cut before its last such group, and read on from there.
            let is_done = records.last().is_none_or(|last| last.flags & Fsmap::LAST != 0);
            let last_group =
                records.chunk_by(|a, b| (a.physical, a.owner) == (b.physical, b.owner)).next_back();
            let whole = &records[..records.len() - last_group.filter(|_| !is_done).map_or(0, <[_]>::len)];
            whole.iter().try_for_each(|record| visit(Record::decode(record, block_size)))?;
            match whole.last() {
                _ if is_done => return Ok(()),
                Some(last) => low = *last,
                None => self.buffer.grow(),
            }
        }
    }
}
