//! The fields of the superblock that reading does not depend on, and its copies.

use std::mem::offset_of;

use super::code::Code;
use super::findings::Findings;
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{expect_magic, view};
use crate::format::checksum;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::quota::KNOWN_QUOTA_FLAGS;
use crate::format::realtime_files::words_per_block;
use crate::format::superblock::{CHECKSUM_AT, MAGIC, Superblock};
use crate::format::uuid::Uuid;
use crate::fs::{Ag, Filesystem};
use crate::trees::inodes::INODES_PER_CHUNK;

const VERSION_ALIGNED_INODES: u16 = 0x80;
const VERSION_STRIPED: u16 = 0x100;
const VERSION_SHARED: u16 = 0x200;
const VERSION_LARGE_SECTORS: u16 = 0x800;
/// Attributes, 32-bit link counts, quotas and stripes are switched on in the primary alone.
const VERSION_SET_BY_MOUNTS: u16 = 0x10 | 0x20 | 0x40 | VERSION_STRIPED | 0x8000;
const VERSION_REQUIRED_ON_V5: u16 = 0xb4a0;
const FEATURES2_REQUIRED_ON_V5: u32 = 0x18a;
const FEATURES2_KNOWN_ON_V4: u32 = 0x28a;
const INCOMPAT_NEEDS_REPAIR: u32 = 0x10;
const FLAG_READ_ONLY: u8 = 0x1;
const MAX_LOG_STRIPE: u32 = 256 << 10;

/// The blocks that every inode chunk starts at a multiple of.
pub(super) fn chunk_alignment(geometry: &Geometry) -> u32 {
    let sb = &geometry.superblock;
    let is_aligned = sb.versionnum.get() & VERSION_ALIGNED_INODES != 0;
    if is_aligned && inode_alignment(geometry).is_ok() { sb.inoalignmt.get().max(1) } else { 1 }
}

/// Checks the superblock that the filesystem was opened by.
pub(super) fn check_fields(fs: &Filesystem, findings: &mut Findings) {
    let (geometry, ag) = (fs.geometry(), fs.origin().superblock_ag);
    let place = Place::of(Structure::Superblock).in_ag(ag);
    let sb = &geometry.superblock;
    for rule in [features, inode_alignment, stripes, log_sectors, realtime_sizes, settings] {
        findings.expect(Code::BadSuperblock, place, rule(geometry));
    }
    if ag.0 == 0 {
        findings.expect_eq(Code::BadSuperblock, place, "mark of an unfinished mkfs", 0, sb.inprogress);
    }
    if geometry.is_v5() {
        findings.written_at(sb.lsn.get(), place);
    }
    if geometry.has(Feature::NeedsRepair) {
        findings.say(Code::NeedsRepair, place, "a repair or an upgrade was interrupted");
    }
    let (first, second) = (sb.features2.get(), sb.bad_features2.get());
    if first != second {
        let error = Error::damaged("second copy of features2", hex(first), hex(second));
        findings.add(Code::Features2Slot, error.at(place));
    }
    if let unknown @ 1.. = geometry.features.unknown_read_only {
        let message =
            format_args!("whatever the unknown read-only feature {unknown:#x} adds was not checked");
        findings.say(Code::NotChecked, place, message);
    }
}

fn hex(bits: impl std::fmt::LowerHex) -> String {
    format!("{bits:#x}")
}

/// Damage, unless the bits under `mask` are `expected`.
pub(super) fn expect_bits<T: Into<u64>>(what: &str, mask: T, expected: T, found: T) -> Result<()> {
    let (mask, expected, found) = (mask.into(), expected.into(), found.into());
    if found & mask == expected {
        return Ok(());
    }
    Err(Error::damaged(what, hex(found & !mask | expected), hex(found)))
}

fn features(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (version, features2) = (sb.versionnum.get(), sb.features2.get() | sb.bad_features2.get());
    expect_bits("version bits", VERSION_SHARED, 0, version)?;
    if geometry.sector_size > 512 {
        expect_bits("version bits", VERSION_LARGE_SECTORS, VERSION_LARGE_SECTORS, version)?;
    }
    if !geometry.is_v5() {
        return expect_bits("features2", !FEATURES2_KNOWN_ON_V4, 0, features2);
    }
    expect_bits("version bits", VERSION_REQUIRED_ON_V5, VERSION_REQUIRED_ON_V5, version)?;
    expect_bits("features2", FEATURES2_REQUIRED_ON_V5, FEATURES2_REQUIRED_ON_V5, features2)
}

/// Chunks are aligned to the cluster that inodes are read in; with sparse chunks, to their own size.
fn inode_alignment(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (alignment, sparse_alignment) = (sb.inoalignmt.get(), sb.spino_align.get());
    let chunk = (INODES_PER_CHUNK * geometry.inode_size) >> geometry.block_log;
    let cluster_bytes = if geometry.is_v5() { 32 * geometry.inode_size } else { 8192 };
    let cluster = cluster_bytes >> geometry.block_log;
    if geometry.has(Feature::SparseInodes) {
        expect_eq("alignment of inode chunks", chunk, alignment)?;
        return expect_eq("alignment of sparse inode chunks", cluster, sparse_alignment);
    }
    if geometry.is_v5() {
        expect_eq("alignment of sparse inode chunks", 0, sparse_alignment)?;
    }
    match sb.versionnum.get() & VERSION_ALIGNED_INODES {
        0 => expect_eq("alignment of inode chunks", 0, alignment),
        // The first v5 filesystems kept the smaller cluster of v4.
        _ if alignment == 8192 >> geometry.block_log => Ok(()),
        _ => expect_eq("alignment of inode chunks", cluster, alignment),
    }
}

