//! An array as a device. A read that fails on one member is served from a mirror or rebuilt from parity, and
//! bytes are mapped between the array and its members for bad-sector reports.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Layer, Role, Segment, Stored};

use super::layout::Layout;
use super::place::{Content, Place};
use super::rebuild::rebuild;
use super::slot::Slot;
use crate::problem::at;
use crate::striping::{Prefetch, check_read};

pub(super) struct ArrayDevice {
    pub name: String,
    pub layout: Layout,
    pub slots: Vec<Slot>,
    pub members: Vec<Arc<dyn Device>>,
    /// For each of `members`.
    pub uses: Vec<MemberUse>,
    /// Up to this offset in each slot, the parity is known to match the data.
    pub in_sync: u64,
}

pub(super) struct MemberUse {
    pub slot: Option<usize>,
    pub metadata: Range<u64>,
}

impl ArrayDevice {
    /// Reads bytes of one chunk.
    ///
    /// Members may fail in different sectors, so that no one copy or stripe gives the whole range although
    /// each sector can be had from some. The range is therefore halved until it reads, or is one sector.
    fn read_piece(&self, buffer: &mut [u8], offset: u64, first: Place) -> io::Result<()> {
        let Err(cause) = self.slots[first.slot].read(buffer, first.offset) else { return Ok(()) };
        let last = offset + buffer.len() as u64 - 1;
        let middle = (offset / 512 + last / 512).div_ceil(2) * 512;
        let divisible = middle > offset;

        let remedy = match &self.layout {
            Layout::Zones(_) => Err(None),
            // Parity that may be out of sync is used only for the single sectors that fail.
            Layout::Parity(_) if divisible && self.is_doubtful(first, buffer.len()) => Err(None),
            Layout::Parity(parity) => {
                rebuild(&self.slots, &parity.stripe(first.offset), first.slot, buffer, first.offset)
                    .map_err(Some)
            }
            Layout::Mirror { .. } | Layout::Raid10(_) => self.read_other_copy(buffer, offset),
        };
        let Err(further) = remedy else { return Ok(()) };
        if divisible && !matches!(self.layout, Layout::Zones(_)) {
            let (low, high) = buffer.split_at_mut((middle - offset) as usize);
            self.read_piece(low, offset, first)?;
            return self.read_piece(high, middle, self.layout.locate(middle, 0));
        }
        let cause = match further {
            Some(further) => io::Error::new(cause.kind(), format!("{cause}; {further}")),
            None => cause,
        };
        Err(at(format_args!("byte {offset} of {}", self.name), &cause))
    }

    /// Whether the slot should have data at `place`, and the parity there may be out of date.
    fn is_doubtful(&self, place: Place, len: usize) -> bool {
        let (valid, run) = self.slots[place.slot].state(place.offset);
        place.offset + len as u64 > self.in_sync && (valid || run < len as u64)
    }

    /// Fails with the error of the last copy, if there is a second.
    fn read_other_copy(&self, buffer: &mut [u8], offset: u64) -> Result<(), Option<io::Error>> {
        let mut last = None;
        for place in self.copies(offset).skip(1) {
            let slot = &self.slots[place.slot];
            match slot.read(buffer, place.offset) {
                Ok(()) => return Ok(()),
                // A failing member tells more than a missing one.
                Err(cause) if last.is_none() || slot.source.is_some() => last = Some(cause),
                Err(_) => {}
            }
        }
        Err(last)
    }

    fn copies(&self, offset: u64) -> impl Iterator<Item = Place> {
        (0..self.layout.copies()).map(move |copy| self.layout.locate(offset, copy))
    }

    /// The role of the array's bytes from `offset`, which lie at `place`, and for how many of them it holds.
    fn data_role(&self, offset: u64, place: Place) -> (Role, u64) {
        let mut len = place.len;
        let mut is_valid = |slot: usize, offset: u64| {
            let (valid, run) = self.slots[slot].state(offset);
            len = len.min(run);
            valid
        };
        let redundant = match &self.layout {
            Layout::Parity(parity) if place.offset < self.in_sync => {
                let others = (0..self.slots.len()).filter(|&slot| slot != place.slot);
                let lost = others.filter(|&slot| !is_valid(slot, place.offset)).count();
                len = len.min(self.in_sync - place.offset);
                lost < parity.parities()
            }
            _ => self.copies(offset).any(|copy| copy.slot != place.slot && is_valid(copy.slot, copy.offset)),
        };
        (Role::Data { offset, redundant }, len)
    }

