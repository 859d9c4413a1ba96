//! A realtime group (rtgroup), and its files in the metadata directory: two trees, a bitmap and a summary.

use std::ops::Range;
use std::sync::OnceLock;

use super::filesystem::{Filesystem, get_or_try_init};
use super::inode::Inode;
use crate::addr::{AgBlock, Ino, RtGroupNumber};
use crate::btree::{Entries, Home, Tree, Walk};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq, expect_within};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::{FLAG2_METADATA, Fork, ForkFormat};
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::ByteOrder;
use crate::trees::RealtimeTree;
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

#[derive(Clone, Copy)]
pub(crate) struct RtGroup<'fs> {
    fs: &'fs Filesystem,
    pub number: RtGroupNumber,
    slot: &'fs OnceLock<Box<RtGroupCache>>,
}

/// A slot for each realtime group, made when the first is asked for.
#[derive(Default)]
pub(super) struct RtGroupSlots(OnceLock<Box<[OnceLock<Box<RtGroupCache>>]>>);

/// What has been read of one realtime group. Failures are not kept, so a later call tries again.
#[derive(Default)]
struct RtGroupCache {
    rmap: OnceLock<Tree<Rmap>>,
    refcount: OnceLock<Tree<Refcount>>,
}

impl Filesystem {
    #[inline]
    pub(crate) fn rt_group(&self, number: RtGroupNumber) -> Result<RtGroup<'_>> {
        let geometry = self.geometry();
        let slots =
            self.rt_groups.0.get_or_init(|| geometry.rt_group_numbers().map(|_| OnceLock::new()).collect());
        let slot = slots.get(number.0 as usize).ok_or_else(|| geometry.no_such_group(number.into()))?;
        Ok(RtGroup { fs: self, number, slot })
    }

    /// The inode that the metadata directory has as `rtgroups/N.KIND`.
    fn find_group_file(&self, group: RtGroupNumber, file: GroupFile) -> Result<Ino> {
        let child = |directory: Ino, name: &str| {
            let directory = self.linked_inode(directory)?;
            let at_directory = |error: Error| error.at(directory.place(Structure::Directory));
            expect_eq("type", FileType::Dir.name(), directory.file_type().name()).map_err(at_directory)?;
            let missing = || at_directory(Error::damaged("metadata file", name, "none of that name"));
            directory.lookup(name.as_bytes())?.ok_or_else(missing)
        };
        let directory = child(Ino(self.geometry().superblock.metadirino.get()), "rtgroups")?;
        child(directory, &format!("{group}.{}", file.suffix()))
    }
}

