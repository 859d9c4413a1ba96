//! Which slot holds which bytes of an array, for every level. Offsets in a slot count from the start of its data.

use std::io;

use super::member::Shape;
use super::parity::Parity;
use super::place::{Content, Place, left_to_the_kernel};
use super::raid0::Zones;
use super::raid10::Raid10;
use crate::problem::damaged;

pub(super) const LINEAR: i32 = -1;

pub(super) enum Layout {
    /// Linear and RAID 0.
    Zones(Zones),
    /// RAID 1.
    Mirror {
        size: u64,
        slots: usize,
    },
    Raid10(Raid10),
    /// RAID 4, 5 and 6.
    Parity(Parity),
}

pub(super) fn level_name(level: i32) -> String {
    match level {
        LINEAR => "linear".to_owned(),
        -4 => "multipath".to_owned(),
        0.. => format!("raid{level}"),
        _ => format!("level {level}"),
    }
}

impl Layout {
    /// `used` is what the redundant levels take of each member. `sizes` is the room in each slot that is filled.
    pub fn new(shape: Shape, used: u64, sizes: &[Option<u64>]) -> io::Result<Self> {
        let Shape { level, chunk, slots, .. } = shape;
        if slots == 0 {
            return Err(damaged("its superblock counts no members"));
        }
        if matches!(level, 0 | 4 | 5 | 6 | 10) && (chunk == 0 || chunk % 512 != 0) {
            return Err(damaged(format!("its chunk size of {chunk} bytes is impossible")));
        }
        let unknown = || left_to_the_kernel(&format!("has the layout {:#x}", shape.layout.unwrap_or(0)));
        match level {
            LINEAR => Zones::linear(chunk, sizes).map(Self::Zones),
            0 => Zones::striped(shape, sizes).map(Self::Zones),
            1 => Ok(Self::Mirror { size: used, slots }),
            4..=6 => Parity::new(shape, used)?.map(Self::Parity).ok_or_else(unknown),
            10 => Raid10::new(shape, used)?.map(Self::Raid10).ok_or_else(unknown),
            _ => Err(left_to_the_kernel("has a level that is not read here")),
        }
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::Zones(zones) => zones.size(),
            Self::Mirror { size, .. } => *size,
            Self::Raid10(raid10) => raid10.size(),
            Self::Parity(parity) => parity.size(),
        }
    }

    /// How many slots hold each byte.
    pub fn copies(&self) -> usize {
        match self {
            Self::Zones(_) | Self::Parity(_) => 1,
            Self::Mirror { slots, .. } => *slots,
            Self::Raid10(raid10) => raid10.copies(),
        }
    }

    /// Where copy number `copy` of the array's byte `offset` lies. The length is the same for each copy.
    pub fn locate(&self, offset: u64, copy: usize) -> Place {
        match self {
            Self::Zones(zones) => zones.locate(offset),
            Self::Mirror { size, .. } => Place { slot: copy, offset, len: size - offset },
            Self::Raid10(raid10) => raid10.locate(offset, copy),
            Self::Parity(parity) => parity.locate(offset),
        }
    }

    /// What `slot` holds at `offset`, and for how many bytes.
    pub fn content(&self, slot: usize, offset: u64) -> (Content, u64) {
        let found = match self {
            Self::Zones(zones) => zones.content(slot, offset),
            Self::Mirror { size, .. } => (offset < *size).then(|| (Content::Data(offset), size - offset)),
            Self::Raid10(raid10) => raid10.content(slot, offset),
            Self::Parity(parity) => parity.content(slot, offset),
        };
        found.unwrap_or((Content::Unused, u64::MAX))
    }

    /// Whether every byte can be had from the slots for which `usable` holds.
    pub fn survives(&self, usable: &[bool]) -> bool {
        let lost = usable.iter().filter(|&&usable| !usable).count();
        match self {
            Self::Zones(_) => lost == 0,
            Self::Mirror { slots, .. } => lost < *slots,
            Self::Raid10(raid10) => raid10.survives(usable),
            Self::Parity(parity) => lost <= parity.parities(),
        }
    }
}
