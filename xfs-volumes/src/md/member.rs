//! A member of an array: finding its superblock, and what the versions of that have in common.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::Device;

use super::{super0, super1};
use crate::problem::at;

pub(super) const MAGIC: u32 = 0xa92b_4efc;

/// A device that carries the superblock of an MD array.
pub struct Member {
    pub(super) device: Arc<dyn Device>,
    pub(super) device_size: u64,
    pub(super) superblock: Superblock,
}

/// A superblock of any version. Sizes and offsets are in bytes.
pub(super) struct Superblock {
    pub uuid: String,
    /// Without the home host.
    pub name: String,
    /// In seconds since 1970.
    pub created: u64,
    pub shape: Shape,
    /// How much of each member the array uses. RAID 0 and linear arrays go by `data` instead.
    pub used: u64,
    /// Counts the updates of the superblock, so a member that dropped out falls behind.
    pub events: u64,
    /// Up to this offset in each member's data, the mirrors or the parity are known to agree.
    pub in_sync: u64,
    /// What keeps the array from being read, completing "the array".
    pub obstacle: Option<&'static str>,
    pub has_journal: bool,
    /// The role of each member, by its number.
    pub device_roles: Vec<DeviceRole>,

    /// This member's index in `device_roles`, which it keeps for life.
    pub number: usize,
    /// The part of this member that can hold data.
    pub data: Range<u64>,
    pub metadata: Range<u64>,
    /// How much of its data has been written, if it is still being rebuilt.
    pub recovered: u64,
    /// What the kernel failed to write or to rebuild, counted from the member's start.
    pub bad_blocks: Vec<Range<u64>>,
}

/// What the members of an array must agree on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Shape {
    pub level: i32,
    /// Its meaning depends on the level. Only RAID 0 may lack one.
    pub layout: Option<u32>,
    pub chunk: u64,
    pub slots: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DeviceRole {
    Slot(usize),
    Spare,
    Faulty,
    Journal,
}

impl Superblock {
    /// The role that this superblock gives to member `number`.
    pub fn role_of(&self, number: usize) -> DeviceRole {
        self.device_roles.get(number).copied().unwrap_or(DeviceRole::Spare)
    }

    pub fn own_role(&self) -> DeviceRole {
        self.role_of(self.number)
    }
}

pub(super) const RESHAPING: &str = "is in the middle of a reshape";

/// The sum of `words` with its carries added back once, which is the checksum of both versions.
pub(super) fn checksum(words: impl Iterator<Item = u32>) -> u32 {
    let sum: u64 = words.map(u64::from).sum();
    (sum as u32).wrapping_add((sum >> 32) as u32)
}

impl Member {
    /// Looks for a superblock of version 0.90, 1.0, 1.1 or 1.2. Of several, that of the youngest array counts.
    ///
    /// A place that cannot be read holds none. It is an error if there are only damaged ones.
    ///
    /// Version 0.90 does not record where it lies, so a disk can seem to be a member when its last partition is.
    pub fn probe(device: &Arc<dyn Device>) -> io::Result<Option<Self>> {
        type Reader = fn(&dyn Device, u64, &[u8; 512]) -> io::Result<Option<Superblock>>;

        let device_size = device.size()?;
        let places: [(Option<u64>, Reader); 4] = [
            (Some(4096), super1::read),
            (Some(0), super1::read),
            (device_size.checked_sub(8192).map(|offset| offset & !4095), super1::read),
            (device_size.checked_sub(65536).map(|offset| offset & !65535), super0::read),
        ];
        let (mut youngest, mut damage) = (None::<Superblock>, None);
        for (offset, read) in places {
            let mut sector = [0; 512];
            let Some(offset) = offset.filter(|&offset| device.read_exact_at(&mut sector, offset).is_ok())
            else {
                continue;
            };
            match read(device, offset, &sector) {
                Ok(Some(found)) if youngest.as_ref().is_none_or(|other| other.created < found.created) => {
                    youngest = Some(found);
                }
                Ok(_) => {}
                Err(cause) => damage = Some(at(format_args!("the MD superblock at byte {offset}"), &cause)),
            }
        }
        match (youngest, damage) {
            (Some(superblock), _) => Ok(Some(Self { device: Arc::clone(device), device_size, superblock })),
            (None, Some(damage)) => Err(damage),
            (None, None) => Ok(None),
        }
    }
}
