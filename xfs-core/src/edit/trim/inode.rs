//! Inodes, and what their forks lead to.

use std::borrow::Cow;
use std::mem::offset_of;
use std::ops::Range;

use zerocopy::{FromZeros, IntoBytes};

use super::btree::root_in_use;
use super::copier::Copier;
use crate::addr::FileBlock;
use crate::analysis::{InodeSlot, Slots, inode_chunks, scan_slots};
use crate::edit::file::byte_of_inode;
use crate::error::{Result, Structure};
use crate::format::attr::ShortformHeader;
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, view};
use crate::format::file_type::FileType;
use crate::format::inode::{self, Dinode, EXTENT_SIZE, Fork, ForkFormat};
use crate::format::realtime::GroupFile;
use crate::format::remote::{self, RemoteHeader};
use crate::fs::{ForkItem, Inode};
use crate::monitor::Monitor;
use crate::trees::extents::{Extent, Extents};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// Neighbouring inodes are written together, up to this many bytes.
const RUN_BYTES: usize = 256 << 10;

/// What one thread holds between two inodes.
#[derive(Default)]
struct Buffers {
    /// Inodes that are not written yet, and the byte of the filesystem at which they start.
    run: Vec<u8>,
    run_start: u64,
    data: Vec<u8>,
}

impl Copier<'_> {
    pub fn copy_inodes(&self, monitor: &mut Monitor<'_>) -> Result<()> {
        let chunks = inode_chunks(self.fs, monitor)?.complete()?;
        let copy =
            |buffers: &mut Buffers, slot: InodeSlot<'_>| self.attempt(|| self.copy_slot(slot, buffers));
        let threads = scan_slots(self.fs, &chunks, Slots::All, monitor, Buffers::default, copy)?;
        self.outcome()?;
        threads.iter().try_for_each(|buffers| self.write(buffers.run_start, &buffers.run))
    }

    fn copy_slot(&self, slot: InodeSlot<'_>, buffers: &mut Buffers) -> Result<()> {
        let (geometry, bytes) = (self.fs.geometry(), slot.bytes?);
        let offset = byte_of_inode(slot.ino, geometry);
        if offset != buffers.run_start + buffers.run.len() as u64 || buffers.run.len() >= RUN_BYTES {
            self.write(buffers.run_start, &buffers.run)?;
            buffers.run.clear();
            buffers.run_start = offset;
        }
        let at = buffers.run.len();
        buffers.run.resize(at + bytes.len(), 0);
        let kept = &mut buffers.run[at..];

        if slot.in_use {
            let inode = Inode::decode(self.fs, slot.ino, Cow::Borrowed(bytes))?;
            // This verifies the roots in the forks, whose counts are trusted below.
            self.copy_forks(&inode, &mut buffers.data)?;
            let core = 0..inode.core().fork_range(Fork::Data, geometry).start;
            let forks = [in_use(&inode, Fork::Data)?, in_use(&inode, Fork::Attr)?];
            for range in forks.into_iter().flatten().chain([core]) {
                kept[range.clone()].copy_from_slice(&bytes[range]);
            }
        } else {
            let blank = never_used(Dinode::decode(bytes, slot.ino, geometry)?);
            kept[..size_of::<Dinode>()].copy_from_slice(blank.as_bytes());
        }
        self.seal(kept, inode::CHECKSUM_AT);
        Ok(())
    }

    fn copy_forks(&self, inode: &Inode<'_>, buffer: &mut Vec<u8>) -> Result<()> {
        let file_type = inode.file_type();
        self.visit_extents(inode, Fork::Data, |extent| match file_type {
            FileType::File => self.keep_data(extent.start, self.bytes_in_use(inode, extent), buffer),
            _ => Ok(()),
        })?;
        self.visit_extents(inode, Fork::Attr, |_| Ok(()))?;
        match file_type {
            FileType::Dir if inode.local_data().is_none() => self.copy_directory(inode)?,
            FileType::Symlink if inode.local_data().is_none() => self.copy_target(inode, buffer)?,
            _ => {}
        }
        if inode.core().extent_count(Fork::Attr) > 0 { self.copy_attributes(inode) } else { Ok(()) }
    }

    /// Copies the blocks of a fork's tree, and hands its extents to `visit`.
    fn visit_extents(
        &self,
        inode: &Inode<'_>,
        fork: Fork,
        mut visit: impl FnMut(Extent) -> Result<()>,
    ) -> Result<()> {
        let mut copy = |item| match (item, inode.format(fork)) {
            (ForkItem::Extent(extent), _) => visit(extent),
            (ForkItem::TreeBlock(block), ForkFormat::MetaBtree) if holds_rmap(inode) => {
                self.copy_tree_block::<Rmap>(block, Pointers::Long)
            }
            (ForkItem::TreeBlock(block), ForkFormat::MetaBtree) => {
                self.copy_tree_block::<Refcount>(block, Pointers::Long)
            }
            (ForkItem::TreeBlock(block), _) => self.copy_tree_block::<Extents>(block, Pointers::Long),
        };
        let mut outcome = Ok(());
        inode.visit_fork_items(fork, |item| {
            if outcome.is_ok() {
                outcome = item.and_then(&mut copy);
            }
        });
        outcome
    }

    /// How many bytes of a regular file's extent a read can return.
    fn bytes_in_use(&self, inode: &Inode<'_>, extent: Extent) -> u64 {
        let block_log = self.fs.geometry().block_log;
        let len = u64::from(extent.len) << block_log;
        if inode.is_internal() {
            // A quota file has no size.
            len
        } else if extent.unwritten {
            0
        } else {
            len.min(inode.size().saturating_sub(extent.offset.0.saturating_mul(1 << block_log)))
        }
    }

    /// A symlink's target has one header for each extent.
    fn copy_target(&self, link: &Inode<'_>, buffer: &mut Vec<u8>) -> Result<()> {
        let (geometry, mut left) = (self.fs.geometry(), link.target()?.len());
        let header = remote::header_size(geometry);
        let allotted = left.div_ceil(geometry.block_size as usize - header) as u32;
        let mut done = 0;
        while left > 0 {
            let offset = FileBlock(done.into());
            let blocks = link.metadata_run(Fork::Data, offset, Structure::Symlink)?.2.min(allotted - done);
            link.read_metadata(Structure::Symlink, Fork::Data, (offset, blocks), buffer)?;
            let len = left.min(buffer.len() - header);
            buffer[header + len..].fill(0);
            self.write_metadata((link, Fork::Data, offset), buffer.clone(), offset_of!(RemoteHeader, crc))?;
            (done, left) = (done + blocks, left - len);
        }
        Ok(())
    }
}

