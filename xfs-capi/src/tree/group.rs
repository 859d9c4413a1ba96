//! A group of either section: an AG, or a realtime group.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{AgNumber, Filesystem, Group, GroupNumber, RtGroupNumber};

use crate::boundary::{give, required};
use crate::error::guard;
use crate::open::xfslens_fs;

/// `XFSLENS_RT_GROUP + n` stands for realtime group `n` in place of an AG, with blocks counted from its start.
///
/// All that asks an rmap or a refcount tree takes it, and so do `xfslens_refcount_of()`, `xfslens_pieces()`
/// and `xfslens_get_group()`. The records of those trees and the places of findings have it in `ag`.
pub const XFSLENS_RT_GROUP: u32 = 1 << 30;

/// The group that an argument `ag` names.
pub(super) fn group(fs: &Filesystem, ag: u32) -> xfs_core::Result<Group<'_>> {
    let is_realtime = (XFSLENS_RT_GROUP..XFSLENS_RT_GROUP + (1 << 24)).contains(&ag);
    if is_realtime { fs.group(RtGroupNumber(ag - XFSLENS_RT_GROUP)) } else { fs.group(AgNumber(ag)) }
}

/// The shape of the realtime section.
#[repr(C)]
pub struct xfslens_realtime_info {
    /// The block of the data device at which the section starts, or 0 if it has a device of its own.
    pub start: u64,
    /// Blocks in a realtime extent, the unit in which its space is allocated.
    pub extent_blocks: u32,
    /// The number of realtime groups, which on a zoned filesystem are its zones. 0 if it is not divided.
    pub group_count: u32,
    /// Blocks in each group but the last, which may be shorter.
    pub group_blocks: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

/// Describes the realtime section. Reads nothing.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_get_realtime_info(
    fs: Option<&xfslens_fs>,
    info: Option<&mut MaybeUninit<xfslens_realtime_info>>,
) -> c_int {
    let describe = || {
        let geometry = required(fs, "fs")?.0.geometry();
        Ok(xfslens_realtime_info {
            start: geometry.rt_start.unwrap_or(0),
            extent_blocks: geometry.rt_extent_blocks,
            group_count: geometry.rt_group_count,
            group_blocks: geometry.rt_group_blocks,
            reserved: [0; 7],
        })
    };
    guard(|| give(info, "info", describe))
}

/// An AG or a realtime group.
#[repr(C)]
pub struct xfslens_group {
    /// Its first block, counted from the start of its section.
    pub start: u64,
    /// The number of blocks.
    pub len: u32,
    /// Those in use, as its own counter or its bitmap has them.
    pub used: u32,
    /// Zero.
    pub reserved: [u32; 4],
}

/// Describes an AG, or a realtime group that is named with `XFSLENS_RT_GROUP`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_get_group(
    fs: Option<&xfslens_fs>,
    ag: u32,
    info: Option<&mut MaybeUninit<xfslens_group>>,
) -> c_int {
    let describe = || {
        let fs = &required(fs, "fs")?.0;
        let group = group(fs, ag)?;
        let start = match group.number() {
            GroupNumber::Ag(ag) => u64::from(ag.0) * u64::from(fs.geometry().ag_blocks),
            GroupNumber::Realtime(_) => group.start().block(),
        };
        Ok(xfslens_group { start, len: group.blocks(), used: group.used_blocks()?, reserved: [0; 4] })
    };
    guard(|| give(info, "info", describe))
}