impl<'fs> RtGroup<'fs> {
    #[inline]
    pub fn rmap(self) -> Result<&'fs Tree<Rmap>> {
        self.tree(&self.slot.get_or_init(Box::default).rmap)
    }

    #[inline]
    pub fn refcount(self) -> Result<&'fs Tree<Refcount>> {
        self.tree(&self.slot.get_or_init(Box::default).refcount)
    }

    #[inline]
    fn tree<K: RealtimeTree>(self, slot: &'fs OnceLock<Tree<K>>) -> Result<&'fs Tree<K>> {
        get_or_try_init(slot, || self.root().map(|(home, root)| Tree::with_root(&self.fs.volume, home, root)))
    }

    pub fn walk<K: RealtimeTree>(self) -> Result<Walk<'fs, K>> {
        self.root().map(|(home, root)| Walk::below(&self.fs.volume, home, root))
    }

    fn root<K: RealtimeTree>(self) -> Result<(Home, Entries<K>)> {
        if !self.fs.geometry().has(K::FEATURE) {
            let (tree, feature) = (K::SHAPE.structure.name(), K::FEATURE.name());
            let message =
                format_args!("this filesystem has no realtime {tree}: it was made without {feature}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        self.file(K::FILE)?.realtime_root()
    }

    /// One of the group's files, once its inode has confirmed what the directory says of it.
    pub fn file(self, file: GroupFile) -> Result<Inode<'fs>> {
        let inode = self.fs.linked_inode(self.fs.find_group_file(self.number, file)?)?;
        let (core, is_tree) = (inode.core(), inode.format(Fork::Data) == ForkFormat::MetadataTree);
        let confirm = || {
            expect_eq("flag of a metadata file", true, core.has_flag2(FLAG2_METADATA))?;
            expect_eq("kind of metadata", file as u16, core.onlink.get())?;
            expect_eq("realtime group", self.number.0, core.project(inode.geometry()))?;
            expect_eq("data fork is the root of a tree", file.is_tree(), is_tree)
        };
        confirm().map_err(|error| error.at(inode.place(Structure::Inode).in_group(self.number.into())))?;
        Ok(inode)
    }

    /// The runs among `blocks` that the bitmap has free, in order. A zone has no bitmap.
    pub fn free_in_bitmap(self, blocks: &[Range<u64>]) -> Result<Vec<Range<u64>>> {
        let unit = u64::from(self.fs.geometry().realtime.extent_blocks);
        let (bitmap, mut free) = (self.file(GroupFile::Bitmap)?, Vec::new());
        let mut words = bitmap.bitmap_reader(ByteOrder::Big);
        for blocks in blocks {
            let runs = words.free_runs(blocks.start / unit..blocks.end.div_ceil(unit))?;
            let clipped =
                |run: Range<u64>| blocks.start.max(run.start * unit)..blocks.end.min(run.end * unit);
            free.extend(runs.into_iter().map(clipped));
        }
        Ok(free)
    }

    /// In a zone, whatever no file maps is free: it can be written again once the zone is reset.
    pub fn is_free(self, block: AgBlock) -> Result<bool> {
        if self.fs.geometry().has(Feature::Zoned) {
            return Ok(self.rmap()?.overlapping(block..=block).next().transpose()?.is_none());
        }
        let block = u64::from(block.0);
        Ok(!self.free_in_bitmap(std::slice::from_ref(&(block..block + 1)))?.is_empty())
    }

    pub fn used_blocks(self) -> Result<u32> {
        let len = self.fs.geometry().group_len(self.number.into());
        if self.fs.geometry().has(Feature::Zoned) {
            // `di_used_blocks` shares its place with the size hint, which a metadata file never has.
            let file = self.file(GroupFile::Rmap)?;
            let (used, place) = (file.core().cowextsize.get(), file.place(Structure::Inode));
            let rule = expect_within("used blocks of the zone", 0, len, used);
            return rule.map(|()| used).map_err(|error| error.at(place.in_group(self.number.into())));
        }
        let free = self.free_in_bitmap(std::slice::from_ref(&(0..len.into())))?;
        Ok(len - free.iter().map(|run| (run.end - run.start) as u32).sum::<u32>())
    }

    pub fn place(self, structure: Structure) -> Place {
        Place::of(structure).in_group(self.number.into())
    }
}

impl Inode<'_> {
    /// Whether its data fork is the root of a realtime group's rmap tree.
    pub(crate) fn holds_rt_rmap(&self) -> bool {
        self.format(Fork::Data) == ForkFormat::MetadataTree
            && self.core().onlink.get() == GroupFile::Rmap as u16
    }

    /// The root of the realtime group's tree that this metadata file holds. Its project is the group.
    pub(super) fn realtime_root<K: RealtimeTree>(&self) -> Result<(Home, Entries<K>)> {
        let (group, count) = (self.core().project(self.geometry()), self.geometry().rt_group_count);
        if group >= count {
            let error = Error::damaged("realtime group", format_args!("one of the {count}"), group);
            return Err(error.at(self.place(Structure::Inode)));
        }
        let home = Home::RtGroup { group: RtGroupNumber(group), ino: self.ino() };
        let scope = self.fs.volume.scope(home);
        Ok((home, Entries::from_fork_root(self.fork_bytes(Fork::Data), K::ROOT_LINK, scope)?))
    }
}
