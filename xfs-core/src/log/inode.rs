//! Replaying inode items, which carry an inode's core and each changed fork whole, and icreate items, which
//! stand for a newly initialised inode chunk.
//!
//! An inode item is skipped if the inode on disk is newer: by `di_lsn` on v5, by `di_flushiter` on v4.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use super::block_state::BadChecksums;
use super::item::Item;
use super::replay::Replay;
use crate::addr::{AgBlock, AgInode, AgNumber, Ino};
use crate::error::{Error, Result, expect_eq, expect_within};
use crate::format::bytes::{BASIC_BLOCK, Be32, expect_magic, put, view};
use crate::format::checksum;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::{self, Dinode, Fork};
use crate::format::log::{
    IcreateFormat, InodeFormat, decode_logged_core, flush_count, logged_core_size, write_logged_root,
};

const MAGIC: u16 = u16::from_be_bytes(*b"IN");
const INODES_PER_CHUNK: u32 = 64;

impl Replay<'_> {
    pub(super) fn apply_inode(&mut self, item: Item<'_>) -> Result<()> {
        let format = InodeFormat::decode(item.format())?;
        let ino = Ino(format.location.ino.get());
        self.apply_to_inode(item, format, ino).map_err(|error| error.concerning(format_args!("inode {ino}")))
    }

    fn apply_to_inode(&mut self, item: Item<'_>, format: InodeFormat<'_>, ino: Ino) -> Result<()> {
        let (geometry, location, lsn) = (self.geometry, format.location, self.lsn);
        let buffer = (location.blkno.get(), location.len.get());
        if self.is_cancelled(buffer) {
            return Ok(());
        }
        let (cluster, byte) = (self.claim(buffer)?, byte_of(ino, geometry));
        expect_eq("first byte", byte, cluster.start + u64::from(location.boffset.get()))?;
        expect_within(
            "last byte",
            cluster.start,
            cluster.end - 1,
            byte + u64::from(geometry.inode_size) - 1,
        )?;
        let mut core = decode_logged_core(item.region(1)?, geometry.is_v5())?;
        expect_magic(MAGIC, core.magic.get())?;

        if geometry.is_v5() && format.fields & (InodeFormat::DATA_OWNER | InodeFormat::ATTR_OWNER) != 0 {
            self.new_owners.insert(ino, byte);
        }
        if geometry.dir_blocks > 1 && FileType::from_mode(core.mode.get()) == Some(FileType::Dir) {
            self.fragments.directories.insert(ino);
        }
        let bytes = self.overlay.bytes_mut(byte, geometry.inode_size as usize)?;
        let on_disk: &Dinode = view(bytes, 0)?;
        if geometry.is_v5() {
            // An equal number may be that of another transaction that starts in the same record.
            if (lsn.0 + 1..u64::MAX).contains(&on_disk.lsn.get()) && on_disk.magic.get() == MAGIC {
                return Ok(());
            }
            expect_eq("version", 3, core.version)?;
            expect_eq("own number", ino.0, core.ino.get())?;
            core.lsn.set(lsn.0);
        } else {
            if is_flushed_since(on_disk, &core) && on_disk.magic.get() == MAGIC {
                return Ok(());
            }
            expect_within("version", 1, 2, core.version)?;
            core.big_nextents.set(0);
        }
        // `di_next_unlinked` is logged through buffer items, and the logged core's copy may be stale.
        core.next_unlinked = on_disk.next_unlinked;
        inspect_inode(bytes, byte, geometry.is_v5(), &mut self.bad_checksums)?;
        write_inode(bytes, &core, item, format, geometry)
    }

    /// Writes a chunk of free inodes. Whatever has happened to them since is later in the log.
    pub(super) fn create_inodes(&mut self, item: Item<'_>) -> Result<()> {
        let (geometry, format) = (self.geometry, view::<IcreateFormat>(item.format(), 0)?);
        let (ag, block) = (AgNumber(format.ag.get()), AgBlock(format.agbno.get()));
        let (count, blocks) = (format.count.get(), format.length.get());
        expect_eq("version of the filesystem", 5, geometry.version)?;
        expect_eq("size of an inode", geometry.inode_size, format.isize.get())?;
        let chunk_blocks = (INODES_PER_CHUNK >> geometry.inodes_per_block_log).max(1);
        let is_sparse =
            geometry.has(Feature::SparseInodes) && blocks == geometry.superblock.spino_align.get();
        expect_within("blocks", if is_sparse { 1 } else { chunk_blocks }, chunk_blocks, blocks)?;
        expect_eq("number of inodes", blocks << geometry.inodes_per_block_log, count)?;
        expect_within("AG", 0, 1 << 20, ag.0)?;
        expect_within(
            "first block",
            geometry.header_blocks,
            geometry.ag_blocks.saturating_sub(blocks),
            block.0,
        )?;

        let (daddr, sectors) = (geometry.daddr(ag, block), count * geometry.inode_size / BASIC_BLOCK as u32);
        let cluster = cluster_bytes(geometry) / BASIC_BLOCK as u32;
        if (0..sectors / cluster)
            .any(|index| self.is_cancelled((daddr + u64::from(index * cluster), cluster)))
        {
            return Ok(());
        }
        let bytes = self.claim((daddr, sectors))?;
        let mut core = Dinode {
            magic: MAGIC.into(),
            version: 3,
            generation: format.generation,
            next_unlinked: u32::MAX.into(),
            uuid: geometry.meta_uuid.0,
            ..Dinode::new_zeroed()
        };
        self.scratch.clear();
        self.scratch.resize((bytes.end - bytes.start) as usize, 0);
        for (slot, index) in self.scratch.chunks_mut(geometry.inode_size as usize).zip(0..) {
            core.ino.set(geometry.ino(ag, AgInode((block.0 << geometry.inodes_per_block_log) + index)).0);
            put(slot, 0, &core);
            checksum::seal(slot, inode::CHECKSUM_AT);
        }
        self.overlay.write(bytes.start, &self.scratch)
    }
}

