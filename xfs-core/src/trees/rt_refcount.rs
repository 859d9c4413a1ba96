//! The refcount tree of a realtime group (`rtrefcountbt`), rooted in the metadata file `rtgroups/N.refcount`.
//!
//! It is an AG's [`Refcount`] tree in all but this: its blocks lie on the data device and have long
//! pointers, and its records count from the group's start.

use super::RealtimeTree;
use super::refcount::Refcount;
use crate::btree::{Shape, TreeKind};
use crate::format::btree::Pointers;
use crate::format::bytes::magic;
use crate::format::features::Feature;
use crate::format::realtime::GroupFile;

pub(super) const SHAPE: Shape =
    Shape { magics: (magic(b"RCNT"), magic(b"RCNT")), pointers: Pointers::Long, ..Refcount::SHAPE };

/// The root's capacity allows for two keys in each link, although only one is stored.
pub(super) const ROOT_LINK: usize = 16;

impl RealtimeTree for Refcount {
    const FEATURE: Feature = Feature::Reflink;
    const FILE: GroupFile = GroupFile::Refcount;
}
