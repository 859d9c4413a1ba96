//! Scanning blocks that nothing points at, such as free space, for old inodes and directory data blocks.

use std::ops::Range;

use super::seen_names::SeenNames;
use crate::addr::{AgInode, Ino};
use crate::device::{read_at, written_ranges};
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::Dinode;
use crate::format::stale_entries::entry_block_owner;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::range_set::RangeSet;
use crate::trees::free_space::FreeExtent;

const BYTES_PER_READ: u64 = 1 << 20;

/// An inode that a scan found, free or not.
pub(crate) struct ScannedInode {
    pub ino: Ino,
    pub in_use: bool,
}

/// The free blocks of the data device, as far as its trees can be read.
pub(crate) fn free_space(fs: &Filesystem) -> Vec<Range<u64>> {
    let mut free = Vec::new();
    for ag in fs.ags() {
        let span = |extent: FreeExtent| {
            let start = fs.geometry().linear(ag.number(), extent.start);
            start..start + u64::from(extent.len)
        };
        free.extend(ag.bno().into_iter().flat_map(|tree| tree.scan()).map_while(Result::ok).map(span));
    }
    free
}

/// The inodes in `blocks` of the data device. The entries in those that belonged to a directory go to `seen_names`.
pub(crate) fn scan_blocks(
    fs: &Filesystem,
    blocks: &RangeSet,
    seen_names: &mut SeenNames,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<ScannedInode>> {
    let (geometry, device) = (fs.geometry(), &*fs.volume.device);
    let (log, size) = (geometry.block_log, geometry.block_size as usize);
    let written = written_ranges(&*fs.on_disk().volume.device, geometry.bytes());
    let mut reads = Vec::new();
    for range in blocks.within(0..geometry.blocks) {
        for bytes in written.within(range.start << log..range.end << log) {
            let (step, end) = (BYTES_PER_READ >> log, bytes.end.div_ceil(1 << log));
            reads.extend((bytes.start >> log..end).step_by(step as usize).map(|at| at..end.min(at + step)));
        }
    }
    let work = |(inodes, directories, buffer): &mut (Vec<ScannedInode>, Vec<(u64, Ino)>, Vec<u8>),
                unit: usize| {
        let blocks = reads[unit].clone();
        buffer.resize((blocks.end - blocks.start) as usize * size, 0);
        let is_whole = read_at(device, buffer, blocks.start << log).is_ok();
        for (block, bytes) in blocks.zip(buffer.chunks_mut(size)) {
            if is_whole || read_at(device, bytes, block << log).is_ok() {
                find_inodes(block, bytes, geometry, inodes);
                let owner = entry_block_owner(bytes, geometry);
                directories
                    .extend(owner.and_then(|owner| owner.or_else(|| dot(bytes))).map(|dir| (block, dir)));
            }
        }
    };
    let mut found = Vec::new();
    for (inodes, directories, _) in
        fs.thread_pool(monitor).fold("scanning blocks", reads.len(), Default::default, work)?
    {
        found.extend(inodes);
        directories.into_iter().for_each(|(block, dir)| _ = seen_names.read_block(fs, block, dir));
    }
    found.sort_unstable_by_key(|scanned| scanned.ino);
    found.dedup_by_key(|scanned| scanned.ino);
    Ok(found)
}

/// Finds the inodes in a block. A v5 inode records its own number; a v4 one can only be judged by its magic
/// and version.
fn find_inodes(block: u64, bytes: &[u8], geometry: &Geometry, inodes: &mut Vec<ScannedInode>) {
    let (ag, block) = geometry.split_linear(block);
    let slots = bytes.chunks(geometry.inode_size as usize).zip(0..);
    for (slot, index) in slots.filter(|(slot, _)| slot.starts_with(b"IN")) {
        let ino = geometry.ino(ag, AgInode((block.0 << geometry.inodes_per_block_log) + index));
        if let Ok(core) = Dinode::decode(slot, ino, geometry) {
            inodes.push(ScannedInode { ino, in_use: !core.is_free() && core.shape(geometry).is_ok() });
        }
    }
}

/// The directory that a v4 block names as `.`, which only a first block does.
fn dot(block: &[u8]) -> Option<Ino> {
    let (number, name) = block.get(16..26)?.split_first_chunk()?;
    (name == b"\x01.").then(|| Ino(u64::from_be_bytes(*number)))
}
