//! The fields of the superblock that reading does not depend on.
//!
//! Opening has verified the geometry. `superblock_copies` checks the secondary superblocks.

use super::code::Code;
use super::findings::Findings;
use crate::error::{Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::expect_bits;
use crate::format::features::{Feature, VERSION_MORE_BITS};
use crate::format::geometry::Geometry;
use crate::format::quota::KNOWN_QUOTA_FLAGS;
use crate::format::realtime_files::words_per_block;
use crate::format::superblock::Superblock;
use crate::fs::Filesystem;
use crate::trees::inodes::INODES_PER_CHUNK;

const VERSION_ALIGNED_INODES: u16 = 0x80;
pub(super) const VERSION_STRIPED: u16 = 0x100;
const VERSION_SHARED: u16 = 0x200;
const VERSION_LARGE_SECTORS: u16 = 0x800;
pub(super) const VERSION_REQUIRED_ON_V5: u16 = 0xb4a0;
pub(super) const FEATURES2_REQUIRED_ON_V5: u32 = 0x18a;
const FEATURES2_KNOWN_ON_V4: u32 = 0x28a;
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
    for rule in [features, inode_alignment, log_sectors, realtime_sizes] {
        findings.expect(Code::BadSuperblock, place, rule(geometry));
    }
    findings.expect(Code::BadSuperblock, place, settings(sb));
    if ag.0 == 0 {
        findings.expect_eq(Code::BadSuperblock, place, "mark of an unfinished mkfs", 0, sb.inprogress);
    }
    if geometry.is_v5() {
        findings.written_at(sb.lsn.get(), place);
    }
    if geometry.has(Feature::NeedsRepair) {
        findings.say(Code::NeedsRepair, place, "a repair or an upgrade was interrupted");
    }
    let lacks_quota_files =
        [sb.uquotino, sb.gquotino, sb.pquotino].iter().all(|ino| matches!(ino.get(), 0 | u64::MAX));
    if ag.0 == 0 && geometry.has(Feature::Quota) && !geometry.has(Feature::Metadir) && lacks_quota_files {
        findings.say(Code::StrayField, place, "it has the bit for quotas, and names no quota file");
    }
    if let unknown @ 1.. = geometry.features.unknown_read_only {
        let message =
            format_args!("whatever the unknown read-only feature {unknown:#x} adds was not checked");
        findings.say(Code::NotChecked, place, message);
    }
}

fn features(geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    let (version, features2) = (sb.versionnum.get(), sb.features2.get() | sb.bad_features2.get());
    expect_bits("version bits", VERSION_SHARED, 0, version)?;
    if geometry.sector_size > 512 {
        expect_bits("version bits", VERSION_LARGE_SECTORS, VERSION_LARGE_SECTORS, version)?;
    }
    if features2 != 0 {
        expect_bits("version bits", VERSION_MORE_BITS, VERSION_MORE_BITS, version)?;
    }
    if !geometry.is_v5() {
        return expect_bits("features2", !FEATURES2_KNOWN_ON_V4, 0, features2);
    }
    expect_bits("version bits", VERSION_REQUIRED_ON_V5, VERSION_REQUIRED_ON_V5, version)?;
    expect_bits("features2", FEATURES2_REQUIRED_ON_V5, FEATURES2_REQUIRED_ON_V5, sb.features2.get())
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

fn stripes(sb: &Superblock) -> Result<()> {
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

/// What may differ from one superblock to another, and must make sense in each.
pub(super) fn settings(sb: &Superblock) -> Result<()> {
    stripes(sb)?;
    expect_within("percentage of space for inodes", 0, 100, sb.imax_pct)?;
    expect_eq("flags", 0, sb.flags)?;
    expect_eq("version of sharing", 0, sb.shared_vn)?;
    expect_bits("quota flags", !KNOWN_QUOTA_FLAGS, 0, sb.qflags.get())
}
