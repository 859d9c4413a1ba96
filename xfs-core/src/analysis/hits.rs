//! What do these bytes of the image hold? The answer for bad sectors, exact to the byte.
//!
//! `owners` answers in whole blocks. This cuts its mappings down to the bytes that were asked about,
//! and reads each owner's inode to tell contents from directories, and both from space past the end.

use std::ops::Range;

use super::mapping::Mapping;
use crate::addr::{AgInode, Ino};
use crate::answer::{Answer, Caveats};
use crate::btree::Seek;
use crate::device::{ByteRanges, Elsewhere};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_type::FileType;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::trees::inodes::INODES_PER_CHUNK;
use crate::trees::owner::Owner;

/// What the bytes of a [`Hit`] are to their owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum HitKind {
    /// The inode itself. Its bytes also count as [`Metadata`](Self::Metadata) of [`Owner::Inodes`].
    Inode,
    /// A regular file's contents.
    Data,
    /// A directory's entries or their index.
    Directory,
    /// A symlink's target.
    Symlink,
    /// Extended attributes.
    Attributes,
    /// The tree that lists an inode's extents.
    ExtentTree,
    /// Space that a file holds and never reads: unwritten, or past its end.
    Unused,
    /// The filesystem's own structures, or one of its own files, such as a quota file.
    Metadata,
    /// Free space.
    Free,
    /// Bytes of the filesystem whose owner could not be told.
    Unknown,
    /// Bytes of the image that are not part of the filesystem.
    Outside,
    /// Parity of the array that holds the filesystem.
    Parity,
    /// The superblock of that array, or the labels and tables of its volume group.
    VolumeMetadata,
    /// Another logical volume.
    OtherVolume,
    /// Space of the array or the group that holds nothing: unallocated, a spare, or a stale member.
    Spare,
}

impl HitKind {
    /// The words that `xfslens` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Inode => "inode",
            Self::Data => "data",
            Self::Directory => "directory",
            Self::Symlink => "symlink",
            Self::Attributes => "attributes",
            Self::ExtentTree => "extent tree",
            Self::Unused => "unused",
            Self::Metadata => "metadata",
            Self::Free => "free",
            Self::Unknown => "unknown",
            Self::Outside => "outside",
            Self::Parity => "parity",
            Self::VolumeMetadata => "volume metadata",
            Self::OtherVolume => "other volume",
            Self::Spare => "spare",
        }
    }
}

/// A run of bytes, and what losing it means to one owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Hit {
    /// `None` for [`HitKind::Unknown`], and for bytes that are not the filesystem's.
    pub owner: Option<Owner>,
    /// What the bytes are.
    pub kind: HitKind,
    /// The first byte: in the file for [`HitKind::Data`], and otherwise in the image.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
    /// Whether a mirror or parity has these bytes too, so that losing them on this disk alone loses nothing.
    pub redundant: bool,
}

