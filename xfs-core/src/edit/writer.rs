//! [`Writer`], which puts new inodes, trees and counters into a [`Sink`]: a new image for an edit, or the
//! overlay for a replay. Its methods for forks and AGs are in the `write_*.rs` files.

use std::collections::BTreeMap;
use std::ops::Range;

use zerocopy::FromBytes;

use super::file::{byte_of_inode, core_mut};
use super::new_image::NewImage;
use super::space::Space;
use crate::addr::{AgNumber, GroupNumber, Ino};
use crate::analysis::Mapping;
use crate::error::Result;
use crate::format::ag::Agf;
use crate::format::superblock::{self, Superblock};
use crate::format::{checksum, inode};
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::trees::rmap::RmapRecord;

/// The superblock's flags that say that the user, group or project quota counts are right.
pub(super) const QUOTAS_CHECKED: u16 = 0x4 | 0x20 | 0x100 | 0x400;

/// Where new metadata goes. Offsets and blocks count from the start of the filesystem.
pub(super) trait Sink {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()>;

    /// Says that what `blocks` hold no longer matters.
    fn discard(&mut self, _blocks: Range<u64>) {}
}

impl Sink for NewImage<'_> {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        NewImage::write(self, offset, bytes)
    }

    fn discard(&mut self, blocks: Range<u64>) {
        NewImage::discard(self, blocks);
    }
}

/// Forks are written first, since their trees take blocks; then the AGs; then the superblock.
pub(super) struct Writer<'fs, S = NewImage<'fs>> {
    pub fs: &'fs Filesystem,
    pub space: Space<'fs>,
    pub new_image: S,
    /// The reverse mappings of the forks that have been written.
    pub mappings: BTreeMap<AgNumber, Vec<RmapRecord>>,
    /// Those of them that lie in realtime groups.
    pub rt_mappings: BTreeMap<GroupNumber, Vec<Mapping>>,
    /// The headers of the AGs that have been written.
    pub headers: BTreeMap<AgNumber, Agf>,
    /// Whether any inode's count of blocks has changed.
    pub usage_changed: bool,
}

impl<'fs, S: Sink> Writer<'fs, S> {
    pub fn new(fs: &'fs Filesystem, space: Space<'fs>, new_image: S) -> Self {
        Self {
            fs,
            space,
            new_image,
            mappings: BTreeMap::new(),
            rt_mappings: BTreeMap::new(),
            headers: BTreeMap::new(),
            usage_changed: false,
        }
    }

    /// Writes an inode with a new checksum. `di_lsn` stays: it is behind the log's head, so any later replay
    /// applies.
    pub fn write_inode(&mut self, ino: Ino, bytes: &mut [u8]) -> Result<()> {
        if self.fs.geometry().is_v5() {
            let core = core_mut(bytes);
            core.changecount.set(core.changecount.get().wrapping_add(1));
            checksum::seal(bytes, inode::CHECKSUM_AT);
        }
        self.new_image.write(byte_of_inode(ino, self.fs.geometry()), bytes)
    }
}

impl Writer<'_> {
    /// Writes the superblock, and finishes the image.
    pub fn finish(mut self, refusal: &str, monitor: &mut Monitor<'_>) -> Result<()> {
        let mut free_blocks = 0;
        for ag in self.fs.ags() {
            let agf = self.headers.get(&ag.number()).map_or_else(|| ag.agf(), Ok)?;
            free_blocks += [agf.freeblks, agf.flcount, agf.btreeblks]
                .map(|count| u64::from(count.get()))
                .iter()
                .sum::<u64>();
        }
        let mut sector = self.fs.volume.read(0, self.fs.geometry().sector_size)?;
        let (sb, _) = Superblock::mut_from_prefix(&mut sector).expect("a sector holds a superblock");
        sb.fdblocks.set(free_blocks);
        if self.usage_changed {
            // The next mount with quotas counts again.
            sb.qflags &= !QUOTAS_CHECKED;
        }
        checksum::seal(&mut sector, superblock::CHECKSUM_AT);
        self.new_image.write(0, &sector)?;
        self.new_image.finish(refusal, monitor)
    }
}
