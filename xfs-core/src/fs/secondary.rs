//! Finding a secondary superblock when the primary is destroyed.
//!
//! **Problem.** Every AG starts with a copy, but only a superblock says how large an AG is. Reading the whole
//! disk for one takes hours, and may find the copies that an earlier filesystem left behind.
//!
//! The search goes from cheap to dear:
//!
//! 1. AG 0's AGF or AGI, if one survives, gives the AG's length in blocks. Try each block size.
//! 2. Look where mkfs would have put AG 1, and read the start of the disk. A free-space leaf there hints at
//!    the AG's length, and any v5 block that records its own daddr tells whose disk this is.
//! 3. Try round AG sizes, and read further only if step 2 saw signs of XFS.
//!
//! **Rule.** A copy counts only if it lies where its own geometry puts an AG, before a sound header with that
//! AG's number. Among several filesystems, the one that was changed last wins.

use std::ops::Range;

use super::superblocks::{Evidence, SECTOR, has_header, read_superblock};
use crate::addr::{AgBlock, AgNumber};
use crate::device::Device;
use crate::format::ag::Agf;
use crate::format::bytes::{BASIC_BLOCK, Be16, Be32, Be64, array, view};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::superblock;
use crate::format::uuid::Uuid;

const MIB: u64 = 1 << 20;

/// The numbers of AGs that mkfs picks, then those that people do.
const USUAL_AG_COUNTS: [u64; 9] = [4, 32, 16, 8, 2, 3, 5, 6, 7];
const LARGEST_AG: u64 = 1 << 40;
/// How far rounding to a stripe moves an AG's start.
const ROUNDING: u64 = 2 * MIB;
/// How much of a device is read before giving up: this without any sign of XFS, and the next with one.
const BLIND_SEARCH: u64 = 64 * MIB;
const HOPEFUL_SEARCH: u64 = 16 << 30;
/// With the AG's length known, this many superblocks are tried.
const TRIES: u64 = 32;

/// A filesystem that was grown often began at a round size, and so its AGs are a multiple of this.
const ROUND_AG: u64 = 256 * MIB;
/// The most free-space blocks that are tried as hints, and the most filesystems that are compared.
const MAX_HINTS: usize = 16;
const MAX_RIVALS: usize = 16;

/// The magic numbers of v5 blocks that record their own daddr, with that field's offset. Their UUID lies 16
/// bytes after it.
const SELF_ADDRESSED: [(&[u8], usize); 6] =
    [(b"AB3", 16), (b"IAB3", 16), (b"RMB3", 16), (b"BMA3", 24), (b"XDB3", 8), (b"XDD3", 8)];

/// A secondary superblock, completed so that it can stand in for the primary.
pub(super) struct Secondary {
    pub ag: AgNumber,
    pub geometry: Geometry,
    /// Other filesystems that have superblocks here too, and seem older.
    pub rivals: Vec<Uuid>,
}

/// `size` bounds the search, which reads much of the device if nothing tells where to look.
pub(super) fn find_secondary(device: &dyn Device, size: u64) -> Option<Secondary> {
    let mut search = Search::new(device, size);
    let lengths = search.ag_lengths();
    if lengths.is_empty() {
        search.by_reading();
    } else {
        search.by_ag_length(&lengths);
    }
    search.finish()
}

/// The secondary that is known to lie at `offset`, or a better copy of it.
pub(super) fn secondary_from(device: &dyn Device, offset: u64) -> Option<Secondary> {
    let mut search = Search::new(device, 0);
    search.try_at(offset);
    search.finish()
}

struct Search<'a> {
    device: &'a dyn Device,
    size: u64,
    /// One for each filesystem.
    found: Vec<(AgNumber, Geometry)>,
    /// The filesystems whose blocks prove that they started where the device does.
    witnessed: Vec<Uuid>,
    /// The lengths of AG 0 that its free space has suggested.
    hints: Vec<u64>,
}

impl<'a> Search<'a> {
    fn new(device: &'a dyn Device, size: u64) -> Self {
        Self { device, size, found: Vec::new(), witnessed: Vec::new(), hints: Vec::new() }
    }

