//! Reading the primary superblock, and finding a secondary one when it is destroyed.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use crate::addr::{AgBlock, AgNumber};
use crate::device::{Device, read_at};
use crate::error::{Error, Place, Result, Structure};
use crate::format::ag::{AGF_SECTOR, AGI_SECTOR, Agf, Agi};
use crate::format::bytes::{BASIC_BLOCK, Be64, view};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::superblock::{self, Superblock};

const SECTOR: usize = BASIC_BLOCK as usize;
const MIB: u64 = 1 << 20;

/// The numbers of AGs that mkfs picks, then those that people do.
const USUAL_AG_COUNTS: [u64; 9] = [4, 32, 16, 8, 2, 3, 5, 6, 7];
const LARGEST_AG: u64 = 1 << 40;
/// How far rounding to a stripe moves an AG's start.
const ROUNDING: u64 = 2 * MIB;
/// How much of a device is read before giving up: without any sign of XFS, and with one.
const BLIND_SEARCH: u64 = 64 * MIB;
const HOPEFUL_SEARCH: u64 = 16 << 30;
/// With the AG's length known, this many superblocks are tried.
const TRIES: u64 = 32;

/// Checksummed blocks that record their own sector number, and where.
const SELF_ADDRESSED: [(&[u8], usize); 6] =
    [(b"AB3", 16), (b"IAB3", 16), (b"RMB3", 16), (b"BMA3", 24), (b"XDB3", 8), (b"XDD3", 8)];

/// Reads no more than the superblock's own sector, since the next may be bad.
pub(super) fn read_superblock(device: &dyn Device, offset: u64) -> Result<Geometry> {
    let read = || {
        let mut bytes = vec![0; SECTOR];
        read_at(device, &mut bytes, offset)?;
        let sector_size = usize::from(view::<Superblock>(&bytes, 0)?.sectsize.get());
        if sector_size > SECTOR && sector_size.is_power_of_two() {
            bytes.resize(sector_size, 0);
            read_at(device, &mut bytes, offset)?;
        }
        let geometry = Geometry::decode(&bytes)?;
        expect_ags_to_exist(device, &geometry).map(|()| geometry)
    };
    read().map_err(|error| error.at(Place::of(Structure::Superblock)))
}

/// Each AG costs time and memory even if it is missing, so a great number of them is not taken on trust.
fn expect_ags_to_exist(device: &dyn Device, geometry: &Geometry) -> Result<()> {
    const TRUSTED: u32 = 4096;
    const SAMPLES: u32 = 64;
    const ENOUGH: usize = 8;
    if geometry.ag_count <= TRUSTED {
        return Ok(());
    }
    // One AG from each stretch, by chance, so that an image cannot have just the ones that are asked for.
    let (stretch, chance) = (geometry.ag_count / SAMPLES, RandomState::new());
    let samples =
        (0..SAMPLES).map(|index| AgNumber(index * stretch + chance.hash_one(index) as u32 % stretch));
    if samples.filter(|&ag| has_header(device, geometry, ag)).take(ENOUGH).count() == ENOUGH {
        return Ok(());
    }
    let expected = format_args!("at most {TRUSTED}, since the image lacks the headers of most");
    Err(Error::damaged("number of AGs", expected, geometry.ag_count))
}

/// Whether the AGF or the AGI of `ag` is sound.
fn has_header(device: &dyn Device, geometry: &Geometry, ag: AgNumber) -> bool {
    let header = |sector: u32| {
        let mut bytes = vec![0; geometry.sector_size as usize];
        let offset = geometry.byte_of(ag, AgBlock(0)) + u64::from(sector * geometry.sector_size);
        read_at(device, &mut bytes, offset).map(|()| bytes)
    };
    header(AGF_SECTOR).and_then(|bytes| Agf::decode(&bytes, ag, geometry)).is_ok()
        || header(AGI_SECTOR).and_then(|bytes| Agi::decode(&bytes, ag, geometry)).is_ok()
}

/// A secondary superblock, completed so that it can stand in for the primary, and its AG.
///
/// `size` bounds the search, which reads much of the device if nothing tells where to look.
pub(super) fn find_secondary(device: &dyn Device, size: u64) -> Option<(AgNumber, Geometry)> {
    let search = Search { device, size };
    let hints = search.ag_lengths();
    let found = if hints.is_empty() { search.by_reading() } else { search.by_ag_length(&hints) };
    Some(search.best_copy(found?))
}

struct Search<'a> {
    device: &'a dyn Device,
    size: u64,
}

impl Search<'_> {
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

    fn by_ag_length(&self, lengths: &[u64]) -> Option<(AgNumber, Geometry)> {
        let ag_sizes = || lengths.iter().flat_map(|blocks| (9..=16).map(move |log| blocks << log));
        (1..=TRIES).find_map(|ag| ag_sizes().find_map(|bytes| self.secondary_at(ag * bytes)))
    }

    /// Looks where mkfs would have put AG 1 on a device of this size, and then from the start.
    fn by_reading(&self) -> Option<(AgNumber, Geometry)> {
        let likely = USUAL_AG_COUNTS.map(|count| self.size / count).into_iter().chain([LARGEST_AG]);
        let around = |byte: u64| byte.saturating_sub(ROUNDING) / MIB * MIB..byte + ROUNDING;
        let mut hopeful = false;
        let mut first_tries = likely.map(around).chain(Some(0..BLIND_SEARCH));
        let found = first_tries.find_map(|bytes| self.scan(bytes, &mut hopeful));
        found.or_else(|| hopeful.then(|| self.scan(BLIND_SEARCH..HOPEFUL_SEARCH, &mut hopeful))?)
    }

    /// Sets `hopeful` on meeting a block which proves that an XFS started where the device does.
    fn scan(&self, bytes: Range<u64>, hopeful: &mut bool) -> Option<(AgNumber, Geometry)> {
        let (end, mut buffer) = (bytes.end.min(self.size), Vec::new());
        for start in (bytes.start..end).step_by(MIB as usize) {
            buffer.resize((end - start).min(MIB) as usize, 0);
            // Past a bad sector, more tries would wear the disk for one chance in thousands.
            if self.device.read_exact_at(&mut buffer, start).is_err() {
                continue;
            }
            for (sector, offset) in buffer.chunks_exact(SECTOR).zip((start..).step_by(SECTOR)) {
                let is_here =
                    |at| view::<Be64>(sector, at).is_ok_and(|own| own.get() == offset / BASIC_BLOCK);
                *hopeful |=
                    SELF_ADDRESSED.iter().any(|&(magic, at)| sector.starts_with(magic) && is_here(at));
                if sector.starts_with(&superblock::MAGIC.to_be_bytes())
                    && let Some(found) = self.secondary_at(offset)
                {
                    return Some(found);
                }
            }
        }
        None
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

fn is_set(ino: Be64) -> bool {
    !matches!(ino.get(), 0 | u64::MAX)
}

/// mkfs makes these inodes right after the root, and tells only the primary superblock.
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
