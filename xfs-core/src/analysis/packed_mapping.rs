//! The form in which a question about owners keeps its mappings: 32 bytes, where a [`Mapping`] has 56.

use std::ops::Range;

use super::mapping::Mapping;
use crate::addr::FileBlock;
use crate::format::geometry::Geometry;
use crate::trees::owner::{MappingFlags, Owner};

const ATTR: u64 = 1 << 63;
const BMBT: u64 = 1 << 62;
const UNWRITTEN: u64 = 1;

/// The fields are laid out so that it sorts as the rmap tree does: by block, owner, fork and offset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PackedMapping {
    /// See [`Geometry::position`].
    position: u64,
    raw_owner: u64,
    /// `ATTR`, `BMBT`, the file offset, which has 54 bits on disk, and `UNWRITTEN`.
    flags_and_offset: u64,
    len: u64,
}

impl PackedMapping {
    #[inline]
    pub fn new(mapping: Mapping, geometry: &Geometry) -> Self {
        let MappingFlags { attr, bmbt, unwritten } = mapping.flags;
        let flags = (u64::from(attr) * ATTR) | (u64::from(bmbt) * BMBT) | (u64::from(unwritten) * UNWRITTEN);
        Self {
            position: geometry.position(mapping.start),
            raw_owner: mapping.owner.to_raw(),
            flags_and_offset: flags | mapping.offset.0 << 1,
            len: mapping.len,
        }
    }

    #[inline]
    pub fn unpack(self, geometry: &Geometry) -> Mapping {
        let has = |flag: u64| self.flags_and_offset & flag != 0;
        Mapping {
            start: geometry.at_position(self.position),
            len: self.len,
            owner: self.owner(),
            offset: FileBlock((self.flags_and_offset & !(ATTR | BMBT)) >> 1),
            flags: MappingFlags { attr: has(ATTR), bmbt: has(BMBT), unwritten: has(UNWRITTEN) },
        }
    }

    #[inline]
    pub fn owner(&self) -> Owner {
        Owner::from_raw(self.raw_owner).unwrap_or(Owner::Free)
    }

    #[inline]
    pub fn span(&self) -> Range<u64> {
        self.position..self.position + self.len
    }

    /// Grows by `next` if the rmap tree would hold the two as one record.
    #[inline]
    pub fn absorb(&mut self, next: &Self, geometry: &Geometry) -> bool {
        let continues = (self.span().end, self.raw_owner) == (next.position, next.raw_owner)
            && self.unpack(geometry).absorb(&next.unpack(geometry), geometry);
        if continues {
            self.len += next.len;
        }
        continues
    }
}

/// Unpacks from the end and frees `packed` on the way, so that the two lists are never whole at once.
pub(super) fn unpack_all(mut packed: Vec<PackedMapping>, geometry: &Geometry) -> Vec<Mapping> {
    const STEP: usize = 1 << 16;
    let mut mappings = Vec::with_capacity(packed.len());
    while !packed.is_empty() {
        let tail = packed.drain(packed.len().saturating_sub(STEP)..);
        mappings.extend(tail.rev().map(|mapping| mapping.unpack(geometry)));
        packed.shrink_to_fit();
    }
    mappings.reverse();
    mappings
}
