//! Pass 2 of log recovery: applying each committed transaction to an overlay of the data device.
//!
//! **Problem.** The kernel may have written any block back at any time, so each block on disk already
//! includes an unknown number of the logged changes.
//!
//! **Invariant.** Every change that may be missing from the disk lies between the tail and the head. Items
//! hold new bytes, not differences, so applying them in order leaves each byte as its last change did,
//! whichever state the block started in.
//!
//! ```text
//! checkpoints, tail to head    A        B        C
//! block X on disk, LSN = B     skip     skip     apply      v5: the block says what it includes
//! block Y on disk, no LSN      apply    apply    apply      v4: all are applied, and the last wins
//! block Z, cancelled in B      skip     skip     apply      freed in B, metadata again in C
//! ```
//!
//! Within a transaction, buffers and icreate items go first, because they may initialise the cluster that an
//! inode or a dquot item then changes. Updates of `di_next_unlinked` go with the second round.
//!
//! The result is built whole or thrown away: an error leaves the caller with the filesystem as it is on disk.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::block_state::{BadChecksums, BufferState};
use super::cancelled::{BufferId, Cancelled};
use super::intents::Intents;
use super::item::Item;
use super::memory::MemoryGuard;
use super::overlay::Overlay;
use super::ring::{Lsn, Ring};
use super::transactions::{Transaction, Transactions};
use crate::addr::Ino;
use crate::answer::{Warning, WarningKind};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::bytes::{BASIC_BLOCK, view};
use crate::format::geometry::Geometry;
use crate::format::log::{BufferFormat, kind};

/// The log-incompatible features that are understood: logged attribute operations.
const KNOWN_LOG_FEATURES: u32 = 0x1;

/// What the log's items make of a filesystem.
pub(crate) struct Replayed {
    pub overlay: Overlay,
    /// The log may have grown or shrunk it, or switched on a feature.
    pub geometry: Geometry,
    /// The work that was begun and not done.
    pub intents: Intents,
    /// Changed parts of directory blocks that do not lie in one piece. Their checksums are still to be set.
    pub fragments: Fragments,
    pub warnings: Vec<Warning>,
}

/// Changed pieces of discontiguous directory blocks. The log has an item for each piece, and only the
/// directory's extents tell which belong together, so `recovery/fragments.rs` sets their checksums
/// afterwards.
#[derive(Default)]
pub(crate) struct Fragments {
    /// The first byte of each.
    pub starts: BTreeSet<u64>,
    /// Every directory that was changed.
    pub directories: BTreeSet<Ino>,
}

/// Replays the dirty log in `ring`, whose head is at position `head`, over the data device.
pub(crate) fn replay(ring: Ring<'_>, head: u64, data: Arc<dyn Device>) -> Result<Replayed> {
    run(ring, head, data).map_err(|error| error.at(Place::of(Structure::Log)))
}

fn run(ring: Ring<'_>, head: u64, data: Arc<dyn Device>) -> Result<Replayed> {
    let geometry = ring.geometry;
    expect_replayable(geometry, ring.lsn(head))?;
    let active = ring.active(head)?;
    let mut replay = Replay {
        geometry,
        overlay: Overlay::new(data),
        cancelled: Cancelled::of(ring, active.positions.clone())?,
        transaction: 0,
        lsn: Lsn(0),
        buffers: BTreeMap::new(),
        new_owners: BTreeMap::new(),
        fragments: Fragments::default(),
        intents: Intents::default(),
        has_logged_superblock: false,
        end: 0,
        bad_checksums: BadChecksums::default(),
        scratch: Vec::new(),
    };
    let (mut transactions, mut guard) = (Transactions::new(ring, active.positions), MemoryGuard::new());
    while let Some(transaction) = transactions.next()? {
        replay.apply(transaction, &mut guard)?;
    }
    replay.seal_buffers()?;
    let geometry = replay.new_geometry()?;
    replay.change_owners(&geometry)?;

    let torn = active.torn.map(|lsn| {
        format!(
            "log record {lsn} fails its checksum: as in a mount, it and all after it count as never written"
        )
    });
    let count = replay.bad_checksums.count;
    let bad_checksums = replay.bad_checksums.first_byte.map(|first| {
        format!(
            "the log was replayed over blocks or inodes with wrong checksums ({count}, the first at byte {first}): \
             as in a mount, that mends a torn write and hides other damage"
        )
    });
    let warnings =
        torn.iter().chain(&bad_checksums).map(|text| Warning::new(WarningKind::Replay, text)).collect();
    let Replay { overlay, intents, fragments, .. } = replay;
    Ok(Replayed { overlay, geometry, intents, fragments, warnings })
}

