//! Visiting every inode that the inode btrees list, in parallel and in large reads.
//!
//! This is the pass behind everything that has to do without rmap or without names. It bypasses the cache.

use std::borrow::Cow;
use std::ops::Range;

use crate::addr::{AgNumber, Ino};
use crate::answer::{Answer, Caveats};
use crate::btree::Batch;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::trees::inodes::{INODES_PER_CHUNK, Inobt, InodeChunk};

/// Batches in one unit of work. Units ignore AG boundaries, since one AG may hold nearly everything.
const BATCHES_PER_UNIT: usize = 4;
/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 8;

/// Which inodes of each chunk a scan visits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Slots {
    InUse,
    /// The free ones too.
    All,
}

/// One inode's place in a chunk, with its unverified bytes.
pub(crate) struct InodeSlot<'a> {
    pub ino: Ino,
    /// What the inode tree says.
    pub in_use: bool,
    pub bytes: Result<&'a [u8]>,
}

/// Every chunk that the inode trees list, in disk order.
pub(crate) fn inode_chunks(
    fs: &Filesystem,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<(AgNumber, InodeChunk)>>> {
    let list = |(chunks, caveats): &mut (Vec<_>, Caveats), unit: usize| {
        let ag = AgNumber(unit as u32);
        let Some(mut walk) = caveats.tolerate(fs.ag(ag).and_then(|ag| ag.walk::<Inobt>())) else { return };
        while let Some(step) = walk.next_step() {
            let records = caveats.tolerate(step).map_or(&[][..], |step| step.records);
            chunks.extend(records.iter().map(|&chunk| (ag, chunk)));
        }
    };
    let parts = fs.thread_pool(monitor).fold(
        "listing inodes",
        fs.geometry().ag_count as usize,
        Default::default,
        list,
    )?;
    let (parts, caveats) = Caveats::gather(parts).into_parts();
    let mut chunks = crate::parallel::concat(parts);
    chunks.sort_unstable_by_key(|&(ag, chunk)| (ag, chunk.start));
    Ok(Answer::new(chunks, caveats))
}

/// Visits every inode in use. One that cannot be read or verified becomes a gap.
pub(crate) fn scan_inodes<S: Send>(
    fs: &Filesystem,
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, &Inode<'_>, &mut Caveats) + Sync,
) -> Result<Answer<Vec<S>>> {
    let (chunks, mut caveats) = inode_chunks(fs, monitor)?.into_parts();
    let decode = |(state, caveats): &mut (S, Caveats), slot: InodeSlot<'_>| match slot
        .bytes
        .and_then(|bytes| Inode::decode(fs, slot.ino, Cow::Borrowed(bytes)))
    {
        Ok(inode) => visit(state, &inode, caveats),
        Err(error) => caveats.add_gap(error),
    };
    let parts = scan_slots(fs, &chunks, Slots::InUse, monitor, || (new_state(), Caveats::default()), decode)?;
    let states = Caveats::gather(parts).report_to(&mut caveats);
    Ok(Answer::new(states, caveats))
}

/// Visits the slots of `chunks`, and returns each thread's state.
pub(crate) fn scan_slots<S: Send>(
    fs: &Filesystem,
    chunks: &[(AgNumber, InodeChunk)],
    slots: Slots,
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, InodeSlot<'_>) + Sync,
) -> Result<Vec<S>> {
    let (geometry, device) = (fs.geometry(), &*fs.volume.device);
    let per_batch = Batch::BYTES / (INODES_PER_CHUNK * geometry.inode_size) as usize;
    let units: Vec<_> = chunks.chunks(per_batch * BATCHES_PER_UNIT).collect();
    let bytes = |&(ag, chunk): &(AgNumber, InodeChunk)| Wanted::new(ag, chunk, slots).bytes(geometry);
    let announce = |unit: usize| {
        units.get(unit).into_iter().for_each(|unit| Batch::announce(device, unit.iter().map(bytes)))
    };
    (0..UNITS_AHEAD).for_each(announce);

    let work = |(state, batch): &mut (S, Batch), unit: usize| {
        announce(unit + UNITS_AHEAD);
        for chunks in units[unit].chunks(per_batch) {
            batch.read(device, chunks.iter().map(bytes));
            for (index, &(ag, chunk)) in chunks.iter().enumerate() {
                // Read alone, an inode that was not rescued fails as such, not for its magic number.
                let whole = batch.get(index).ok().filter(|_| !fs.has_unreadable(bytes(&(ag, chunk))));
                Wanted::new(ag, chunk, slots).visit(fs, whole, |slot| visit(state, slot));
            }
        }
    };
    let parts = fs.thread_pool(monitor).fold(
        "reading inodes",
        units.len(),
        || (new_state(), Batch::default()),
        work,
    )?;
    Ok(parts.into_iter().map(|(state, _)| state).collect())
}

/// The inodes of one chunk that a scan visits.
struct Wanted {
    ag: AgNumber,
    chunk: InodeChunk,
    mask: u64,
}

impl Wanted {
    fn new(ag: AgNumber, chunk: InodeChunk, slots: Slots) -> Self {
        Self { ag, chunk, mask: if slots == Slots::All { chunk.present } else { chunk.in_use() } }
    }

    /// From the first wanted inode to the last.
    fn slots(&self) -> Range<u32> {
        if self.mask == 0 { 0..0 } else { self.mask.trailing_zeros()..u64::BITS - self.mask.leading_zeros() }
    }

    fn bytes(&self, geometry: &Geometry) -> Range<u64> {
        let byte = |slot: u32| {
            geometry.byte_of_inode(self.ag, self.chunk.start) + u64::from(slot * geometry.inode_size)
        };
        byte(self.slots().start)..byte(self.slots().end)
    }

    /// If the chunk could not be read at once, each inode gets a try of its own.
    #[inline]
    fn visit(&self, fs: &Filesystem, chunk_bytes: Option<&[u8]>, mut visit: impl FnMut(InodeSlot<'_>)) {
        let (geometry, slots) = (fs.geometry(), self.slots());
        let size = geometry.inode_size as usize;
        for slot in slots.clone().filter(|slot| self.mask >> slot & 1 != 0) {
            let (ino, in_use) =
                (geometry.ino(self.ag, self.chunk.start + slot), self.chunk.in_use() >> slot & 1 != 0);
            let alone;
            let bytes = match chunk_bytes {
                Some(bytes) => Ok(&bytes[(slot - slots.start) as usize * size..][..size]),
                None => {
                    alone = fs.inode_bytes(ino);
                    alone.as_deref().map_err(Clone::clone)
                }
            };
            visit(InodeSlot { ino, in_use, bytes });
        }
    }
}
