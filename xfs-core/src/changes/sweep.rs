//! Going through both inode tables side by side, to find the inodes that may have changed.
//!
//! An inode whose bytes are the same in both has not changed. Every write moves its `ctime`, and every time
//! that it reaches the disk it gets a new log sequence number, or on v4 a new flush count. Such inodes are
//! nearly all, and cost one comparison of memory: they are not even verified.

use std::mem::offset_of;
use std::ops::Range;

use super::states::{NEW, OLD, SIDES, States, on_side};
use crate::addr::{AgInode, AgNumber, Ino};
use crate::answer::Caveats;
use crate::btree::Batch;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::Dinode;
use crate::monitor::Monitor;
use crate::trees::inodes::{INODES_PER_CHUNK, Inobt};

/// Suspects are handed on after this many windows, half a million inodes, so that they do not pile up.
const WINDOWS_PER_ROUND: usize = 8192;
/// Bytes of each table in one unit of work. Both must fit the CPU's cache together.
const UNIT_BYTES: usize = Batch::BYTES / 2;
/// How many units ahead of the work the devices are told what comes, and of how many at a time.
const UNITS_AHEAD: usize = 32;

/// What one side's inode tree says of an inode.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Listed {
    InUse,
    Free,
    /// It is not listed as in use, but a part of the tree could not be read.
    Unknown,
}

/// An inode that may have changed.
#[derive(Clone, Copy)]
pub(super) struct Suspect {
    pub ino: Ino,
    pub listed: [Listed; 2],
}

/// 64 inode numbers from a multiple of 64. Chunks will not do, since those of the two sides can overlap in part.
#[derive(Clone, Copy)]
struct Window {
    first: AgInode,
    in_use: [u64; 2],
}

/// One AG of both sides.
struct Tables<'a> {
    states: &'a States<'a>,
    ag: AgNumber,
    /// What it means on each side that an inode is not listed as in use.
    unlisted: [Listed; 2],
}

/// Calls `examine` with the suspects, a round at a time and in order of their numbers.
pub(super) fn sweep<'m>(
    states: &States<'_>,
    monitor: &mut Monitor<'m>,
    caveats: &mut Caveats,
    mut examine: impl FnMut(&[Suspect], &mut Monitor<'m>, &mut Caveats) -> Result<()>,
) -> Result<()> {
    let ag_count = states.fs[OLD].geometry().ag_count.max(states.fs[NEW].geometry().ag_count);
    let per_unit = (UNIT_BYTES / (INODES_PER_CHUNK * states.geometry().inode_size) as usize).max(1);
    let mut swept = 0;
    for ag in (0..ag_count).map(AgNumber) {
        let mut tables = Tables { states, ag, unlisted: [Listed::Free; 2] };
        for round in tables.list(caveats).chunks_mut(WINDOWS_PER_ROUND) {
            let mut suspects = Vec::new();
            round.iter_mut().for_each(|window| tables.sort_out(window, &mut suspects));
            let to_read: Vec<Window> = round.iter().copied().filter(|window| window.in_both() != 0).collect();
            let units: Vec<&[Window]> = to_read.chunks(per_unit).collect();
            tables.announce(&units, 0);
            let compare = |(suspects, batches): &mut (Vec<Suspect>, [Batch; 2]), unit: usize| {
                if unit.is_multiple_of(UNITS_AHEAD) {
                    tables.announce(&units, unit + UNITS_AHEAD);
                }
                tables.compare(units[unit], batches, suspects);
            };
            let parts = states.fs[NEW].thread_pool(&mut monitor.after(swept)).fold(
                "comparing inodes",
                units.len(),
                Default::default,
                compare,
            )?;
            swept += units.len() as u64;
            suspects.extend(parts.into_iter().flat_map(|(found, _)| found));
            suspects.sort_unstable_by_key(|suspect| suspect.ino);
            examine(&suspects, monitor, caveats)?;
        }
    }
    Ok(())
}

