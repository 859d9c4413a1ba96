//! The two states, and what every stage asks about both.

use std::ops::Range;

use super::change::ChangeOptions;
use crate::addr::BlockAddr;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::{ByteRanges, CommonStorage};
use crate::error::{Error, Result};
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;

/// Indexes into everything that comes in pairs.
pub(super) const OLD: usize = 0;
pub(super) const NEW: usize = 1;
pub(super) const SIDES: [usize; 2] = [OLD, NEW];

const NAMES: [&str; 2] = ["the old state", "the new state"];

pub(super) struct States<'a> {
    pub fs: [&'a Filesystem; 2],
    pub options: ChangeOptions,
    common_data: Option<CommonStorage>,
    common_realtime: Option<CommonStorage>,
}

impl<'a> States<'a> {
    pub fn new(old: &'a Filesystem, new: &'a Filesystem, options: ChangeOptions) -> Self {
        let (a, b) = (&old.attachments, &new.attachments);
        let realtime = a.realtime_stack.as_ref().zip(b.realtime_stack.as_ref());
        Self {
            fs: [old, new],
            options,
            common_data: CommonStorage::of([&a.stack.top, &b.stack.top]),
            common_realtime: realtime.and_then(|(a, b)| CommonStorage::of([&a.top, &b.top])),
        }
    }

    /// For the sizes of blocks, inodes and AGs, which are the same in both.
    pub fn geometry(&self) -> &'a Geometry {
        self.fs[NEW].geometry()
    }

    /// Whether the replay of either log wrote near these bytes of the data device.
    pub fn was_replayed(&self, bytes: Range<u64>) -> bool {
        self.fs.iter().filter_map(|fs| fs.overlay()).any(|overlay| overlay.touches(bytes.clone()))
    }

    /// Of `len` bytes of each data device, those that may differ, counted from `starts`. `None` stands for all.
    pub fn unshared(&self, starts: [u64; 2], len: u64) -> Option<ByteRanges> {
        let common = self.common_data.as_ref()?;
        let is_replayed = starts.iter().any(|&start| self.was_replayed(start..start + len));
        (!is_replayed).then(|| common.unshared(starts, len))
    }

    /// The same for file data, which may lie in the realtime section.
    pub fn unshared_data(&self, blocks: [BlockAddr; 2], len: u64) -> Option<ByteRanges> {
        let [(old_is_apart, old), (new_is_apart, new)] = SIDES.map(|side| {
            let geometry = self.fs[side].geometry();
            match (blocks[side], geometry.rt_start) {
                (BlockAddr::Data(ag, block), _) => (false, geometry.byte_of(ag, block)),
                (BlockAddr::Realtime(block), start) => {
                    (start.is_none(), (start.unwrap_or(0) + block.0) << geometry.block_log)
                }
            }
        });
        match (old_is_apart, new_is_apart) {
            (false, false) => self.unshared([old, new], len),
            (true, true) => Some(self.common_realtime.as_ref()?.unshared([old, new], len)),
            _ => None,
        }
    }

    /// Data is not logged, so in a crash it can be ahead of its inode or behind it.
    pub fn warn_of_crashes(&self, caveats: &mut Caveats) {
        for side in SIDES.into_iter().filter(|_| !self.options.all_contents) {
            let fs = self.fs[side];
            // Freezing leaves a dirty log too. If it holds only the superblock, nothing was under way.
            let after_headers = (4 * u64::from(fs.geometry().sector_size)).next_multiple_of(4096);
            if fs.overlay().is_some_and(|overlay| overlay.touches(after_headers..fs.geometry().bytes())) {
                let message = format_args!(
                    "{} has a dirty log: unless it was frozen, an overwrite that was under way is sure to be \
                     found only by comparing all contents",
                    NAMES[side]
                );
                caveats.warn(WarningKind::Replay, message);
            }
        }
    }
}

/// Says which of the two an error comes from.
pub(super) fn on_side(side: usize) -> impl Fn(Error) -> Error {
    move |error| error.concerning(format_args!("in {}", NAMES[side]))
}

/// The value of an answer about one side, with its gaps passed on as that side's.
pub(super) fn report_side<T>(side: usize, answer: Answer<T>, caveats: &mut Caveats) -> T {
    let (value, found) = answer.into_parts();
    let mut named = Caveats::default();
    found.gaps().iter().cloned().map(on_side(side)).for_each(|gap| named.add_gap(gap));
    caveats.absorb(named);
    value
}

/// Asks both sides.
pub(super) fn of_both<T>(ask: impl Fn(usize) -> Result<T>) -> Result<[T; 2]> {
    Ok([ask(OLD).map_err(on_side(OLD))?, ask(NEW).map_err(on_side(NEW))?])
}
