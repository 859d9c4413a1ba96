//! The rules for an inode's fixed fields that reading does not depend on.
//!
//! The readers have verified the rest of `struct xfs_dinode` by the time that `inode_pass` calls this.

use crate::analysis::Label;
use crate::error::{Error, Result, expect_eq, expect_within};
use crate::format::bytes::expect_bits;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::{
    Dinode, EXTENT_SIZE, FLAG_REALTIME, FLAG2_BIGTIME, FLAG2_METADATA, FLAG2_NREXT64, FLAG2_REFLINK, Fork,
    ForkFormat,
};
use crate::fs::Inode;
use crate::trees::extents::LEN_BITS;

const FLAG_NEW_BITMAP: u16 = 0x4;
const FLAG_NO_SYMLINKS: u16 = 0x400;
const FLAG_EXTENT_HINT: u16 = 0x800;
const FLAG_PASS_ON_HINT: u16 = 0x1000;
/// Realtime, project and extent size hint are passed on, and symlinks are forbidden.
const FLAGS_OF_DIRECTORIES: u16 = 0x100 | 0x200 | FLAG_PASS_ON_HINT | FLAG_NO_SYMLINKS;
const FLAG_UNKNOWN: u16 = 0x8000;
/// Immutable, synchronous, without access times, and neither dumped nor defragmented.
const FLAGS_OF_METADATA: u16 = 0x20e8;

const FLAG2_DAX: u64 = 0x1;
const FLAG2_COW_HINT: u64 = 0x4;
const FLAGS2_OF_ANY_INODE: u64 = FLAG2_BIGTIME | FLAG2_NREXT64 | FLAG2_METADATA;
const FLAGS2_OF_FREE_INODES: u64 = FLAG2_BIGTIME | FLAG2_NREXT64 | FLAG2_DAX | FLAG2_COW_HINT;

/// The first rule that an inode in use breaks.
#[inline]
pub(super) fn check(inode: &Inode<'_>) -> Result<()> {
    let core = inode.core();
    flags(inode)?;
    hints(inode)?;
    forks(inode)?;
    padding(core)?;
    times(core)?;
    if core.has_flag2(FLAG2_METADATA) {
        return metadata_file(inode);
    }
    if core.version > 1 {
        expect_eq("old link count", 0, core.onlink.get())?;
    }
    Ok(())
}

/// The first rule that a free inode breaks. Most of its fields may be left over from its last use.
pub(super) fn check_free(core: &Dinode, geometry: &Geometry) -> Result<()> {
    expect_within("size", 0, i64::MAX as u64, core.size.get())?;
    expect_eq("blocks of a free inode", 0, core.nblocks.get())?;
    if core.version > 1 {
        expect_eq("old link count", 0, core.onlink.get())?;
    }
    let has_realtime = geometry.realtime_blocks > 0;
    let forbidden = FLAG_UNKNOWN | FLAG_NEW_BITMAP | if has_realtime { 0 } else { FLAG_REALTIME };
    expect_bits("flags", forbidden, 0, core.flags.get())?;
    core.verify_boundary_and_flags(geometry)?;
    if core.forkoff == 0 {
        expect_eq("extents of an absent attribute fork", 0, core.extent_count(Fork::Attr))?;
    } else {
        let (first, last) = (ForkFormat::Local as u8, ForkFormat::Btree as u8);
        expect_within("format of the attribute fork", first, last, core.aformat)?;
    }
    // An inode that was never used has zeros.
    if core.forkoff == 0 && core.aformat != 0 {
        expect_eq("format of an absent attribute fork", ForkFormat::Extents as u8, core.aformat)?;
    }
    padding(core)?;
    // A hint can outlast its flag, and may have been a realtime file's.
    let hint = |what: &str, flagged: bool, hint: u32| {
        expect_within(what, flagged.into(), longest_hint(has_realtime, geometry), hint)
    };
    hint(
        "extent size hint",
        core.flags.get() & (FLAG_EXTENT_HINT | FLAG_PASS_ON_HINT) != 0,
        core.extsize.get(),
    )?;
    if core.version >= 3 {
        expect_bits("second flags", !FLAGS2_OF_FREE_INODES, 0, core.flags2.get())?;
        hint("copy-on-write size hint", core.has_flag2(FLAG2_COW_HINT), core.cowextsize.get())?;
    }
    Ok(())
}

#[inline]
fn flags(inode: &Inode<'_>) -> Result<()> {
    let (core, geometry) = (inode.core(), inode.geometry());
    let only_if = |allowed: bool, flags: u64| if allowed { flags } else { 0 };
    let (is_file, is_dir) = (inode.file_type() == FileType::File, inode.file_type() == FileType::Dir);
    let is_bitmap = inode.ino().0 == geometry.superblock.rbmino.get()
        || kind_of_metadata(core) == Some(Label::RealtimeBitmap);
    let forbidden = u64::from(FLAG_UNKNOWN)
        | only_if(!is_dir, FLAGS_OF_DIRECTORIES.into())
        | only_if(!is_file, FLAG_EXTENT_HINT.into())
        | only_if(!is_file || geometry.realtime_blocks == 0 || inode.is_internal(), FLAG_REALTIME.into())
        | only_if(!is_bitmap, FLAG_NEW_BITMAP.into());
    expect_bits("flags", forbidden, 0, core.flags.get().into())?;
    if core.version < 3 {
        return Ok(());
    }
    let reflink = geometry.has(Feature::Reflink);
    let can_share = reflink && is_file && (!inode.is_realtime() || geometry.has(Feature::Metadir));
    let allowed = FLAGS2_OF_ANY_INODE
        | only_if(is_file || is_dir, FLAG2_DAX | only_if(reflink, FLAG2_COW_HINT))
        | only_if(can_share, FLAG2_REFLINK);
    expect_bits("second flags", !allowed, 0, core.flags2.get())
}