impl Tables<'_> {
    /// The windows in which either side has an inode in use, in order.
    fn list(&mut self, caveats: &mut Caveats) -> Vec<Window> {
        let mut windows = Vec::new();
        // A filesystem can grow and shrink.
        for (side, ag) in
            SIDES.into_iter().filter_map(|side| Some((side, self.states.fs[side].ag(self.ag).ok()?)))
        {
            let mut lose = |error| {
                self.unlisted[side] = Listed::Unknown;
                caveats.add_gap(on_side(side)(error));
            };
            let Ok(mut walk) = ag.walk::<Inobt>().map_err(&mut lose) else { continue };
            while let Some(step) = walk.next_step() {
                for chunk in step.map_err(&mut lose).map_or(&[][..], |step| step.records) {
                    let skew = chunk.start.0 % INODES_PER_CHUNK;
                    let (first, masks) = (AgInode(chunk.start.0 - skew), u128::from(chunk.in_use()) << skew);
                    for (half, mask) in
                        (0..).zip([masks as u64, (masks >> 64) as u64]).filter(|half| half.1 != 0)
                    {
                        let in_use = SIDES.map(|each| if each == side { mask } else { 0 });
                        windows.push(Window { first: first + half * INODES_PER_CHUNK, in_use });
                    }
                }
            }
        }
        windows.sort_by_key(|window| window.first);
        windows.dedup_by(|next, kept| {
            if next.first == kept.first {
                kept.in_use = SIDES.map(|side| kept.in_use[side] | next.in_use[side]);
            }
            next.first == kept.first
        });
        windows
    }

    /// Takes out of `window` the inodes that are settled without reading: as suspects, or as unchanged.
    fn sort_out(&self, window: &mut Window, suspects: &mut Vec<Suspect>) {
        let (states, bytes) = (self.states, self.bytes(window, u64::MAX));
        let matching = |mask: u64, test: &dyn Fn(Range<u64>) -> bool| -> u64 {
            slots(mask).map(|slot| 1 << slot).filter(|&bit| test(self.bytes(window, bit))).sum()
        };
        let mut sure = window.in_use[OLD] ^ window.in_use[NEW];
        if states.options.all_contents || states.fs.iter().any(|fs| fs.has_unreadable(bytes.clone())) {
            sure |= window.in_both();
        } else if states.was_replayed(bytes.clone()) {
            // In a crash, a file's data may not have caught up with its inode.
            sure |= matching(window.in_both(), &|inode| states.was_replayed(inode));
        }
        suspects.extend(slots(sure).map(|slot| self.suspect(window, slot)));

        let mut left = window.in_both() & !sure;
        if let Some(unshared) = states.unshared([bytes.start; 2], bytes.end - bytes.start) {
            let is_unshared = |inode: Range<u64>| {
                unshared.within(inode.start - bytes.start..inode.end - bytes.start).next().is_some()
            };
            left = if unshared.as_slice().is_empty() { 0 } else { matching(left, &is_unshared) };
        }
        window.in_use = [left; 2];
    }

    fn announce(&self, units: &[&[Window]], from: usize) {
        let windows = || units.iter().skip(from).take(UNITS_AHEAD).copied().flatten();
        for fs in self.states.fs {
            Batch::announce(&*fs.volume.device, windows().map(|window| self.bytes(window, window.in_both())));
        }
    }

    /// Reads the inodes that both sides have in use, and adds those that differ to `suspects`.
    fn compare(&self, windows: &[Window], batches: &mut [Batch; 2], suspects: &mut Vec<Suspect>) {
        for (batch, fs) in batches.iter_mut().zip(self.states.fs) {
            batch.read(&*fs.volume.device, windows.iter().map(|window| self.bytes(window, window.in_both())));
        }
        let size = self.states.geometry().inode_size as usize;
        for (index, window) in windows.iter().enumerate() {
            // After a failed read, each inode gets a try of its own as a suspect.
            let tables = batches[OLD].get(index).ok().zip(batches[NEW].get(index).ok());
            if tables.is_some_and(|(old, new)| old == new) {
                continue;
            }
            let is_unchanged = |slot: u32| {
                let at = (slot - window.in_both().trailing_zeros()) as usize * size;
                let inodes = tables.map(|(old, new)| [&old[at..at + size], &new[at..at + size]]);
                let ino = self.suspect(window, slot).ino;
                inodes.is_some_and(|[old, new]| {
                    old == new || was_only_read([old, new], ino, self.states.geometry())
                })
            };
            let differing = slots(window.in_both()).filter(|&slot| !is_unchanged(slot));
            suspects.extend(differing.map(|slot| self.suspect(window, slot)));
        }
    }

    fn suspect(&self, window: &Window, slot: u32) -> Suspect {
        let listed =
            SIDES.map(
                |side| if window.in_use[side] >> slot & 1 != 0 { Listed::InUse } else { self.unlisted[side] },
            );
        Suspect { ino: self.states.geometry().ino(self.ag, window.first + slot), listed }
    }

    /// From the first inode of `mask`, which is not empty, to the last.
    fn bytes(&self, window: &Window, mask: u64) -> Range<u64> {
        let geometry = self.states.geometry();
        let byte =
            |slot: u32| geometry.byte_of_inode(self.ag, window.first) + u64::from(slot * geometry.inode_size);
        byte(mask.trailing_zeros())..byte(u64::BITS - mask.leading_zeros())
    }
}

impl Window {
    fn in_both(&self) -> u64 {
        self.in_use[OLD] & self.in_use[NEW]
    }
}

/// The numbers of the bits that are set.
fn slots(mut mask: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let slot = (mask != 0).then(|| mask.trailing_zeros())?;
        mask &= mask - 1;
        Some(slot)
    })
}

/// Whether a new `atime` explains all that differs. Otherwise one backup would make every file a suspect.
///
/// Recording a read moves the sequence number or the flush count, and adds at most one to the change counter.
fn was_only_read(inodes: [&[u8]; 2], ino: Ino, geometry: &Geometry) -> bool {
    const ATIME: Range<usize> = offset_of!(Dinode, atime)..offset_of!(Dinode, mtime);
    // `di_flushiter` is the last two bytes before `atime`.
    const V4: [Range<usize>; 2] = [ATIME.start - 2..ATIME.start, ATIME];
    const V5: [Range<usize>; 2] = [ATIME, offset_of!(Dinode, crc)..offset_of!(Dinode, flags2)];

    let [Ok(old), Ok(new)] = inodes.map(|bytes| Dinode::decode(bytes, ino, geometry)) else { return false };
    let [first, second] = if geometry.is_v5() { V5 } else { V4 };
    let others = [0..first.start, first.end..second.start, second.end..inodes[OLD].len()];
    old.atime != new.atime
        && others.into_iter().all(|bytes| inodes[OLD][bytes.clone()] == inodes[NEW][bytes])
        && (!geometry.is_v5() || old.changecount.get().abs_diff(new.changecount.get()) <= 1)
}
