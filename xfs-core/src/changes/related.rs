//! Telling two states of one filesystem from two filesystems.
//!
//! The UUID alone does not: snapshots get a new one so that they can be mounted, and `mkfs.xfs` can be told
//! to use one again. v5 keeps the first UUID in its metadata. Both versions keep the time of `mkfs.xfs`.

use crate::addr::Ino;
use crate::error::{Error, ErrorKind, Result};
use crate::format::inode::Timestamp;
use crate::fs::Filesystem;

pub(super) fn expect_comparable(old: &Filesystem, new: &Filesystem) -> Result<()> {
    if let Some(why) = why_unrelated(old, new) {
        let message = format_args!("these are not two states of one filesystem: {why}");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    if old.origin().obfuscated || new.origin().obfuscated {
        let message = "the names in an obfuscated metadump cannot be compared; `xfs_metadump -o` keeps them";
        return Err(Error::new(ErrorKind::NoData, message));
    }
    Ok(())
}

fn why_unrelated(old: &Filesystem, new: &Filesystem) -> Option<String> {
    let (a, b) = (old.geometry(), new.geometry());
    let has_same_uuid = a.meta_uuid == b.meta_uuid;
    let times: Vec<_> =
        std::iter::zip(mkfs_times(old), mkfs_times(new)).filter_map(|(a, b)| a.zip(b)).collect();
    let has_same_time = times.iter().any(|(a, b)| a == b);
    if !has_same_uuid && (a.is_v5() || !has_same_time) {
        return Some(format!("their UUIDs are {} and {}", a.uuid, b.uuid));
    }
    let fixed = [
        ("format versions", a.version.into(), b.version.into()),
        ("block sizes", a.block_size, b.block_size),
        ("inode sizes", a.inode_size, b.inode_size),
        ("AG sizes", a.ag_blocks, b.ag_blocks),
    ];
    if let Some((what, a, b)) = fixed.into_iter().find(|(_, a, b)| a != b) {
        return Some(format!("their {what} are {a} and {b}"));
    }
    // v4's stand-in for a creation time changes when the realtime section grows.
    let was_made_again = !has_same_time && !times.is_empty() && a.realtime_blocks == b.realtime_blocks;
    was_made_again.then(|| "they have the same UUID, but were made at different times".into())
}

/// When the root and the realtime summary inode were made, where that is recorded and can be read.
fn mkfs_times(fs: &Filesystem) -> [Option<Timestamp>; 2] {
    let metadata = |ino| fs.linked_inode(ino).ok().map(|inode| inode.metadata());
    let root = metadata(fs.root_ino()).and_then(|root| root.crtime);
    // Without a realtime section nothing ever touches this inode, so on v4 its ctime serves.
    let summary = metadata(Ino(fs.geometry().superblock.rsumino.get()))
        .map(|summary| summary.crtime.unwrap_or(summary.ctime));
    [root, summary].map(|time| time.filter(|time| time.seconds > 0))
}
