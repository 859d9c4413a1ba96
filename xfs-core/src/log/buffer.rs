//! Replaying buffer items, which carry the changed 128-byte chunks of a metadata block.
//!
//! The kernel sets a block's checksum and LSN when it writes the block back, so the log never holds the right
//! ones. They are set here once for each block, after the last transaction.

use std::mem::offset_of;
use std::ops::Range;

use super::block_state::BufferState;
use super::cancelled::BufferId;
use super::inode::inspect_inode;
use super::item::Item;
use super::replay::Replay;
use super::ring::Lsn;
use crate::device::read_at;
use crate::error::{Error, Result, expect_eq, expect_within};
use crate::format::bytes::{BASIC_BLOCK, view};
use crate::format::checksum;
use crate::format::features::Feature;
use crate::format::inode::{self, Dinode};
use crate::format::log::{BlockHeader, BufferContent, BufferFormat};

impl Replay<'_> {
    pub(super) fn apply_buffer(&mut self, item: Item<'_>) -> Result<()> {
        let format: &BufferFormat = view(item.format(), 0)?;
        let buffer = (format.blkno.get(), format.len.get().into());
        if self.is_cancelled(buffer) || format.quota_types() & self.cancelled.quotas_off != 0 {
            return Ok(());
        }
        let bytes = self.claim(buffer)?;
        let len = (bytes.end - bytes.start) as usize;
        if format.is_unlinked_pointers() {
            return visit_regions(item, format, len, |at, region| self.set_unlinked(bytes.start, at, region));
        }
        let has_header = self.geometry.is_v5()
            && match format.content() {
                BufferContent::Inodes | BufferContent::Dquots => false,
                BufferContent::RealtimeWords => self.geometry.has(Feature::Metadir),
                BufferContent::Directory | BufferContent::Other => true,
            };
        let is_fragment =
            format.content() == BufferContent::Directory && len < self.geometry.dir_block_size();
        let state = if has_header { Some(self.state_of(buffer, bytes.clone(), is_fragment)?) } else { None };
        if matches!(state, Some(BufferState::OnDisk { lsn, .. }) if lsn >= Some(self.lsn)) {
            return visit_regions(item, format, len, |_, _| Ok(()));
        }
        visit_regions(item, format, len, |at, region| self.overlay.write(bytes.start + at as u64, region))?;
        self.has_logged_superblock |= bytes.start == 0;
        if let Some(BufferState::OnDisk { wrong_checksum, .. }) = state {
            if is_fragment {
                self.fragments.starts.insert(bytes.start);
            }
            // If the item replaced the checksum, the block was put to a new use and its old contents do not
            // matter.
            if let Some((at, checksum)) = wrong_checksum
                && *self.overlay.bytes_mut(bytes.start + u64::from(at), checksum.len())? == checksum
            {
                self.bad_checksums.note(bytes.start);
            }
        }
        Ok(())
    }

    /// Returns a block's state before the current item. Unless the block on disk already includes this
    /// transaction, it is recorded as changed by it.
    fn state_of(&mut self, buffer: BufferId, bytes: Range<u64>, is_fragment: bool) -> Result<BufferState> {
        let lsn = self.lsn;
        let advance = |state: &mut BufferState| match *state {
            BufferState::OnDisk { lsn: written, .. } if written >= Some(lsn) => *state,
            _ => std::mem::replace(state, BufferState::Changed(lsn)),
        };
        if let Some(state) = self.buffers.get_mut(&buffer) {
            return Ok(advance(state));
        }
        let header = self.read_block(bytes)?;
        let on_disk = BufferState::OnDisk {
            lsn: header.and_then(|header| header.lsn(&self.scratch)).map(Lsn),
            wrong_checksum: header
                .filter(|_| !is_fragment)
                .and_then(|header| header.wrong_checksum(&self.scratch)),
        };
        Ok(advance(self.buffers.entry(buffer).or_insert(on_disk)))
    }

    /// Takes only `di_next_unlinked` from a region at byte `at` of a buffer of inodes.
    ///
    /// The rest of it is whatever the buffer held at the time, and may be older than the inode items.
    fn set_unlinked(&mut self, buffer: u64, at: usize, region: &[u8]) -> Result<()> {
        const FIELD: usize = offset_of!(Dinode, next_unlinked);
        let inode_size = self.geometry.inode_size as usize;
        for start in (at.next_multiple_of(inode_size)..at + region.len()).step_by(inode_size) {
            let pointer = &region[start - at + FIELD..][..4];
            if pointer == [0; 4] {
                return Err(Error::damaged("next unlinked inode", "an inode or none", 0));
            }
            let (byte, is_v5) = (buffer + start as u64, self.geometry.is_v5());
            expect_eq("offset within an inode", 0, byte % inode_size as u64)?;
            let bytes = self.overlay.bytes_mut(byte, inode_size)?;
            inspect_inode(bytes, byte, is_v5, &mut self.bad_checksums)?;
            bytes[FIELD..][..4].copy_from_slice(pointer);
            if is_v5 {
                checksum::seal(bytes, inode::CHECKSUM_AT);
            }
        }
        Ok(())
    }

    /// Gives each changed block its LSN and checksum.
    ///
    /// One without a recognisable header was damaged on disk, and is left for its readers to refuse.
    pub(super) fn seal_buffers(&mut self) -> Result<()> {
        for (buffer, state) in std::mem::take(&mut self.buffers) {
            let BufferState::Changed(lsn) = state else { continue };
            let bytes = self.claim(buffer)?;
            if let Some(header) = self.read_block(bytes.clone())? {
                header.set_lsn(&mut self.scratch, lsn.0);
                header.seal(&mut self.scratch);
                self.overlay.write(bytes.start, &self.scratch[..BASIC_BLOCK as usize])?;
            }
        }
        Ok(())
    }

    /// Reads `bytes` into `scratch`, and recognises the block's header if it has one.
    pub(super) fn read_block(&mut self, bytes: Range<u64>) -> Result<Option<BlockHeader>> {
        self.scratch.resize((bytes.end - bytes.start) as usize, 0);
        read_at(&self.overlay, &mut self.scratch, bytes.start)?;
        Ok(BlockHeader::recognise(&self.scratch, self.geometry))
    }
}

/// Hands `visit` each region with its offset in the buffer, which has `len` bytes.
///
/// A run of chunks comes as several regions where the kernel's copy of the buffer was not contiguous.
pub(crate) fn visit_regions(
    item: Item<'_>,
    format: &BufferFormat,
    len: usize,
    mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut regions = item.regions().skip(1);
    for mut run in format.logged(item.format())? {
        expect_within("end of a logged range", 0, len, run.end)?;
        while !run.is_empty() {
            let region = regions.next().unwrap_or_default();
            expect_within("length of a region", BufferFormat::CHUNK, run.len(), region.len())?;
            expect_eq("bytes after a region's last whole chunk", 0, region.len() % BufferFormat::CHUNK)?;
            visit(run.start, region)?;
            run.start += region.len();
        }
    }
    expect_eq("regions that the bitmap does not account for", 0, regions.count())
}
