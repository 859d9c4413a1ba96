//! The levels without redundancy: RAID 0 and linear.
//!
//! RAID 0 stripes over all members until the smallest is full, then over the rest, and so on. Each such
//! stretch is a zone. A linear array is a row of zones with one member each.
//!
//! ```text
//! slot     0  1  2
//! zone 0   0  1  2
//!          3  4  5
//! zone 1   6     7
//! ```

use std::io;

use super::member::Shape;
use super::place::{Content, Place, left_to_the_kernel};
use crate::problem::unsupported;
use crate::striping::Striping;

/// A zone's first chunk goes where it would if the zone reached back to the array's start. Before Linux 3.14.
const ORIGINAL: u32 = 1;
/// A zone's first chunk goes to its first member.
const ALTERNATE: u32 = 2;

pub(super) struct Zones(Vec<Zone>);

struct Zone {
    /// In the array.
    start: u64,
    /// Where it starts in each of its slots, and how much of each it takes.
    slot_start: u64,
    depth: u64,
    /// The slot of each column.
    slots: Vec<usize>,
    striping: Striping,
}

impl Zone {
    fn end(&self) -> u64 {
        self.start + self.depth * self.striping.columns
    }
}

impl Zones {
    /// Only a member records its own size, so the array ends before the first that is missing.
    pub fn linear(rounding: u64, sizes: &[Option<u64>]) -> io::Result<Self> {
        let mut zones = Self(Vec::new());
        for (slot, size) in sizes.iter().map_while(|&size| size).enumerate() {
            let depth = size - size.checked_rem(rounding).unwrap_or(0);
            zones.push(0, depth, vec![slot], 512);
        }
        if zones.0.is_empty() {
            return Err(io::Error::other(
                "its first member is missing, and with it the places of the others",
            ));
        }
        Ok(zones)
    }

    /// Missing members are taken to be as large as the others, unless there is a sign that the sizes differ.
    pub fn striped(shape: Shape, sizes: &[Option<u64>]) -> io::Result<Self> {
        let whole_chunks = |size: u64| size - size % shape.chunk;
        let mut ends: Vec<u64> = sizes.iter().flatten().copied().map(whole_chunks).collect();
        ends.sort_unstable();
        ends.dedup();
        // mdadm records a layout only for members of unequal size.
        if sizes.contains(&None) && (ends.len() != 1 || shape.layout.is_some()) {
            return Err(io::Error::other("a member is missing, and its size decides where the chunks lie"));
        }

        let mut zones = Self(Vec::new());
        let mut slot_start = 0;
        for end in ends {
            let reaches = |slot: &usize| sizes[*slot].is_none_or(|size| size >= end);
            let mut slots: Vec<usize> = (0..sizes.len()).filter(reaches).collect();
            let turn = (zones.size() / shape.chunk % slots.len() as u64) as usize;
            match shape.layout {
                _ if turn == 0 => {}
                Some(ORIGINAL) => slots.rotate_left(turn),
                Some(ALTERNATE) => {}
                Some(other) => return Err(left_to_the_kernel(&format!("has the layout {other:#x}"))),
                None => return Err(unrecorded_layout()),
            }
            zones.push(slot_start, end - slot_start, slots, shape.chunk);
            slot_start = end;
        }
        Ok(zones)
    }

    fn push(&mut self, slot_start: u64, depth: u64, slots: Vec<usize>, chunk: u64) {
        let striping = Striping { chunk, columns: slots.len() as u64 };
        self.0.push(Zone { start: self.size(), slot_start, depth, slots, striping });
    }

    pub fn size(&self) -> u64 {
        self.0.last().map_or(0, Zone::end)
    }

    pub fn locate(&self, offset: u64) -> Place {
        let zone = &self.0[self.0.partition_point(|zone| zone.end() <= offset)];
        let (column, within) = zone.striping.down(offset - zone.start);
        let len = zone.striping.run(within).min(zone.depth - within);
        Place { slot: zone.slots[column], offset: zone.slot_start + within, len }
    }

    pub fn content(&self, slot: usize, offset: u64) -> Option<(Content, u64)> {
        self.0.iter().find_map(|zone| {
            let within = offset.checked_sub(zone.slot_start).filter(|&within| within < zone.depth)?;
            let column = zone.slots.iter().position(|&other| other == slot)?;
            let len = zone.striping.run(within).min(zone.depth - within);
            Some((Content::Data(zone.start + zone.striping.up(column, within)), len))
        })
    }
}

fn unrecorded_layout() -> io::Error {
    unsupported(
        "its members differ in size, and its superblock does not say which of two layouts it has: \
         load the raid0 module with default_layout=1 if Linux 3.13 or older wrote it, or else 2, \
         run `mdadm --assemble --readonly /dev/md0 DEVICE...`, then read /dev/md0",
    )
}
