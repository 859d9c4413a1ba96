//! Where is the space of a mounted filesystem, and how is its free space cut up?

use std::ops::Range;

use rustix::fs::FileType;
use xfs_core::for_live::{self, ChunkShape, FreeSpaceTally, SpaceTally};
use xfs_core::{AgFreeSpace, AgNumber, Answer, Caveats, Monitor, Owner, Result, SpaceReport, SpaceUse};

use crate::inodes::{InodeCache, InodeFacts};
use crate::ioctl::{FsGeometry, ag_geometry, available_blocks, reserve_pool};
use crate::mount::Mount;
use crate::reverse::{Blocks, Record, ReverseMap};

/// Inodes between two reports of progress.
const REPORT_EVERY: u64 = 4096;

impl Mount {
    /// Where the space of the data device is, as far as the kernel tells. The rows add up to the device.
    ///
    /// Where GETFSMAP names no owners, file data and trees are one row, [`SpaceUse::Other`]. Directories and
    /// files that were deleted while open are still told from it if the caller has `CAP_SYS_ADMIN`.
    pub fn space(&self, monitor: &mut Monitor<'_>) -> Result<Answer<SpaceReport>> {
        let (mut map, mut tally, mut free) = (ReverseMap::open(self)?, SpaceTally::default(), 0);
        let mut files = (map.names_owners && !self.no_rmap && self.inodes(0..1).all(|inode| inode.is_ok()))
            .then(Files::default);
        map.visit(&set_of(0..self.raw.datablocks), monitor, |record| {
            match &mut files {
                _ if record.owner == Some(Owner::Free) => free += record.len(),
                Some(files) => files.add(self, &record, &mut tally)?,
                None => {}
            }
            Ok(())
        })?;
        match files {
            Some(files) => files.finish(&mut tally),
            None => self.count_without_owners(&mut tally, monitor)?,
        }

        // A read-only mount reserves nothing, and then counts the free lists and the rmap trees as available.
        let available = self.available()?;
        let pool = reserve_pool(self.fd()).unwrap_or(0).min(free.saturating_sub(available));
        tally.remove(SpaceUse::AgTrees, available.saturating_sub(free));
        tally.add(SpaceUse::Available, available);
        tally.add(SpaceUse::ReservePool, pool);
        tally.add(SpaceUse::Reserved, free.saturating_sub(available + pool));
        let report = tally.into_report(self.raw.datablocks, self.raw.blocksize, SpaceUse::Other);
        Ok(for_live::answer(report, Caveats::default()))
    }

