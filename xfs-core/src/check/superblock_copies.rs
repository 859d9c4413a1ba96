//! The superblock at the start of each AG, against the one in use.

use std::mem::offset_of;

use super::code::Code;
use super::findings::Findings;
use super::superblock::{self, FEATURES2_REQUIRED_ON_V5, VERSION_REQUIRED_ON_V5, VERSION_STRIPED};
use crate::addr::Ino;
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{expect_bits, expect_magic, view};
use crate::format::checksum;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::superblock::{CHECKSUM_AT, MAGIC, Superblock};
use crate::format::uuid::Uuid;
use crate::fs::{Ag, Filesystem};

/// Attributes, 32-bit link counts, quotas, stripes and `features2` are switched on in the primary alone.
const VERSION_SET_BY_MOUNTS: u16 = 0x10 | 0x20 | 0x40 | VERSION_STRIPED | 0x8000;
/// So are the second attribute format and 32-bit project IDs.
const FEATURES2_SET_BY_MOUNTS: u32 = 0x8 | 0x80;
const INCOMPAT_NEEDS_REPAIR: u32 = 0x10;

/// Checks the superblock of `ag`, and returns how its geometry or features differ from those in use.
pub(super) fn check(fs: &Filesystem, ag: Ag<'_>, findings: &mut Findings) -> Option<Error> {
    let (geometry, place) = (fs.geometry(), Place::of(Structure::Superblock).in_ag(ag.number()));
    let outcome = ag.header(Structure::Superblock, 0, |sector| {
        let copy: &Superblock = view(sector, 0)?;
        expect_magic(MAGIC, copy.magicnum.get())?;
        if geometry.is_v5() {
            checksum::verify(sector, CHECKSUM_AT)?;
        }
        findings.expect(Code::StrayField, place, unused_fields(sector, geometry));
        if geometry.has(Feature::Metadir) {
            findings.expect(Code::BadSuperblock, place, replaced_by_metadir(copy));
        }
        let mirrored =
            expect_bits("second copy of features2", u32::MAX, copy.features2.get(), copy.bad_features2.get());
        findings.expect(Code::UnusedField, place, mirrored);
        match ag.number() {
            in_use if in_use == fs.origin().superblock_ag => return Ok(None),
            // If opening rejected the primary, the reason is reported here.
            primary if primary.0 == 0 => drop(Geometry::decode(sector)?),
            _ if fs.origin().superblock_ag.0 == 0 => match stray_in_copy(copy, geometry) {
                Ok(()) => findings.expect(Code::UnusedField, place, stale_fields(copy, geometry)),
                Err(error) => findings.add(Code::StrayField, error.at(place)),
            },
            _ => {}
        }
        match same_shape(geometry, copy) {
            Ok(()) => superblock::settings(copy).map(|()| None),
            Err(difference) => Ok(Some(difference.at(place))),
        }
    });
    findings.tolerate(outcome).flatten()
}

