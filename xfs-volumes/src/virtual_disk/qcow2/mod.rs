//! QEMU's qcow2, versions 2 and 3.
//!
//! The disk is cut into clusters. An entry of the L1 table leads to an L2 table, which fills a cluster, and
//! an entry of that to a cluster of data. With subclusters, a bitmap follows each L2 entry and tells the
//! state of each 32nd of its cluster.

mod header;

use std::io;

use zerocopy::big_endian::U64;

use super::compressed::Cluster;
use super::disk::Layout;
use super::image::{Image, Table};
use super::map::{Content, Map, Run};
use super::opener::Opener;
use header::Header;

pub(super) const MAGIC: &[u8] = b"QFI\xfb";

// The parts of a table entry.
const OFFSET: u64 = 0x00ff_ffff_ffff_fe00;
const ZERO: u64 = 1 << 0;
const COMPRESSED: u64 = 1 << 62;
const COPIED: u64 = 1 << 63;

const SUBCLUSTERS: u64 = 32;

struct Qcow2 {
    image: Image,
    /// Holds the clusters of data instead of `image`.
    data_file: Option<Image>,
    header: Header,
}

pub(super) fn open(opener: &mut Opener<'_>, image: &Image) -> io::Result<Layout> {
    let header = Header::read(image)?;
    if header.is_marked_corrupt {
        opener.warn(image, "QEMU has marked it as corrupt, so its tables may lead to the wrong data");
    }
    let data_file =
        header.data_file.as_ref().map(|name| opener.follow(image, "data file", name)).transpose()?;
    let map = Qcow2 { image: image.clone(), data_file, header };
    map.check_l1()?;
    let backing = match &map.header.backing_file {
        Some(name) => {
            let file = opener.follow_backing(image, name)?;
            Some(opener.open_backing(&file, map.header.backing_format.as_deref())?)
        }
        None => None,
    };
    Ok(Layout { size: map.header.size, map: Box::new(map), backing })
}

impl Qcow2 {
    fn cluster_size(&self) -> u64 {
        1 << self.header.cluster_bits
    }

    fn l2_entries(&self) -> u64 {
        self.cluster_size() / if self.header.has_subclusters { 16 } else { 8 }
    }

    /// How much of the disk one L2 table maps.
    fn l2_span(&self) -> u64 {
        self.l2_entries() * self.cluster_size()
    }

    fn check_l1(&self) -> io::Result<()> {
        let Header { size, l1: Table { offset, entries, .. }, .. } = self.header;
        if entries < size.div_ceil(self.l2_span()) {
            let cause = format_args!("an L1 table of {entries} entries is too small for {size} bytes");
            return Err(self.image.damaged(cause));
        }
        if entries > 0 && (offset == 0 || !offset.is_multiple_of(self.cluster_size())) {
            return Err(self.image.damaged(format_args!("the L1 table cannot start at byte {offset}")));
        }
        Ok(())
    }

    fn bad_entry(&self, level: &str, offset: u64, fault: &str) -> io::Error {
        self.image.damaged(format_args!("the {level} entry for byte {offset} of the disk {fault}"))
    }

    /// Where `entry` points.
    fn target(&self, level: &str, entry: u64, offset: u64) -> io::Result<u64> {
        if entry & !(OFFSET | ZERO | COPIED) != 0 {
            Err(self.bad_entry(level, offset, "has reserved bits set"))
        } else if !(entry & OFFSET).is_multiple_of(self.cluster_size()) {
            Err(self.bad_entry(level, offset, "points into the middle of a cluster"))
        } else {
            Ok(entry & OFFSET)
        }
    }

    /// The data at `offset` of the disk, if its L2 entry has a cluster.
    fn stored(&self, entry: u64, offset: u64) -> io::Result<Option<Content<'_>>> {
        let start = self.target("L2", entry, offset)?;
        // A data file has no header, so its first cluster holds data too.
        let is_allocated = start != 0 || self.data_file.is_some() && entry & COPIED != 0;
        let image = self.data_file.as_ref().unwrap_or(&self.image);
        Ok(is_allocated.then_some(Content::Stored { image, offset: start + offset % self.cluster_size() }))
    }

    fn cluster(&self, entry: u64, offset: u64) -> io::Result<Run<'_>> {
        let content = match (entry & ZERO != 0, self.header.has_zero_clusters) {
            (true, true) => Content::Zeros,
            (true, false) => return Err(self.bad_entry("L2", offset, "has a zero flag in version 2")),
            (false, _) => self.stored(entry, offset)?.unwrap_or(Content::Unallocated),
        };
        Ok(Run::rest_of(self.cluster_size(), offset, content))
    }

    /// The low half of `bitmap` marks the subclusters that are stored, the high half those that are zeros.
    fn subclusters(&self, entry: u64, bitmap: u64, offset: u64) -> io::Result<Run<'_>> {
        let (stored, zeros) = (bitmap as u32, (bitmap >> 32) as u32);
        if stored & zeros != 0 {
            return Err(self.bad_entry("L2", offset, "marks a subcluster both as stored and as zeros"));
        }
        let size = self.cluster_size() / SUBCLUSTERS;
        let index = offset / size % SUBCLUSTERS;
        let (alike, content) = if stored >> index & 1 != 0 {
            let no_cluster = || self.bad_entry("L2", offset, "has subclusters but no cluster");
            (stored, self.stored(entry, offset)?.ok_or_else(no_cluster)?)
        } else if zeros >> index & 1 != 0 {
            (zeros, Content::Zeros)
        } else {
            (!(stored | zeros), Content::Unallocated)
        };
        Ok(Run { len: u64::from((alike >> index).trailing_ones()) * size - offset % size, content })
    }

    /// The entry holds a byte offset, and above that the number of further sectors that the stream touches.
    fn compressed(&self, entry: u64, offset: u64) -> io::Result<Run<'_>> {
        if self.data_file.is_some() {
            return Err(self.bad_entry("L2", offset, "is compressed, which a data file cannot be"));
        }
        let offset_bits = 62 - (self.header.cluster_bits - 8);
        let start = entry & ((1 << offset_bits) - 1);
        let sectors = ((entry & (COMPRESSED - 1)) >> offset_bits) + 1;
        let len = self.cluster_size() as usize;
        let cluster = Cluster {
            image: &self.image,
            codec: self.header.codec,
            offset: start,
            stored_len: sectors * 512 - start % 512,
            len,
            needed: len,
        };
        let skip = offset % self.cluster_size();
        Ok(Run::rest_of(self.cluster_size(), offset, Content::Compressed { cluster, skip }))
    }
}

impl Map for Qcow2 {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let l1_entry: U64 = self.image.entry(self.header.l1, offset / self.l2_span())?;
        let l2 = match self.target("L1", l1_entry.get(), offset)? {
            0 => return Ok(Run::rest_of(self.l2_span(), offset, Content::Unallocated)),
            start => Table { what: "an L2 table", offset: start, entries: self.l2_entries() },
        };
        let index = offset / self.cluster_size() % l2.entries;
        let (entry, bitmap) = if self.header.has_subclusters {
            let [entry, bitmap]: [U64; 2] = self.image.entry(l2, index)?;
            (entry.get(), Some(bitmap.get()))
        } else {
            (self.image.entry::<U64>(l2, index)?.get(), None)
        };
        match bitmap {
            _ if entry & COMPRESSED != 0 => self.compressed(entry, offset),
            Some(bitmap) => self.subclusters(entry, bitmap, offset),
            None => self.cluster(entry, offset),
        }
    }
}