    /// The free space of each AG. It needs no privileges.
    ///
    /// The answer has a [`WarningKind::NoRoomForInodes`](xfs_core::WarningKind::NoRoomForInodes) if no chunk
    /// of inodes can be added.
    pub fn free_space(&self, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<AgFreeSpace>>> {
        let (mut map, shape, is_full) = (ReverseMap::open(self)?, self.chunk_shape(), self.available()? == 0);
        let (mut found, mut inodes, mut caveats) = (Vec::new(), 0, Caveats::default());
        for ag in 0..self.raw.agcount {
            let span = self.ag_span(ag);
            let mut tally = FreeSpaceTally::new(AgNumber(ag), (span.end - span.start) as u32, shape);
            let (mut extents, mut of_the_ag) = (0, 0);
            map.visit(&set_of(span.clone()), monitor, |record| {
                if record.owner == Some(Owner::Free) {
                    tally.add((record.blocks.start - span.start) as u32, record.len() as u32);
                    extents += 1;
                } else if record.owner == Some(Owner::Ag) {
                    of_the_ag += record.len();
                }
                Ok(())
            })?;
            let counts = ag_geometry(self.fd(), ag).map_err(|cause| self.refused("get the AGs of", cause))?;
            // The kernel counts the free list and the AG's trees, but for their three roots, as free. It then
            // takes off the reserves, and wraps where those are more.
            let in_trees = if map.names_owners {
                of_the_ag.saturating_sub(3)
            } else {
                self.in_free_space_trees(extents)
            };
            let unreserved: i64 = if is_full { 0 } else { counts.freeblks.cast_signed().into() };
            let reserved = (tally.blocks() + in_trees).saturating_add_signed(-unreserved);
            found.push(tally.finish(counts.ifree.into(), reserved, 0));
            inodes += u64::from(counts.icount);
        }
        let limit = (self.raw.datablocks, self.raw.imaxpct.into());
        for_live::warn_about_inodes(&found, shape, inodes / self.inodes_per_block(), limit, &mut caveats);
        Ok(for_live::answer(found, caveats))
    }

    /// Without rmap, about what the free list and the two trees of so many `extents` take below their roots.
    fn in_free_space_trees(&self, extents: u64) -> u64 {
        const SHORTEST_FREE_LIST: u64 = 4;
        // A record has eight bytes, and a leaf is between half full and full.
        let most = (self.block_size() - 56) / 8;
        SHORTEST_FREE_LIST + if extents > most { 2 * extents.div_ceil(most * 3 / 4) } else { 0 }
    }

    /// The blocks of the data device that files can take.
    fn available(&self) -> Result<u64> {
        let (failed, log) = (|cause| self.refused("get the free space of", cause), self.log_span());
        let statfs = rustix::fs::fstatfs(self.fd()).map_err(failed)?;
        // `statfs` is exact, but may speak of the realtime section or of a project's quota instead.
        if statfs.f_blocks == self.raw.datablocks - (log.end - log.start) {
            return Ok(statfs.f_bavail);
        }
        // The counter wraps where the reserves exceed it.
        let counted = available_blocks(self.fd()).map_err(failed)?;
        Ok(if counted > self.raw.datablocks { 0 } else { counted })
    }

    fn count_without_owners(&self, tally: &mut SpaceTally, monitor: &mut Monitor<'_>) -> Result<()> {
        let counts = (0..self.raw.agcount).filter_map(|ag| ag_geometry(self.fd(), ag).ok());
        let (inodes, free) = counts
            .fold((0, 0), |(inodes, free), ag| (inodes + u64::from(ag.icount), free + u64::from(ag.ifree)));
        tally.add(SpaceUse::Inodes, inodes / self.inodes_per_block());
        tally.add(SpaceUse::Headers, self.header_blocks() * u64::from(self.raw.agcount));
        tally.add(SpaceUse::Log, self.log_span().end - self.log_span().start);
        // What bulkstat will not tell stays among the other blocks.
        for (done, inode) in (0u64..).zip(self.inodes(0..u64::MAX).map_while(|inode| inode.ok())) {
            if done.is_multiple_of(REPORT_EVERY) {
                for_live::report(monitor, "reading inodes", done, done.max(inodes.saturating_sub(free)))?;
            }
            kind_of_whole(&inode).into_iter().for_each(|kind| tally.add(kind, inode.blocks));
        }
        Ok(())
    }

    /// No ioctl gives the alignments, but `mkfs.xfs` derives them from what the geometry has.
    fn chunk_shape(&self) -> ChunkShape {
        let (has, FsGeometry { blocksize, inodesize, .. }) = (|flag| self.raw.flags & flag != 0, self.raw);
        let blocks = (64 * inodesize / blocksize).max(1);
        let cluster = if has(FsGeometry::V5) { 32 * inodesize } else { 8192 } / blocksize;
        match (has(FsGeometry::SPARSE_INODES), has(FsGeometry::ALIGNED_INODES)) {
            (true, _) => ChunkShape { blocks, alignment: blocks, sparse_blocks: cluster },
            (false, true) => ChunkShape { blocks, alignment: cluster.max(1), sparse_blocks: 0 },
            (false, false) => ChunkShape { blocks, alignment: 1, sparse_blocks: 0 },
        }
    }
}

fn set_of(blocks: Range<u64>) -> Blocks {
    std::iter::once(blocks).collect()
}

/// What an inode's blocks count as, unless it is a regular file with a name.
fn kind_of_whole(inode: &InodeFacts) -> Option<SpaceUse> {
    match inode.file_type {
        _ if inode.nlink == 0 => Some(SpaceUse::Unlinked),
        FileType::Directory => Some(SpaceUse::Directories),
        FileType::Symlink => Some(SpaceUse::Symlinks),
        _ => None,
    }
}

/// Sorts the records of GETFSMAP into rows. They come in disk order, so a shared block is seen to repeat.
#[derive(Default)]
struct Files {
    inodes: InodeCache,
    /// The written data of all files, and of those that have a name. The difference is the unlinked ones' alone.
    written: Coverage,
    named: Coverage,
}

/// The number of blocks in some spans that come in order of their starts.
#[derive(Default)]
struct Coverage {
    blocks: u64,
    reached: u64,
}

impl Coverage {
    /// Returns how many of the blocks are new.
    fn add(&mut self, span: &Range<u64>) -> u64 {
        let new = span.end.saturating_sub(span.start.max(self.reached));
        (self.blocks, self.reached) = (self.blocks + new, self.reached.max(span.end));
        new
    }
}

impl Files {
    fn add(&mut self, mount: &Mount, record: &Record, tally: &mut SpaceTally) -> Result<()> {
        let kind = match record.owner {
            Some(Owner::Inode(ino)) => {
                match self
                    .inodes
                    .get(mount, ino)
                    .map_err(|cause| mount.refused("read the inodes of", cause))?
                {
                    Some(inode) => {
                        self.add_of_inode(&inode, record, mount.block_size(), tally);
                        return Ok(());
                    }
                    None => SpaceUse::MetadataFiles,
                }
            }
            Some(Owner::Fs) => SpaceUse::Headers,
            Some(Owner::Log) => SpaceUse::Log,
            Some(Owner::Ag) => SpaceUse::AgTrees,
            Some(Owner::Inobt) => SpaceUse::InodeTrees,
            Some(Owner::Inodes) => SpaceUse::Inodes,
            Some(Owner::Refc) => SpaceUse::RefcountTrees,
            Some(Owner::Cow) => SpaceUse::Cow,
            _ => SpaceUse::Other,
        };
        tally.add(kind, record.len());
        Ok(())
    }