    fn finish(self) -> Option<Secondary> {
        let mut copies: Vec<_> = self.found.iter().map(|found| self.best_copy(found.clone())).collect();
        if copies.len() > 1 {
            copies.sort_by_cached_key(|(_, geometry)| Evidence::of(self.device, geometry));
        }
        let (ag, geometry) = copies.pop()?;
        Some(Secondary { ag, geometry, rivals: copies.iter().map(|(_, other)| other.uuid).collect() })
    }

    /// The blocks in AG 0, according to what is left of its other headers, at any sector size.
    fn ag_lengths(&self) -> Vec<u64> {
        let length = |offset: u64| {
            let mut sector = [0; SECTOR];
            self.device.read_exact_at(&mut sector, offset).ok()?;
            // An AGI starts as an AGF does.
            let header = view::<Agf>(&sector, 0).ok()?;
            let is_header = sector.starts_with(b"XAGF") || sector.starts_with(b"XAGI");
            (is_header && header.seqno.get() == 0).then_some(header.length.get().into())
        };
        let mut lengths: Vec<u64> = (9..=16).filter_map(|log| length(1 << log)).collect();
        lengths.dedup();
        lengths
    }

    fn by_ag_length(&mut self, lengths: &[u64]) {
        for ag in 1..=TRIES {
            let ag_sizes = lengths.iter().flat_map(|blocks| (9..=16).map(move |log| blocks << log));
            if ag_sizes.filter(|bytes| self.try_at(ag * bytes)).count() > 0 {
                return;
            }
        }
    }

    /// Looks where mkfs would have put AG 1 on a device of this size or a round one, and from the start.
    fn by_reading(&mut self) {
        let likely = USUAL_AG_COUNTS.map(|count| self.size / count).into_iter().chain([LARGEST_AG]);
        let around = |byte: u64| byte.saturating_sub(ROUNDING) / MIB * MIB..byte + ROUNDING;
        likely.map(around).chain(Some(0..BLIND_SEARCH)).for_each(|bytes| self.scan(bytes, |_| false));
        if self.is_settled() {
            return;
        }
        for offset in (ROUND_AG..self.size.min(LARGEST_AG)).step_by(ROUND_AG as usize) {
            if self.try_at(offset) && self.is_settled() {
                return;
            }
        }
        if !self.witnessed.is_empty() {
            self.scan(BLIND_SEARCH..HOPEFUL_SEARCH, Self::is_settled);
        }
    }

    /// Whether a superblock has been found, and the v5 blocks seen so far do not point to another filesystem.
    fn is_settled(&self) -> bool {
        let is_witnessed = |geometry: &Geometry| self.witnessed.contains(&geometry.meta_uuid);
        self.found
            .iter()
            .any(|(_, geometry)| self.witnessed.is_empty() || !geometry.is_v5() || is_witnessed(geometry))
    }

    fn scan(&mut self, bytes: Range<u64>, is_done: fn(&Self) -> bool) {
        let (end, mut buffer) = (bytes.end.min(self.size), Vec::new());
        for start in (bytes.start..end).step_by(MIB as usize) {
            buffer.resize((end - start).min(MIB) as usize, 0);
            // A piece that fails is skipped, not retried by the sector: that would strain the disk for a tiny
            // chance.
            if self.device.read_exact_at(&mut buffer, start).is_ok() {
                (0..buffer.len())
                    .step_by(SECTOR)
                    .for_each(|at| self.look_at(&buffer[at..], start + at as u64));
            }
            if is_done(self) {
                return;
            }
        }
    }