fn expect_replayable(geometry: &Geometry, head: Lsn) -> Result<()> {
    if !geometry.is_v5() {
        return Ok(());
    }
    let unknown = geometry.superblock.features_log_incompat.get() & !KNOWN_LOG_FEATURES;
    if unknown != 0 {
        return Err(Error::new(ErrorKind::Unsupported, format_args!("unknown log feature {unknown:#x}")));
    }
    let written = Lsn(geometry.superblock.lsn.get());
    if written > head && written.0 != u64::MAX {
        let what = "head of a log that is older than the superblock";
        return Err(Error::damaged(what, format_args!("at least {written}"), head));
    }
    Ok(())
}

/// A replay under way. Each kind of item has its methods in a file of its own.
pub(super) struct Replay<'a> {
    /// As it is on disk.
    pub geometry: &'a Geometry,
    pub overlay: Overlay,
    pub cancelled: Cancelled,
    /// The current transaction's number, counted from the tail as in pass 1.
    transaction: u64,
    /// The current transaction's LSN.
    pub lsn: Lsn,
    /// The buffers that items have named.
    pub buffers: BTreeMap<BufferId, BufferState>,
    /// Inodes whose bmbt blocks need a new `bb_owner`, each with the byte at which the inode lies.
    pub new_owners: BTreeMap<Ino, u64>,
    pub fragments: Fragments,
    intents: Intents,
    pub has_logged_superblock: bool,
    /// The byte after the last that an item has named.
    pub end: u64,
    pub bad_checksums: BadChecksums,
    pub scratch: Vec<u8>,
}

impl Replay<'_> {
    /// Applies one transaction in two rounds: see the module's comment.
    fn apply(&mut self, transaction: &Transaction, guard: &mut MemoryGuard) -> Result<()> {
        self.lsn = transaction.lsn;
        guard.allow_for(transaction.size());
        self.prefetch(transaction)?;
        for is_first_round in [true, false] {
            transaction.visit_items(|item| {
                match (item.kind, is_first_round) {
                    (kind::BUFFER, true) if !is_unlinked_pointers(item)? => self.apply_buffer(item)?,
                    (kind::ICREATE, true) => self.create_inodes(item)?,
                    (kind::BUFFER, false) if is_unlinked_pointers(item)? => self.apply_buffer(item)?,
                    (kind::INODE, false) => self.apply_inode(item)?,
                    (kind::DQUOT, false) => self.apply_dquot(item)?,
                    (other, false) if kind::is_intent_or_done(other) => self.intents.note(item)?,
                    _ => return Ok(()),
                }
                guard.check(self.overlay.memory() + self.buffers.len() * 64)
            })?;
        }
        self.transaction += 1;
        Ok(())
    }

    /// Tells the device which blocks the transaction will read, so that a disk can fetch them in its own
    /// order.
    fn prefetch(&self, transaction: &Transaction) -> Result<()> {
        let mut last = None;
        transaction.visit_items(|item| {
            if let Some(buffer) = super::cancelled::buffer_of(item)
                && last.replace(buffer) != Some(buffer)
                && let Ok(bytes) = self.bytes_of(buffer)
                && !self.overlay.touches(bytes.clone())
                && !self.buffers.contains_key(&buffer)
                && !self.is_cancelled(buffer)
            {
                self.overlay.prefetch(bytes.start, bytes.end - bytes.start);
            }
            Ok(())
        })
    }

    pub fn is_cancelled(&self, buffer: BufferId) -> bool {
        self.cancelled.is_cancelled(buffer, self.transaction)
    }

    /// The bytes of a buffer that is about to be changed.
    ///
    /// Whether they lie inside the filesystem is known only at the end, since it may grow.
    pub fn claim(&mut self, buffer: BufferId) -> Result<Range<u64>> {
        let bytes = self.bytes_of(buffer)?;
        self.end = self.end.max(bytes.end);
        Ok(bytes)
    }

    fn bytes_of(&self, (daddr, len): BufferId) -> Result<Range<u64>> {
        // The largest buffer is a chunk of 64 inodes of 2 KiB.
        const MAX_SECTORS: u32 = 64 * 2048 / BASIC_BLOCK as u32;
        let refuse = |expected| Err(Error::damaged("sectors", expected, format_args!("{daddr}+{len}")));
        if len == 0 || len > MAX_SECTORS || daddr >= i64::MAX as u64 / BASIC_BLOCK {
            return refuse("those of a buffer");
        }
        let bytes = daddr * BASIC_BLOCK..(daddr + u64::from(len)) * BASIC_BLOCK;
        if let Some((ag, block, blocks)) = self.geometry.internal_log() {
            let log = self.geometry.byte_of(ag, block);
            if bytes.end > log && bytes.start < log + (u64::from(blocks) << self.geometry.block_log) {
                return refuse("some outside the log");
            }
        }
        Ok(bytes)
    }
}

fn is_unlinked_pointers(item: Item<'_>) -> Result<bool> {
    Ok(view::<BufferFormat>(item.format(), 0)?.is_unlinked_pointers())
}