    fn add_of_inode(&mut self, inode: &InodeFacts, record: &Record, block_size: u64, tally: &mut SpaceTally) {
        let (flags, len) = (record.flags, record.len());
        let is_data = inode.file_type == FileType::RegularFile && !(flags.attr || flags.bmbt);
        match kind_of_whole(inode) {
            Some(SpaceUse::Unlinked) if is_data => tally.repeats += len - self.written.add(&record.blocks),
            Some(SpaceUse::Unlinked) => tally.add(SpaceUse::Unlinked, len),
            _ if flags.bmbt => tally.add(SpaceUse::ExtentTrees, len),
            _ if flags.attr => tally.add(SpaceUse::Attributes, len),
            Some(kind) => tally.add(kind, len),
            None => {
                let within = inode.size.div_ceil(block_size).saturating_sub(record.offset).min(len);
                tally.add(SpaceUse::Preallocated, len - within);
                if flags.unwritten {
                    return tally.add(SpaceUse::Unwritten, within);
                }
                let blocks = record.blocks.start..record.blocks.start + within;
                tally.repeats += within - self.written.add(&blocks);
                self.named.add(&blocks);
            }
        }
    }

    fn finish(self, tally: &mut SpaceTally) {
        tally.add(SpaceUse::Data, self.named.blocks);
        tally.add(SpaceUse::Unlinked, self.written.blocks.saturating_sub(self.named.blocks));
    }
}