/// Checks the inode at `byte` before the caller changes it. A wrong checksum is counted, since the caller's
/// new one will hide it.
pub(super) fn inspect_inode(
    bytes: &[u8],
    byte: u64,
    is_v5: bool,
    bad_checksums: &mut BadChecksums,
) -> Result<()> {
    expect_magic(MAGIC, view::<Dinode>(bytes, 0)?.magic.get())
        .map_err(|error| error.concerning(format_args!("on disk, at byte {byte}")))?;
    if is_v5 && checksum::verify(bytes, inode::CHECKSUM_AT).is_err() {
        bad_checksums.note(byte);
    }
    Ok(())
}

/// Lays the logged core and forks over the inode in `bytes`.
pub(crate) fn write_inode(
    bytes: &mut [u8],
    core: &Dinode,
    item: Item<'_>,
    format: InodeFormat<'_>,
    geometry: &Geometry,
) -> Result<()> {
    let is_v5 = geometry.is_v5();
    let core_size = if is_v5 { size_of::<Dinode>() } else { offset_of!(Dinode, crc) };
    expect_within("length of the core", logged_core_size(is_v5), core_size, item.region(1)?.len())?;
    expect_within(
        "offset of the attribute fork",
        0,
        bytes.len() - core_size - 1,
        usize::from(core.forkoff) * 8,
    )?;
    bytes[..core_size].copy_from_slice(&core.as_bytes()[..core_size]);
    if format.fields & InodeFormat::DEVICE != 0 {
        put(bytes, core_size, &Be32::new(format.location.rdev.get()));
    }
    let mut regions = item.regions().skip(2);
    let forks = [
        (Fork::Data, InodeFormat::DATA_FORK, InodeFormat::DATA_ROOT),
        (Fork::Attr, InodeFormat::ATTR_FORK, InodeFormat::ATTR_ROOT),
    ];
    for (fork, any_form, root) in forks.into_iter().filter(|fork| format.fields & fork.1 != 0) {
        expect_eq("forms of one fork", 1, (format.fields & any_form).count_ones())?;
        let logged = regions.next().ok_or_else(|| Error::damaged("regions", "one for each fork", "fewer"))?;
        let fork = &mut bytes[core.fork_range(fork, geometry)];
        if format.fields & root != 0 {
            write_logged_root(logged, fork, is_v5)?;
        } else {
            // Some kernels pad a region to eight bytes, past the end of a v4 inode's last fork.
            expect_within("length of a fork", 0, fork.len().next_multiple_of(8), logged.len())?;
            let len = logged.len().min(fork.len());
            fork[..len].copy_from_slice(&logged[..len]);
        }
    }
    expect_eq("regions after those of the forks", 0, regions.count())?;
    if is_v5 {
        checksum::seal(bytes, inode::CHECKSUM_AT);
    }
    Ok(())
}

/// Whether a v4 inode was written after `logged` was, going by a counter that wraps.
fn is_flushed_since(on_disk: &Dinode, logged: &Dinode) -> bool {
    let (on_disk, logged) = (flush_count(on_disk), flush_count(logged));
    logged < on_disk && !(on_disk == u16::MAX && logged < u16::MAX / 2)
}

/// Where an inode lies, even in an AG that the log is yet to add.
fn byte_of(ino: Ino, geometry: &Geometry) -> u64 {
    let bits = geometry.ag_block_bits + geometry.inodes_per_block_log;
    let ag = (ino.0 >> bits).saturating_mul(u64::from(geometry.ag_blocks) << geometry.block_log);
    ag.saturating_add((ino.0 & ((1 << bits) - 1)) * u64::from(geometry.inode_size))
}

/// The size of the buffers through which the kernel reads, writes and cancels v5 inodes.
fn cluster_bytes(geometry: &Geometry) -> u32 {
    const SMALLEST: u32 = 8192;
    let scaled = SMALLEST * (geometry.inode_size / 256);
    let is_aligned = geometry.superblock.inoalignmt.get() >= scaled >> geometry.block_log;
    (if is_aligned { scaled } else { SMALLEST }).max(geometry.block_size)
}
