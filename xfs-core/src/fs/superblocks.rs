//! Reading a superblock, and testing it against the AG headers around it: it may be a secondary, or left over
//! from an earlier filesystem. Opening and the scan for lost volumes both use this.

use std::hash::{BuildHasher, RandomState};

use crate::addr::{AgBlock, AgInode, AgNumber, Ino};
use crate::device::{Device, Window, read_at};
use crate::error::{Error, Place, Result, Structure};
use crate::format::ag::{AGF_SECTOR, AGI_SECTOR, Agf, Agi};
use crate::format::bytes::{BASIC_BLOCK, view};
use crate::format::geometry::Geometry;
use crate::format::inode::Dinode;
use crate::format::superblock::Superblock;

pub(super) const SECTOR: usize = BASIC_BLOCK as usize;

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
    // Sample one AG at random from each stretch, so that a crafted image cannot hold just those that are
    // sampled.
    let (stretch, chance) = (geometry.ag_count / SAMPLES, RandomState::new());
    let samples =
        (0..SAMPLES).map(|index| AgNumber(index * stretch + chance.hash_one(index) as u32 % stretch));
    if samples.filter(|&ag| has_header(device, geometry, ag)).take(ENOUGH).count() == ENOUGH {
        return Ok(());
    }
    let expected = format_args!("at most {TRUSTED}, since the image lacks the headers of most");
    Err(Error::damaged("number of AGs", expected, geometry.ag_count))
}

fn read_header(device: &dyn Device, geometry: &Geometry, ag: AgNumber, sector: u32) -> Result<Vec<u8>> {
    let mut bytes = vec![0; geometry.sector_size as usize];
    let offset = geometry.byte_of(ag, AgBlock(0)) + u64::from(sector * geometry.sector_size);
    read_at(device, &mut bytes, offset).map(|()| bytes)
}

fn read_agi(device: &dyn Device, geometry: &Geometry, ag: AgNumber) -> Result<Agi> {
    Agi::decode(&read_header(device, geometry, ag, AGI_SECTOR)?, ag, geometry)
}

/// Whether the AGF or the AGI of `ag` is sound.
pub(super) fn has_header(device: &dyn Device, geometry: &Geometry, ag: AgNumber) -> bool {
    read_header(device, geometry, ag, AGF_SECTOR).and_then(|bytes| Agf::decode(&bytes, ag, geometry)).is_ok()
        || read_agi(device, geometry, ag).is_ok()
}

/// Whether an XFS starts where `device` does and has its last AG in place. One member of a striped array
/// starts the same way, but fails this.
pub(super) fn is_whole_filesystem(device: &dyn Device) -> bool {
    read_superblock(device, 0).is_ok_and(|geometry| {
        device.size().is_ok_and(|size| size >= geometry.bytes())
            && has_header(device, &geometry, AgNumber(geometry.ag_count - 1))
    })
}

/// How far the superblock at byte `at` lies from the start of its filesystem, by the AG headers after it.
pub(super) fn distance_from_start(device: &dyn Device, at: u64, geometry: &Geometry) -> Option<u64> {
    [AGF_SECTOR, AGI_SECTOR].into_iter().find_map(|sector| {
        let bytes = read_header(&Window::new(device, at..u64::MAX), geometry, AgNumber(0), sector).ok()?;
        // An AGI starts as an AGF does.
        let ag =
            Some(AgNumber(view::<Agf>(&bytes, 0).ok()?.seqno.get())).filter(|ag| ag.0 < geometry.ag_count)?;
        let distance = geometry.byte_of(ag, AgBlock(0));
        has_header(&Window::new(device, at.checked_sub(distance)?..u64::MAX), geometry, ag)
            .then_some(distance)
    })
}

/// Ranks two filesystems that claim one device: the greater is the one that was used last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Evidence {
    /// The latest ctime, in nanoseconds, of its root and of each AG's `agi_newino`.
    latest: Option<i128>,
    pub has_root: bool,
}

impl Evidence {
    /// The most AGs that are asked.
    const AGS: usize = 32;

    pub fn of(device: &dyn Device, geometry: &Geometry) -> Self {
        let changed = |ino: Ino| {
            let (ag, inode) = geometry.split_ino(ino)?;
            let mut bytes = vec![0; geometry.inode_size as usize];
            device.read_exact_at(&mut bytes, geometry.byte_of_inode(ag, inode)).ok()?;
            let core = Dinode::decode(&bytes, ino, geometry).ok().filter(|core| !core.is_free())?;
            Some(core.timestamp(core.ctime).as_nanoseconds())
        };
        let newest_of = |ag: AgNumber| {
            let newest = read_agi(device, geometry, ag).ok()?.newino.get();
            changed(geometry.ino(ag, AgInode(Some(newest).filter(|&inode| inode != u32::MAX)?)))
        };
        let root = changed(Ino(geometry.superblock.rootino.get()));
        let latest = geometry.ag_numbers().take(Self::AGS).filter_map(newest_of).chain(root).max();
        Self { latest, has_root: root.is_some() }
    }
}
