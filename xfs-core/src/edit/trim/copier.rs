//! Where the bytes that stay are written, and the copying of file data.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::addr::{BlockAddr, FileBlock, RtBlock};
use crate::device::OutputFile;
use crate::edit::copy::write_sparse;
use crate::error::{Error, Result, Structure};
use crate::format::checksum;
use crate::format::inode::Fork;
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;

/// The blocks that one page of the bitmap stands for, which are also one unit of work.
const PAGE_BLOCKS: u64 = 8192;
const WORD_BLOCKS: u64 = u64::BITS as u64;
/// Small enough to stay in the CPU's cache between its read and its write.
const CHUNK_BYTES: u64 = 256 << 10;

type Page = [u64; (PAGE_BLOCKS / WORD_BLOCKS) as usize];

/// Shared by all threads. Each byte is written with one value only, so their order does not matter.
pub(super) struct Copier<'a> {
    pub fs: &'a Filesystem,
    image: &'a OutputFile,
    realtime: Option<&'a OutputFile>,
    /// A bit for each block that is file data from end to end, by `Geometry::position`.
    ///
    /// They are copied last, in disk order, and once however many files share them.
    data_blocks: Mutex<BTreeMap<u64, Box<Page>>>,
    failure: OnceLock<Error>,
}

/// A copy of `bytes` with zeros outside of `ranges`, which decoding has shown to lie within it.
pub(super) fn only(bytes: &[u8], ranges: impl IntoIterator<Item = Range<usize>>) -> Vec<u8> {
    let mut kept = vec![0; bytes.len()];
    ranges.into_iter().for_each(|range| kept[range.clone()].copy_from_slice(&bytes[range]));
    kept
}

impl<'a> Copier<'a> {
    pub fn new(fs: &'a Filesystem, image: &'a OutputFile, realtime: Option<&'a OutputFile>) -> Self {
        Self { fs, image, realtime, data_blocks: Mutex::default(), failure: OnceLock::new() }
    }

    /// Runs one piece of parallel work, unless an earlier one has failed.
    pub fn attempt(&self, work: impl FnOnce() -> Result<()>) {
        if self.failure.get().is_none()
            && let Err(error) = work()
        {
            self.failure.get_or_init(|| error);
        }
    }

    /// The first failure of an [`attempt`](Self::attempt).
    pub fn outcome(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Gives a structure its checksum, if the filesystem has those.
    pub fn seal(&self, bytes: &mut [u8], checksum_at: usize) {
        if self.fs.geometry().is_v5() {
            checksum::seal(bytes, checksum_at);
        }
    }

    /// `offset` counts from the start of the filesystem.
    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        write_sparse(bytes, self.fs.origin().offset + offset, self.image)
    }