/// A hint for the size of allocations is there exactly when its flag is.
#[inline]
fn hints(inode: &Inode<'_>) -> Result<()> {
    let (core, geometry) = (inode.core(), inode.geometry());
    let check = |what: &str, flagged: bool, hint: u32| {
        if flagged {
            plausible_hint(what, hint, inode.is_realtime(), geometry)
        } else {
            expect_eq(what, 0, hint)
        }
    };
    let flagged = core.flags.get() & (FLAG_EXTENT_HINT | FLAG_PASS_ON_HINT) != 0;
    check("extent size hint", flagged, core.extsize.get())?;
    // A zoned group's rmap inode keeps a counter in this field.
    let is_counter = || geometry.has(Feature::Zoned) && kind_of_metadata(core) == Some(Label::RealtimeRmap);
    if core.version >= 3 && !is_counter() {
        check("copy-on-write size hint", core.has_flag2(FLAG2_COW_HINT), core.cowextsize.get())?;
    }
    Ok(())
}

fn plausible_hint(what: &str, hint: u32, realtime: bool, geometry: &Geometry) -> Result<()> {
    expect_within(what, 1, longest_hint(realtime, geometry), hint)?;
    let unit = if realtime { geometry.realtime.extent_blocks.max(1) } else { 1 };
    expect_eq(what, hint.div_ceil(unit).saturating_mul(unit), hint)
}

fn longest_hint(realtime: bool, geometry: &Geometry) -> u32 {
    let longest_extent = (1 << LEN_BITS) - 1;
    if realtime { longest_extent } else { longest_extent.min(geometry.ag_blocks / 2) }
}

#[inline]
fn forks(inode: &Inode<'_>) -> Result<()> {
    let core = inode.core();
    if inode.format(Fork::Data) == ForkFormat::Device {
        expect_eq("size of a special file", 0, inode.size())?;
        expect_within("offset of a special file's attribute fork", 0, 8, u32::from(core.forkoff) * 8)?;
    }
    if core.forkoff == 0 {
        expect_eq("format of an absent attribute fork", ForkFormat::Extents as u8, core.aformat)?;
    }
    for fork in [Fork::Data, Fork::Attr].into_iter().filter(|&fork| inode.format(fork) == ForkFormat::Btree) {
        let (room, count) = ((inode.fork_bytes(fork).len() / EXTENT_SIZE) as u64, core.extent_count(fork));
        if count <= room {
            return Err(Error::damaged(
                "extents of a fork with a tree",
                format_args!("more than {room}"),
                count,
            ));
        }
    }
    Ok(())
}

/// Each size of extent counters leaves a field of the other unused.
#[inline]
fn padding(core: &Dinode) -> Result<()> {
    let unused =
        if core.has_flag2(FLAG2_NREXT64) { core.anextents.get().into() } else { core.big_nextents.get() };
    if core.version >= 3 { expect_eq("padding beside the extent counts", 0, unused) } else { Ok(()) }
}

#[inline]
fn times(core: &Dinode) -> Result<()> {
    if core.has_flag2(FLAG2_BIGTIME) {
        return Ok(());
    }
    let fields =
        [core.atime, core.mtime, core.ctime].into_iter().chain((core.version >= 3).then_some(core.crtime));
    fields
        .map(|field| core.timestamp(field).nanoseconds)
        .try_for_each(|nanoseconds| expect_within("nanoseconds of a time", 0, 999_999_999, nanoseconds))
}

#[inline]
fn kind_of_metadata(core: &Dinode) -> Option<Label> {
    core.has_flag2(FLAG2_METADATA).then(|| Label::of_metatype(core.onlink.get()))
}

#[cold]
fn metadata_file(inode: &Inode<'_>) -> Result<()> {
    let core = inode.core();
    let (file_type, flags) = match Label::of_metatype(core.onlink.get()) {
        Label::MetadataFile => return Err(Error::damaged("kind of metadata", "1 to 8", core.onlink.get())),
        Label::MetadataDirectory => (FileType::Dir, FLAGS_OF_METADATA | FLAG_NO_SYMLINKS),
        // The project is the number of a realtime group, and these belong to none.
        Label::UserQuota | Label::GroupQuota | Label::ProjectQuota => {
            expect_eq("project of a quota file", 0, core.project(inode.geometry()))?;
            (FileType::File, FLAGS_OF_METADATA)
        }
        _ => (FileType::File, FLAGS_OF_METADATA),
    };
    expect_eq("type of a metadata file", file_type.name(), inode.file_type().name())?;
    expect_eq("DMAPI events of a metadata file", 0, core.dmevmask.get())?;
    expect_eq("DMAPI state of a metadata file", 0, core.dmstate.get())?;
    expect_bits("mode of a metadata file", 0o777, 0, core.mode.get())?;
    expect_eq("user of a metadata file", 0, core.uid.get())?;
    expect_eq("group of a metadata file", 0, core.gid.get())?;
    expect_bits("flags of a metadata file", flags, flags, core.flags.get())?;
    expect_bits("second flags of a metadata file", FLAG2_DAX, 0, core.flags2.get())
}
