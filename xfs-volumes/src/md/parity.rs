//! The layouts of RAID 4, 5 and 6: which slots of a stripe hold P, Q and the data.
//!
//! P moves one slot to the left or right with each stripe, or stays. The data fills the other slots in
//! order, from slot 0 in the asymmetric layouts, and from the slot after P in the symmetric ones.
//!
//! ```text
//! left-symmetric   left-asymmetric   left-symmetric RAID 6
//!     0 1 2 P          0 1 2 P             Q 0 1 P
//!     4 5 P 3          3 4 P 5             2 3 P Q
//!     8 P 6 7          6 P 7 8             5 P Q 4
//! ```

use std::io;

use super::member::Shape;
use super::place::{Content, Place};
use crate::problem::damaged;
use crate::striping::Striping;

/// The powers of the generator that weigh the data in Q repeat after this many.
const MAX_RAID6_SLOTS: usize = 255;

#[derive(Clone, Copy)]
enum PlaceOfP {
    /// In the last slot at first, and moving left.
    Left,
    /// The same, one stripe ahead.
    LeftAhead,
    /// In slot 0 at first, and moving right.
    Right,
    First,
    AfterData,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PlaceOfQ {
    None,
    AfterP,
    BeforeP,
    /// The last slot holds only Q, and the others are a RAID 5.
    Last,
}

pub(super) struct Parity {
    /// Over the data chunks of each stripe.
    striping: Striping,
    slots: usize,
    /// How much of each slot is used.
    depth: u64,
    p: PlaceOfP,
    q: PlaceOfQ,
    symmetric: bool,
    /// Whether Q weighs a chunk by its slot, as the DDF standard has it.
    ddf: bool,
}

/// The slots of one stripe.
pub(super) struct Stripe {
    pub p: usize,
    pub q: Option<usize>,
    slots: usize,
    /// Where the data starts, or would if no parity were there.
    first: usize,
    ddf: bool,
}

impl Parity {
    /// `None` for an unknown layout. The numbers are the kernel's `ALGORITHM_*`.
    pub fn new(shape: Shape, used: u64) -> io::Result<Option<Self>> {
        use PlaceOfP::{AfterData, First, Left, LeftAhead, Right};

        let Shape { level, chunk, slots, .. } = shape;
        let layout = if level == 4 { 5 } else { shape.layout.unwrap_or(0) };
        let (q, rotation) = match (level, layout) {
            (4 | 5, 0..=5) => (PlaceOfQ::None, layout),
            (6, 0..=5 | 8 | 9) => (PlaceOfQ::AfterP, layout),
            (6, 10) => (PlaceOfQ::BeforeP, layout),
            (6, 16..=20) => (PlaceOfQ::Last, layout - 16),
            _ => return Ok(None),
        };
        let (p, symmetric) = match rotation {
            0 => (Left, false),
            1 | 8 => (Right, false),
            2 | 10 => (Left, true),
            3 => (Right, true),
            4 => (First, false),
            5 => (AfterData, false),
            _ => (LeftAhead, false),
        };
        let parities = if level == 6 { 2 } else { 1 };
        if slots <= parities || level == 6 && slots > MAX_RAID6_SLOTS {
            return Err(damaged(format!("a RAID {level} cannot have {slots} members")));
        }
        let striping = Striping { chunk, columns: (slots - parities) as u64 };
        let ddf = matches!(layout, 8..=10);
        Ok(Some(Self { striping, slots, depth: used - used % chunk, p, q, symmetric, ddf }))
    }

    pub fn size(&self) -> u64 {
        self.depth * self.striping.columns
    }

    pub fn parities(&self) -> usize {
        self.slots - self.striping.columns as usize
    }

    /// The stripe that lies at `offset` of each slot.
    pub fn stripe(&self, offset: u64) -> Stripe {
        let slots = self.slots;
        let ring = slots - usize::from(self.q == PlaceOfQ::Last);
        let turn = (offset / self.striping.chunk % ring as u64) as usize;
        let p = match self.p {
            PlaceOfP::Left => ring - 1 - turn,
            PlaceOfP::LeftAhead => ring - 1 - (turn + 1) % ring,
            PlaceOfP::Right => turn,
            PlaceOfP::First => 0,
            PlaceOfP::AfterData => self.striping.columns as usize,
        };
        let q = match self.q {
            PlaceOfQ::None => None,
            PlaceOfQ::AfterP => Some((p + 1) % slots),
            PlaceOfQ::BeforeP => Some((p + slots - 1) % slots),
            PlaceOfQ::Last => Some(slots - 1),
        };
        Stripe { p, q, slots, first: if self.symmetric { p } else { 0 }, ddf: self.ddf }
    }

    pub fn locate(&self, offset: u64) -> Place {
        let (column, offset) = self.striping.down(offset);
        Place { slot: self.stripe(offset).slot_of(column), offset, len: self.rest_of_chunk(offset) }
    }

    pub fn content(&self, slot: usize, offset: u64) -> Option<(Content, u64)> {
        let stripe = self.stripe(offset);
        (offset < self.depth).then(|| {
            let content = match stripe.is_parity(slot) {
                true => Content::Parity,
                false => Content::Data(self.striping.up(stripe.data_between(stripe.first, slot), offset)),
            };
            (content, self.rest_of_chunk(offset))
        })
    }

    fn rest_of_chunk(&self, offset: u64) -> u64 {
        self.striping.chunk - offset % self.striping.chunk
    }
}

impl Stripe {
    pub fn is_parity(&self, slot: usize) -> bool {
        slot == self.p || Some(slot) == self.q
    }

    /// The steps to the right, wrapping around, that lead from slot `from` to slot `to`.
    fn steps(&self, from: usize, to: usize) -> usize {
        (to + self.slots - from) % self.slots
    }

    /// How many data chunks lie from slot `from` up to, and without, slot `to`.
    fn data_between(&self, from: usize, to: usize) -> usize {
        let steps = self.steps(from, to);
        let passed = |parity: usize| usize::from(self.steps(from, parity) < steps);
        steps - passed(self.p) - self.q.map_or(0, passed)
    }

    /// The slot of the stripe's data chunk number `column`.
    fn slot_of(&self, column: usize) -> usize {
        let p = self.steps(self.first, self.p);
        let q = self.q.map_or(usize::MAX, |q| self.steps(self.first, q));
        let skip = |steps: usize, parity: usize| steps + usize::from(parity <= steps);
        (self.first + skip(skip(column, p.min(q)), p.max(q))) % self.slots
    }

    /// The power of the generator by which Q weighs the data in `slot`.
    pub fn exponent(&self, slot: usize) -> usize {
        match self.q {
            Some(q) if !self.ddf => self.data_between(q, slot),
            _ => slot,
        }
    }
}
