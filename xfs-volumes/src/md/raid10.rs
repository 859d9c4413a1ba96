//! The near, far and offset layouts of RAID 10.
//!
//! Each chunk is dealt out `near` times in a row. That whole pattern is then repeated `far` times, each
//! repeat moved `near` slots to the right: further down the members, or with "offset" after each row.
//!
//! ```text
//! n2: 0 0 1     f2: 0 1 2     o2: 0 1 2
//!     1 2 2         3 4 5         2 0 1
//!     3 3 4         2 0 1         3 4 5
//!     4 5 5         5 3 4         5 3 4
//! ```

use std::io;

use super::member::Shape;
use super::place::{Content, Place};
use crate::problem::damaged;

pub(super) struct Raid10 {
    chunk: u64,
    slots: u64,
    near: u64,
    far: u64,
    /// Whether the repeats follow each row.
    interleaved: bool,
    /// In one repeat.
    rows: u64,
}

impl Raid10 {
    /// `None` for the layouts with far sets, which `mdadm` does not make.
    pub fn new(shape: Shape, used: u64) -> io::Result<Option<Self>> {
        let [near, far, flags @ (0 | 1), 0] = shape.layout.unwrap_or(0).to_le_bytes().map(u64::from) else {
            return Ok(None);
        };
        let (chunk, slots) = (shape.chunk, shape.slots as u64);
        if !(1..=slots).contains(&(near * far)) {
            return Err(damaged(format!("it cannot have {} copies on {slots} members", near * far)));
        }
        Ok(Some(Self { chunk, slots, near, far, interleaved: flags == 1, rows: used / chunk / far }))
    }

    fn chunks(&self) -> u64 {
        self.rows * self.slots / self.near
    }

    pub fn size(&self) -> u64 {
        self.chunks() * self.chunk
    }

    pub fn copies(&self) -> usize {
        (self.near * self.far) as usize
    }

    pub fn locate(&self, offset: u64, copy: usize) -> Place {
        let (repeat, within) = (copy as u64 / self.near, offset % self.chunk);
        let position = offset / self.chunk * self.near + copy as u64 % self.near;
        let row = position / self.slots;
        let row = if self.interleaved { row * self.far + repeat } else { repeat * self.rows + row };
        let slot = ((position + repeat * self.near) % self.slots) as usize;
        Place { slot, offset: row * self.chunk + within, len: self.chunk - within }
    }

    pub fn content(&self, slot: usize, offset: u64) -> Option<(Content, u64)> {
        let (row, within) = (offset / self.chunk, offset % self.chunk);
        if row >= self.rows * self.far {
            return None;
        }
        let (repeat, row) = if self.interleaved {
            (row % self.far, row / self.far)
        } else {
            (row / self.rows, row % self.rows)
        };
        let column = (slot as u64 + self.slots - repeat * self.near) % self.slots;
        let chunk = (row * self.slots + column) / self.near;
        let content =
            if chunk < self.chunks() { Content::Data(chunk * self.chunk + within) } else { Content::Unused };
        Some((content, self.chunk - within))
    }

    /// The slots of the chunks repeat after as many chunks as there are slots.
    pub fn survives(&self, usable: &[bool]) -> bool {
        (0..self.slots.min(self.chunks()))
            .all(|chunk| (0..self.copies()).any(|copy| usable[self.locate(chunk * self.chunk, copy).slot]))
    }
}