/// Reports the `differences` of the copies. If all of several have the same, the primary is taken to be wrong.
pub(super) fn report(fs: &Filesystem, differences: Vec<&Error>, findings: &mut Findings) {
    let says = |error: &'_ Error| {
        (error.what().to_owned(), error.expected_and_found().map(|both| both.1.to_owned()))
    };
    let is_unanimous = differences.len() + 1 == fs.geometry().ag_count as usize
        && differences.windows(2).all(|pair| says(pair[0]) == says(pair[1]));
    if let [first, _, ..] = differences[..]
        && is_unanimous
        && let Some((in_use, elsewhere)) = first.expected_and_found()
    {
        let error =
            Error::damaged(format_args!("{}, by all other superblocks", first.what()), elsewhere, in_use);
        let place = Place::of(Structure::Superblock).in_ag(fs.origin().superblock_ag);
        return findings.add(Code::SuperblockCopy, error.at(place));
    }
    differences.into_iter().for_each(|difference| findings.add(Code::SuperblockCopy, difference.clone()));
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
    same!(inoalignmt dirblklog logsectlog logsectsize logsunit);
    let mask = !VERSION_SET_BY_MOUNTS;
    expect_bits("versionnum", mask, sb.versionnum.get() & mask, copy.versionnum.get())?;
    let [ours, theirs] = [sb, copy].map(|sb| sb.features2.get() | sb.bad_features2.get());
    let mask = if geometry.is_v5() { u32::MAX } else { !FEATURES2_SET_BY_MOUNTS };
    expect_bits("features2", mask, ours & mask, theirs)?;
    if geometry.is_v5() {
        expect_bits("versionnum", VERSION_REQUIRED_ON_V5, VERSION_REQUIRED_ON_V5, copy.versionnum.get())?;
        expect_bits("features2", FEATURES2_REQUIRED_ON_V5, FEATURES2_REQUIRED_ON_V5, copy.features2.get())?;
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

/// What any superblock has without the feature that would use it.
fn unused_fields(sector: &[u8], geometry: &Geometry) -> Result<()> {
    let end = match (geometry.is_v5(), geometry.has(Feature::MetaUuid), geometry.has(Feature::Metadir)) {
        (false, ..) => offset_of!(Superblock, features_compat),
        (_, _, true) => size_of::<Superblock>(),
        (_, true, _) => offset_of!(Superblock, metadirino),
        _ => offset_of!(Superblock, meta_uuid),
    };
    let set = sector[end..].iter().filter(|&&byte| byte != 0).count();
    expect_eq("bytes that are set after the last field", 0, set)
}

/// The metadata directory names these inodes. The kernel does not mount a superblock with stray padding.
fn replaced_by_metadir(sb: &Superblock) -> Result<()> {
    macro_rules! zero {
        ($($field:ident)*) => { $(expect_eq(concat!(stringify!($field), ", with metadir"), 0, sb.$field.get())?;)* };
    }
    zero!(rbmino rsumino uquotino gquotino pquotino);
    expect_eq("bytes of padding that are set", 0, sb.pad.iter().filter(|&&byte| byte != 0).count())
}

/// The quota files that a copy names, each after what the primary has.
fn quota_files(copy: &Superblock, sb: &Superblock) -> impl Iterator<Item = (u64, u64)> {
    let files = [(sb.uquotino, copy.uquotino), (sb.gquotino, copy.gquotino), (sb.pquotino, copy.pquotino)];
    files
        .into_iter()
        .map(|(current, ino)| (current.get(), ino.get()))
        .filter(|&(_, ino)| !matches!(ino, 0 | u64::MAX))
}

/// The values that neither mkfs nor the kernel ever writes to a copy.
fn stray_in_copy(copy: &Superblock, geometry: &Geometry) -> Result<()> {
    if geometry.realtime_blocks == 0 {
        expect_eq("free realtime extents", 0, copy.frextents.get())?;
    }
    // mkfs leaves this mark in the copies. It sets up quotas only with metadir, which names their files itself.
    if copy.inprogress == 0 || geometry.has(Feature::Metadir) {
        return Ok(());
    }
    quota_files(copy, &geometry.superblock)
        .try_for_each(|(current, ino)| expect_eq("quota file", current, ino))?;
    expect_bits("quota flags", u16::MAX, 0, copy.qflags.get())
}

/// What only the primary keeps up. A copy has what mkfs wrote, or what the primary once had.
fn stale_fields(copy: &Superblock, geometry: &Geometry) -> Result<()> {
    let sb = &geometry.superblock;
    expect_within("free realtime extents", 0, sb.rextents.get(), copy.frextents.get())?;
    expect_eq("stripe unit", sb.unit, copy.unit)?;
    expect_eq("stripe width", sb.width, copy.width)?;
    quota_files(copy, sb).try_for_each(|(_, ino)| geometry.expect_ino("quota file", Ino(ino)).map(drop))
}