fn holds_rmap(inode: &Inode<'_>) -> bool {
    inode.core().onlink.get() == GroupFile::Rmap as u16
}

/// The bytes of an inode that `fork` uses.
fn in_use(inode: &Inode<'_>, fork: Fork) -> Result<[Range<usize>; 2]> {
    let (bytes, first) = (inode.fork_bytes(fork), |len: usize| [0..len, 0..0]);
    let ranges = match (inode.format(fork), fork) {
        (ForkFormat::Device, _) => first(size_of::<Be32>()),
        (ForkFormat::Local, Fork::Data) => first(inode.size() as usize),
        (ForkFormat::Local, Fork::Attr) => first(view::<ShortformHeader>(bytes, 0)?.totsize.get().into()),
        (ForkFormat::Extents, _) => first(inode.core().extent_count(fork) as usize * EXTENT_SIZE),
        (ForkFormat::Btree, _) => root_in_use::<Extents>(bytes)?,
        (ForkFormat::MetaBtree, _) if holds_rmap(inode) => root_in_use::<Rmap>(bytes)?,
        (ForkFormat::MetaBtree, _) => root_in_use::<Refcount>(bytes)?,
    };
    let whole = inode.core().fork_range(fork, inode.geometry());
    Ok(ranges.map(|range| whole.start + range.start..whole.end.min(whole.start + range.end)))
}

/// A free inode as a new chunk has it. Its generation stays, so that an old NFS handle never becomes valid again.
fn never_used(old: &Dinode) -> Dinode {
    let mut blank = Dinode::new_zeroed();
    (blank.magic, blank.version, blank.generation) = (old.magic, old.version, old.generation);
    blank.next_unlinked.set(u32::MAX);
    if old.version >= 3 {
        (blank.ino, blank.uuid, blank.lsn) = (old.ino, old.uuid, old.lsn);
    }
    blank
}