    /// The reverse of `Inode::read_metadata`, for blocks whose checksum belongs at `checksum_at`.
    pub fn write_metadata(
        &self,
        (inode, fork, mut offset): (&Inode<'_>, Fork, FileBlock),
        mut bytes: Vec<u8>,
        checksum_at: usize,
    ) -> Result<()> {
        self.seal(&mut bytes, checksum_at);
        let (geometry, mut rest) = (self.fs.geometry(), &bytes[..]);
        while !rest.is_empty() {
            let (ag, block, len) = inode.metadata_run(fork, offset, Structure::Inode)?;
            let (part, later) = rest.split_at(rest.len().min((len as usize) << geometry.block_log));
            self.write(geometry.byte_of(ag, block), part)?;
            (offset, rest) = (offset + len.into(), later);
        }
        Ok(())
    }

    /// Keeps the first `len` bytes from `start`.
    ///
    /// Of a last block, only the file's own part is copied. A longer file that shares the block adds the rest.
    pub fn keep_data(&self, start: BlockAddr, len: u64, buffer: &mut Vec<u8>) -> Result<()> {
        if self.place_of(start).is_none() {
            return Ok(());
        }
        let geometry = self.fs.geometry();
        let first = geometry.position(start);
        let end = first + (len >> geometry.block_log);
        if first < end {
            set_bits(&mut self.data_blocks.lock().unwrap_or_else(PoisonError::into_inner), first..end);
        }
        match len % u64::from(geometry.block_size) {
            0 => Ok(()),
            tail => self.copy_data(geometry.at_position(end), tail, buffer),
        }
    }

    /// Copies the whole blocks that [`keep_data`](Self::keep_data) was told of.
    pub fn copy_file_data(&self, monitor: &mut Monitor<'_>) -> Result<()> {
        let geometry = self.fs.geometry();
        if geometry.realtime.has_superblock {
            self.copy_data(BlockAddr::Realtime(RtBlock(0)), geometry.block_size.into(), &mut Vec::new())?;
        }
        let pages = std::mem::take(&mut *self.data_blocks.lock().unwrap_or_else(PoisonError::into_inner));
        let pages: Vec<(u64, Box<Page>)> = pages.into_iter().collect();
        let copy_page = |buffer: &mut Vec<u8>, unit: usize| {
            let (first, page) = (pages[unit].0 * PAGE_BLOCKS, &pages[unit].1);
            let is_set = |bit: u64| page[(bit / WORD_BLOCKS) as usize] >> (bit % WORD_BLOCKS) & 1 != 0;
            let mut bit = 0;
            while let Some(start) = (bit..PAGE_BLOCKS).find(|&bit| is_set(bit)) {
                // One read stays on one device.
                let room = geometry.blocks.checked_sub(first + start).filter(|&room| room > 0);
                let most = (CHUNK_BYTES >> geometry.block_log).min(room.unwrap_or(u64::MAX));
                let limit = PAGE_BLOCKS.min(start + most);
                bit = (start..limit).find(|&bit| !is_set(bit)).unwrap_or(limit);
                let len = (bit - start) << geometry.block_log;
                self.attempt(|| self.copy_data(geometry.at_position(first + start), len, buffer));
            }
        };
        self.fs.thread_pool(monitor).fold("copying file data", pages.len(), Vec::new, copy_page)?;
        self.outcome()
    }

    fn copy_data(&self, start: BlockAddr, len: u64, buffer: &mut Vec<u8>) -> Result<()> {
        let Some((output, offset)) = self.place_of(start) else { return Ok(()) };
        buffer.resize(len as usize, 0);
        self.fs.read_data(start, 0, buffer)?;
        write_sparse(buffer, offset, output)
    }

    /// The output and the byte for a block. `None` on a realtime device that is not copied.
    fn place_of(&self, block: BlockAddr) -> Option<(&OutputFile, u64)> {
        let (geometry, origin) = (self.fs.geometry(), self.fs.origin().offset);
        match (block, geometry.rt_start) {
            (BlockAddr::Data(ag, block), _) => Some((self.image, origin + geometry.byte_of(ag, block))),
            (BlockAddr::Realtime(block), Some(start)) => {
                Some((self.image, origin + ((start + block.0) << geometry.block_log)))
            }
            (BlockAddr::Realtime(block), None) => Some((self.realtime?, block.0 << geometry.block_log)),
        }
    }
}

fn set_bits(pages: &mut BTreeMap<u64, Box<Page>>, mut bits: Range<u64>) {
    while !bits.is_empty() {
        let page = pages.entry(bits.start / PAGE_BLOCKS).or_insert_with(|| Box::new([0; _]));
        for word in &mut page[(bits.start % PAGE_BLOCKS / WORD_BLOCKS) as usize..] {
            let skip = bits.start % WORD_BLOCKS;
            let count = (bits.end - bits.start).min(WORD_BLOCKS - skip);
            *word |= u64::MAX >> (WORD_BLOCKS - count) << skip;
            bits.start += count;
            if bits.is_empty() {
                break;
            }
        }
    }
}