    /// The member that has `place`, and as much of it as is there.
    fn in_member(&self, place: Place) -> Option<(usize, Range<u64>)> {
        let source = self.slots[place.slot].source.as_ref().filter(|source| place.offset < source.end)?;
        let end = source.end.min(place.offset + place.len);
        Some((source.member, source.data_offset + place.offset..source.data_offset + end))
    }

    /// What member number `member` holds at `offset`, and for how many bytes.
    fn role_at(&self, member: usize, offset: u64) -> (Role, u64) {
        let MemberUse { slot, metadata } = &self.uses[member];
        if metadata.contains(&offset) {
            return (Role::Metadata, metadata.end - offset);
        }
        let until = |start: u64| if start > offset { start - offset } else { u64::MAX };
        let unused = until(metadata.start);
        let Some(slot) = *slot else { return (Role::Unused, unused) };
        let Some(source) = &self.slots[slot].source else { return (Role::Unused, unused) };
        let Some(within) = offset.checked_sub(source.data_offset).filter(|&within| within < source.end)
        else {
            return (Role::Unused, unused.min(until(source.data_offset)));
        };
        let (content, len) = self.layout.content(slot, within);
        let len = len.min(source.end - within);
        match content {
            Content::Data(offset) => self.data_role(offset, Place { slot, offset: within, len }),
            Content::Parity => (Role::Parity, len),
            Content::Unused => (Role::Unused, len),
        }
    }
}

impl Device for ArrayDevice {
    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        check_read(&self.name, self.layout.size(), offset, buffer.len())?;
        while !buffer.is_empty() {
            let place = self.layout.locate(offset, 0);
            let (piece, rest) = buffer.split_at_mut(place.len.min(buffer.len() as u64) as usize);
            self.read_piece(piece, offset, place)?;
            offset += piece.len() as u64;
            buffer = rest;
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.layout.size())
    }

    fn prefetch(&self, mut offset: u64, len: u64) {
        let end = offset.saturating_add(len).min(self.layout.size());
        let mut prefetch = Prefetch::new(&self.members);
        while offset < end {
            let first = self.layout.locate(offset, 0);
            let len = first.len.min(end - offset);
            let mut add = |place: Place| {
                if let Some((member, bytes)) = self.in_member(Place { len, ..place }) {
                    prefetch.add(member, bytes);
                }
            };
            match self.copies(offset).find(|copy| self.slots[copy.slot].state(copy.offset).0) {
                Some(copy) => add(copy),
                None if matches!(self.layout, Layout::Parity(_)) => {
                    (0..self.slots.len()).for_each(|slot| add(Place { slot, ..first }));
                }
                None => {}
            }
            offset += len;
        }
        prefetch.finish();
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for ArrayDevice {
    fn name(&self) -> &str {
        &self.name
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.members
    }

    fn map_down(&self, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        let mut report = |place: Place, role: Role| {
            if let Some((member, bytes)) = self.in_member(place) {
                found(Segment::new(member, bytes, role));
            }
        };
        let (mut offset, end) = (bytes.start, bytes.end.min(self.layout.size()));
        while offset < end {
            let first = self.layout.locate(offset, 0);
            let len =
                self.copies(offset).map(|copy| self.data_role(offset, copy).1).fold(end - offset, u64::min);
            for copy in self.copies(offset) {
                report(Place { len, ..copy }, self.data_role(offset, copy).0);
            }
            if let Layout::Parity(parity) = &self.layout {
                let stripe = parity.stripe(first.offset);
                for slot in std::iter::once(stripe.p).chain(stripe.q) {
                    report(Place { slot, len, ..first }, Role::Parity);
                }
            }
            offset += len;
        }
        Ok(())
    }

    /// Copies can differ after an unclean stop, so only the one that is read stands for the bytes.
    fn map_stored(&self, bytes: Range<u64>, found: &mut dyn FnMut(Range<u64>, Stored)) -> io::Result<()> {
        let (mut offset, end) = (bytes.start, bytes.end.min(self.layout.size()));
        while offset < end {
            let len =
                self.copies(offset).map(|copy| self.data_role(offset, copy).1).fold(end - offset, u64::min);
            let read = self.copies(offset).find(|copy| self.slots[copy.slot].state(copy.offset).0);
            if let Some((member, place)) = read.and_then(|copy| self.in_member(Place { len, ..copy })) {
                found(
                    offset..offset + (place.end - place.start),
                    Stored::Plain { member, offset: place.start },
                );
            }
            offset += len;
        }
        Ok(())
    }

    fn map_up(&self, member: usize, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        if member >= self.members.len() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let mut offset = bytes.start;
        while offset < bytes.end {
            let (role, len) = self.role_at(member, offset);
            let end = offset + len.min(bytes.end - offset);
            found(Segment::new(member, offset..end, role));
            offset = end;
        }
        Ok(())
    }
}