    /// `bytes` start with the sector at `offset`.
    fn look_at(&mut self, bytes: &[u8], offset: u64) {
        if bytes.starts_with(&superblock::MAGIC.to_be_bytes()) {
            self.try_at(offset);
        }
        for &(_, at) in SELF_ADDRESSED.iter().filter(|(magic, _)| bytes.starts_with(magic)) {
            if view::<Be64>(bytes, at).is_ok_and(|own| own.get() == offset / BASIC_BLOCK)
                && let Ok(&uuid) = view::<[u8; 16]>(bytes, at + 16)
                && !self.witnessed.contains(&Uuid(uuid))
                && self.witnessed.len() < MAX_RIVALS
            {
                self.witnessed.push(Uuid(uuid));
            }
        }
        if let Some(length) = end_of_free_space(bytes)
            && !self.hints.contains(&length)
            && self.hints.len() < MAX_HINTS
        {
            self.hints.push(length);
            self.by_ag_length(&[length]);
        }
    }

    /// Whether a secondary lies at `offset`.
    fn try_at(&mut self, offset: u64) -> bool {
        let Some(found) = self.secondary_at(offset) else { return false };
        let is_new = self.found.iter().all(|(_, known)| known.meta_uuid != found.1.meta_uuid);
        if is_new && self.found.len() < MAX_RIVALS {
            self.found.push(found);
        }
        true
    }

    /// A superblock may also be that of an image in a file, or of a filesystem that starts elsewhere.
    /// Ours lies where it says that an AG starts, before a header that bears the AG's number.
    fn secondary_at(&self, offset: u64) -> Option<(AgNumber, Geometry)> {
        let geometry = read_superblock(self.device, offset).ok()?;
        let (ag, _) = geometry.block_at(offset)?;
        let is_ours =
            ag.0 > 0 && geometry.byte_of(ag, AgBlock(0)) == offset && has_header(self.device, &geometry, ag);
        is_ours.then_some((ag, geometry))
    }

    /// Secondaries are not all alike: they may predate growing, and mkfs names the root in only two.
    fn best_copy(&self, mut best: (AgNumber, Geometry)) -> (AgNumber, Geometry) {
        let sibling = |of: &Geometry, ag: u32| {
            let found = self.secondary_at(of.byte_of(AgNumber(ag), AgBlock(0)));
            found.filter(|(_, other)| (other.meta_uuid, other.ag_blocks) == (of.meta_uuid, of.ag_blocks))
        };
        while let Some(grown) =
            sibling(&best.1, best.1.ag_count).filter(|grown| grown.1.blocks > best.1.blocks)
        {
            best = grown;
        }
        let last = best.1.ag_count - 1;
        for ag in [last / 2, last] {
            if !is_set(best.1.superblock.rootino) {
                best = sibling(&best.1, ag).filter(|other| other.1.blocks >= best.1.blocks).unwrap_or(best);
            }
        }
        name_inodes_after_root(&mut best.1);
        best
    }
}

/// Where the last free extent ends, if `block` is the last leaf of a free-space tree. Most AGs end free.
fn end_of_free_space(block: &[u8]) -> Option<u64> {
    let header = match block.get(..4)? {
        b"AB3B" | b"AB3C" => 56,
        b"ABTB" | b"ABTC" => 16,
        _ => return None,
    };
    let (&[level, count], right) = (view::<[Be16; 2]>(block, 4).ok()?, view::<Be32>(block, 12).ok()?);
    let extents = array::<[Be32; 2]>(block, header, count.get().into()).ok()?;
    let end = extents.iter().map(|[start, len]| u64::from(start.get()) + u64::from(len.get())).max();
    end.filter(|_| level.get() == 0 && right.get() == u32::MAX)
}

fn is_set(ino: Be64) -> bool {
    !matches!(ino.get(), 0 | u64::MAX)
}

/// Fills in the rtbitmap, rtsummary or metadir inode numbers, which mkfs writes only to the primary. It
/// allocates them right after the root.
fn name_inodes_after_root(geometry: &mut Geometry) {
    let has_metadir = geometry.has(Feature::Metadir);
    let sb = &mut geometry.superblock;
    let root = sb.rootino;
    let fields = if has_metadir { vec![&mut sb.metadirino] } else { vec![&mut sb.rbmino, &mut sb.rsumino] };
    for (field, distance) in fields.into_iter().zip(1..).filter(|(field, _)| is_set(root) && !is_set(**field))
    {
        field.set(root.get().saturating_add(distance));
    }
}