fn stripes(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (unit, width) = (sb.unit.get(), sb.width.get());
    if sb.versionnum.get() & VERSION_STRIPED == 0 {
        return expect_eq("stripe unit", 0, unit).and(expect_eq("stripe width", 0, width));
    }
    expect_within("stripe unit", 1, width.max(1), unit)?;
    expect_eq("stripe width", width.max(1).checked_next_multiple_of(unit).unwrap_or(unit), width)
}

fn log_sectors(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (size, log, stripe) = (u32::from(sb.logsectsize.get()), sb.logsectlog, sb.logsunit.get());
    if sb.versionnum.get() & VERSION_LARGE_SECTORS == 0 {
        expect_eq("log2 of the log's sector size", 0, log)?;
        expect_eq("sector size of the log", 0, size)?;
    } else {
        expect_within("log2 of the log's sector size", 9, geometry.block_log.min(15), log.into())?;
        expect_eq("sector size of the log", 1 << log, size)?;
    }
    expect_within("stripe unit of the log", 0, MAX_LOG_STRIPE, stripe)?;
    // 0 and 1 both stand for none.
    if stripe > 1 {
        expect_eq("stripe unit of the log", stripe.next_multiple_of(geometry.block_size), stripe)?;
    }
    Ok(())
}

fn realtime_sizes(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (fewest, most) = ((4096 >> geometry.block_log).max(1), (1 << 30) >> geometry.block_log);
    expect_within("blocks in a realtime extent", fewest, most, sb.rextsize.get())?;
    if geometry.realtime_blocks == 0 {
        expect_eq("realtime extents", 0, sb.rextents.get())?;
        expect_eq("free realtime extents", 0, sb.frextents.get())?;
    }
    if geometry.has(Feature::Zoned) {
        return expect_eq("blocks in the realtime bitmap", 0, sb.rbmblocks.get());
    }
    let in_groups = geometry.has(Feature::Metadir) && geometry.realtime_blocks > 0;
    let extents = if in_groups { sb.rgextents.get().into() } else { sb.rextents.get() };
    let bitmap_blocks = extents.div_ceil(words_per_block(geometry) * u64::from(u32::BITS));
    expect_eq("blocks in the realtime bitmap", bitmap_blocks, sb.rbmblocks.get().into())?;
    // Until 2023, mkfs took the logarithm of the lower 32 bits alone.
    match u32::try_from(extents) {
        Ok(extents) if !geometry.has(Feature::Metadir) => {
            expect_eq("log2 of the realtime extents", extents.max(1).ilog2(), sb.rextslog.into())
        }
        _ => Ok(()),
    }
}

fn settings(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    expect_within("percentage of space for inodes", 0, 100, sb.imax_pct)?;
    expect_bits("flags", !FLAG_READ_ONLY, 0, sb.flags)?;
    expect_eq("version of sharing", 0, sb.shared_vn)?;
    expect_bits("quota flags", !KNOWN_QUOTA_FLAGS, 0, sb.qflags.get())
}

/// Checks the superblock at the start of `ag` against the one in use.
pub(super) fn check_copy(fs: &Filesystem, ag: Ag<'_>, findings: &mut Findings) {
    let geometry = fs.geometry();
    let decode = |sector: &[u8]| {
        let copy: Superblock = *view(sector, 0)?;
        expect_magic(MAGIC, copy.magicnum.get())?;
        if geometry.is_v5() {
            checksum::verify(sector, CHECKSUM_AT)?;
            let has_groups = geometry.has(Feature::Metadir);
            let end = if has_groups { size_of::<Superblock>() } else { offset_of!(Superblock, metadirino) };
            let junk = sector[end..].iter().filter(|&&byte| byte != 0).count();
            expect_eq("bytes that are set after the last field", 0, junk)?;
        }
        // A primary that was passed over has its reason to tell.
        if ag.number().0 == 0 && fs.origin().superblock_ag.0 != 0 {
            Geometry::decode(sector)?;
        }
        Ok(copy)
    };
    if let Some(copy) = findings.tolerate(ag.header(Structure::Superblock, 0, decode)) {
        let place = Place::of(Structure::Superblock).in_ag(ag.number());
        findings.expect(Code::SuperblockCopy, place, same_shape(geometry, &copy));
    }
}

/// Counters, inode numbers and what a mount can change are left out: a copy need not keep up with them.
fn same_shape(geometry: &Geometry, copy: &Superblock) -> Result<()> {
    let sb = &geometry.superblock;
    macro_rules! same {
        ($($field:ident)*) => { $(expect_eq(stringify!($field), sb.$field, copy.$field)?;)* };
    }
    expect_eq("uuid", geometry.uuid, Uuid(copy.uuid))?;
    same!(blocksize dblocks rblocks rextents logstart rextsize agblocks agcount rbmblocks logblocks);
    same!(sectsize inodesize inopblock blocklog sectlog inodelog inopblog agblklog rextslog);
    same!(inoalignmt dirblklog logsectlog logsectsize shared_vn);
    let mask = !VERSION_SET_BY_MOUNTS;
    expect_bits("versionnum", mask, sb.versionnum.get() & mask, copy.versionnum.get())?;
    if geometry.is_v5() {
        same!(features_compat features_ro_compat spino_align);
        let (mask, incompat) = (!INCOMPAT_NEEDS_REPAIR, sb.features_incompat.get());
        expect_bits("features_incompat", mask, incompat & mask, copy.features_incompat.get())?;
    }
    if geometry.has(Feature::MetaUuid) {
        expect_eq("meta_uuid", geometry.meta_uuid, Uuid(copy.meta_uuid))?;
    }
    if geometry.has(Feature::Metadir) {
        same!(rgcount rgextents rgblklog rtstart);
    }
    Ok(())
}