impl Filesystem {
    /// What each of `bytes` is, sorted by owner, kind and offset, with neighbours joined.
    ///
    /// `mappings` are the [`owners`](Self::owners) of the [`blocks_holding`](Self::blocks_holding) them.
    /// A shared byte is a hit for each owner. Where an inode cannot be read, the answer has a gap
    /// and all of its written blocks count as [`HitKind::Data`].
    pub fn hits(
        &self,
        bytes: &ByteRanges,
        mappings: &[Mapping],
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Hit>>> {
        // The work counts in bytes of the filesystem, and only its result in those of the image.
        let placed = self.place(bytes)?;
        let (redundant, exposed) =
            (&placed.redundant_inside, placed.inside.without(&placed.redundant_inside));
        let (mut hits, mut caveats) =
            self.hits_within(&exposed, mappings, Self::bytes_of, monitor)?.into_parts();
        if redundant.bytes() > 0 {
            let more =
                self.hits_within(redundant, mappings, Self::bytes_of, monitor)?.report_to(&mut caveats);
            hits.extend(more.into_iter().map(|hit| Hit { redundant: true, ..hit }));
        }
        let mut hits = self.in_image(hits, bytes)?;
        for (what, ranges) in &placed.outside {
            let kind = match what {
                Some(Elsewhere::Parity(_)) => HitKind::Parity,
                Some(Elsewhere::Metadata(_)) => HitKind::VolumeMetadata,
                Some(Elsewhere::Volume(_)) => HitKind::OtherVolume,
                Some(Elsewhere::Unused(_)) => HitKind::Spare,
                None => HitKind::Outside,
            };
            hits.extend(ranges.as_slice().iter().map(|range| Hit::new(None, kind, range.clone())));
        }
        Ok(self.sorted_hits(hits, caveats))
    }

    /// The same for `bytes` of a realtime device of its own, and the owners of the
    /// [`rt_blocks_holding`](Self::rt_blocks_holding) them. Offsets that are not in a file count on that device.
    pub fn rt_hits(
        &self,
        bytes: &ByteRanges,
        mappings: &[Mapping],
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Hit>>> {
        let outside = self.outside_rt_section(bytes)?;
        let (mut hits, caveats) =
            self.hits_within(&bytes.without(&outside), mappings, Self::rt_bytes_of, monitor)?.into_parts();
        hits.extend(outside.as_slice().iter().map(|range| Hit::new(None, HitKind::Outside, range.clone())));
        Ok(self.sorted_hits(hits, caveats))
    }

    /// The hits on `bytes` of one device, all of which are the filesystem's.
    fn hits_within(
        &self,
        bytes: &ByteRanges,
        mappings: &[Mapping],
        bytes_of: BytesOf,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Hit>>> {
        // With an owner's mappings together, its inode is read once.
        let mut mappings: Vec<&Mapping> = mappings.iter().collect();
        mappings.sort_unstable_by_key(|mapping| mapping.owner);
        let owners: Vec<_> = mappings.chunk_by(|a, b| a.owner == b.owner).collect();
        let units: Vec<_> = owners.chunks(256).collect();
        let work = |(hits, caveats): &mut (Vec<Hit>, Caveats), unit: usize| {
            let mut finder = HitFinder { fs: self, bytes, bytes_of, hits, caveats };
            units[unit].iter().for_each(|mappings| finder.owner(mappings));
        };
        let parts =
            self.thread_pool(monitor).fold("reading damaged inodes", units.len(), Default::default, work)?;
        let (parts, caveats) = Caveats::gather(parts).into_parts();
        let mut hits = crate::parallel::concat(parts);

        // On a damaged filesystem a file can map a free block, which is then not "only free space".
        let held_by = |wanted: fn(Owner) -> bool| -> ByteRanges {
            let held = mappings.iter().filter(|mapping| wanted(mapping.owner));
            held.filter_map(|mapping| bytes_of(self, mapping)).collect()
        };
        let ownerless = bytes.without(&held_by(|owner| owner != Owner::Free));
        let unknown = ownerless.without(&held_by(|owner| owner == Owner::Free));
        for (owner, kind, ranges) in [
            (Some(Owner::Free), HitKind::Free, &ownerless.without(&unknown)),
            (None, HitKind::Unknown, &unknown),
        ] {
            hits.extend(ranges.as_slice().iter().map(|range| Hit::new(owner, kind, range.clone())));
        }
        Ok(Answer::new(hits, caveats))
    }

    fn sorted_hits(&self, mut hits: Vec<Hit>, mut caveats: Caveats) -> Answer<Vec<Hit>> {
        hits.sort_unstable();
        hits.dedup_by(|next, kept| kept.absorb(next));
        if self.is_mounted() && hits.iter().any(|hit| hit.kind == HitKind::Unused) {
            let message = "bytes that are unused on disk may have been written by the mount";
            caveats.add_gap(Error::new(ErrorKind::NoData, message));
        }
        Answer::new(hits, caveats)
    }

    /// Moves `hits` from the filesystem's bytes to those among `asked` that hold them. Those in files stay.
    fn in_image(&self, hits: Vec<Hit>, asked: &ByteRanges) -> Result<Vec<Hit>> {
        let (mut moved, others): (Vec<_>, Vec<_>) =
            hits.into_iter().partition(|hit| hit.kind == HitKind::Data);
        for Hit { owner, kind, offset, len, redundant } in others {
            self.attachments.stack.down(offset..offset + len, |disk, bytes, _| {
                moved.extend(
                    asked
                        .within(bytes)
                        .filter(|_| disk == 0)
                        .map(|bytes| Hit { redundant, ..Hit::new(owner, kind, bytes) }),
                );
            })?;
        }
        Ok(moved)
    }
}

impl Hit {
    fn new(owner: Option<Owner>, kind: HitKind, bytes: Range<u64>) -> Self {
        Self { owner, kind, offset: bytes.start, len: bytes.end - bytes.start, redundant: false }
    }

    /// Grows over `next`, which sorts after it, if the two touch.
    fn absorb(&mut self, next: &Self) -> bool {
        let touches = (self.owner, self.kind, self.redundant) == (next.owner, next.kind, next.redundant)
            && next.offset - self.offset <= self.len;
        if touches {
            self.len = self.len.max(next.offset - self.offset + next.len);
        }
        touches
    }
}

/// Where a mapping lies on one of the devices, if it does.
type BytesOf = fn(&Filesystem, &Mapping) -> Option<Range<u64>>;

/// Finds one thread's share of the hits on blocks that are in use.
struct HitFinder<'a> {
    fs: &'a Filesystem,
    bytes: &'a ByteRanges,
    bytes_of: BytesOf,
    hits: &'a mut Vec<Hit>,
    caveats: &'a mut Caveats,
}

impl HitFinder<'_> {
    /// `mappings` all have the same owner.
    fn owner(&mut self, mappings: &[&Mapping]) {
        let (owner, mut data_fork) = (mappings[0].owner, None);
        for mapping in mappings.iter().filter(|_| owner != Owner::Free) {
            let Some(span) = (self.bytes_of)(self.fs, mapping) else { continue };
            for range in self.bytes.within(span.clone()) {
                let (kind, size) = match owner.ino() {
                    None => (HitKind::Metadata, 0),
                    Some(_) if mapping.flags.bmbt => (HitKind::ExtentTree, 0),
                    Some(_) if mapping.flags.attr => (HitKind::Attributes, 0),
                    Some(_) if mapping.flags.unwritten => (HitKind::Unused, 0),
                    Some(ino) => *data_fork.get_or_insert_with(|| self.data_fork(ino)),
                };
                if kind == HitKind::Data {
                    let offset = mapping.offset.0.saturating_mul(self.fs.geometry().block_size.into());
                    let start = offset.saturating_add(range.start - span.start);
                    let len = size.saturating_sub(start).min(range.end - range.start);
                    self.add(owner, HitKind::Data, start..start + len);
                    self.add(owner, HitKind::Unused, range.start + len..range.end);
                } else {
                    self.add(owner, kind, range.clone());
                }
                if owner == Owner::Inodes {
                    let named = self.inodes_in(range);
                    self.caveats.tolerate(named);
                }
            }
        }
    }

    /// What an inode's data fork holds, and how many bytes of it count.
    fn data_fork(&mut self, ino: Ino) -> (HitKind, u64) {
        let Some(inode) = self.caveats.tolerate(self.fs.linked_inode(ino)) else {
            return (HitKind::Data, u64::MAX);
        };
        let kind = match inode.file_type() {
            _ if inode.is_internal() => HitKind::Metadata,
            FileType::Dir => HitKind::Directory,
            FileType::Symlink => HitKind::Symlink,
            _ => HitKind::Data,
        };
        (kind, inode.size())
    }

    /// Adds the inodes in use that `range`, a part of some chunks, meets. The inode tree tells which they are.
    fn inodes_in(&mut self, range: Range<u64>) -> Result<()> {
        let geometry = self.fs.geometry();
        let Some((ag, _)) = geometry.block_at(range.start) else { return Ok(()) };
        let (tree, size) = (self.fs.ag(ag)?.ino()?, u64::from(geometry.inode_size));
        let base = geometry.byte_of_inode(ag, AgInode(0));
        for index in (range.start - base) / size..(range.end - base).div_ceil(size) {
            let inode = AgInode(index as u32);
            let Some(chunk) = tree.lookup(inode, Seek::LessOrEqual)? else { continue };
            let slot = inode - chunk.start;
            if slot < INODES_PER_CHUNK && chunk.in_use() >> slot & 1 != 0 {
                let start = base + index * size;
                let bytes = range.start.max(start)..range.end.min(start + size);
                self.add(Owner::Inode(geometry.ino(ag, inode)), HitKind::Inode, bytes);
            }
        }
        Ok(())
    }

    fn add(&mut self, owner: Owner, kind: HitKind, bytes: Range<u64>) {
        if !bytes.is_empty() {
            self.hits.push(Hit::new(Some(owner), kind, bytes));
        }
    }
}
