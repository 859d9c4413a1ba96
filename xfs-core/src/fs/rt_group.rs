//! A realtime group (rtgroup). It has no headers on disk: its rtrmapbt, rtrefcountbt, bitmap and summary are
//! files in the metadata directory, named `rtgroups/N.rmap` and so on. `group.rs` presents it like an AG.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;

use super::filesystem::{Filesystem, get_or_try_init};
use super::inode::Inode;
use crate::addr::{AgBlock, Ino, RtGroupNumber};
use crate::btree::{Entries, Tree, TreeOwner, Walk};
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

/// What has been read of the realtime groups.
#[derive(Default)]
pub(super) struct RtGroupSlots {
    /// Made when the first group is asked for.
    groups: OnceLock<Box<[OnceLock<Box<RtGroupCache>>]>>,
    listing: OnceLock<Listing>,
}

/// The metadata directory `rtgroups`. It is read once, so groups that a superblock merely claims cost no reads.
#[derive(Default)]
struct Listing {
    files: HashMap<Vec<u8>, Ino>,
    /// The damage that may hide more of them.
    damage: Option<Error>,
}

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
        let slots = self
            .rt_groups
            .groups
            .get_or_init(|| geometry.rt_group_numbers().map(|_| OnceLock::new()).collect());
        let slot = slots.get(number.0 as usize).ok_or_else(|| geometry.no_such_group(number.into()))?;
        Ok(RtGroup { fs: self, number, slot })
    }

    /// The number of files that the groups have among them, as far as that can be read.
    pub(crate) fn rt_group_file_count(&self) -> usize {
        self.rt_listing().map_or(0, |listing| listing.files.len())
    }

    /// The inode that the metadata directory has as `rtgroups/N.KIND`.
    fn find_group_file(&self, group: RtGroupNumber, file: GroupFile) -> Result<Ino> {
        let (listing, name) = (self.rt_listing()?, format!("{group}.{}", file.suffix()));
        let missing = || missing_file(&name).at(Place::of(Structure::Directory).in_group(group.into()));
        listing
            .files
            .get(name.as_bytes())
            .copied()
            .ok_or_else(|| listing.damage.clone().unwrap_or_else(missing))
    }

    /// A read error is not kept, so a later call tries again.
    fn rt_listing(&self) -> Result<&Listing> {
        get_or_try_init(&self.rt_groups.listing, || {
            let mut listing = Listing::default();
            let outcome = self.list_rt_groups(&mut listing);
            listing.damage = outcome.err().or(listing.damage);
            match listing.damage {
                Some(error) if error.kind() == ErrorKind::Io => Err(error),
                _ => Ok(listing),
            }
        })
    }

    fn list_rt_groups(&self, listing: &mut Listing) -> Result<()> {
        let directory = |ino: Ino| {
            let inode = self.linked_inode(ino)?;
            let rule = expect_eq("type", FileType::Dir.name(), inode.file_type().name());
            rule.map_err(|error| error.at(inode.place(Structure::Directory))).map(|()| inode)
        };
        let root = directory(Ino(self.geometry().superblock.metadirino.get()))?;
        let missing = || missing_file("rtgroups").at(root.place(Structure::Directory));
        for entry in directory(root.lookup(b"rtgroups")?.ok_or_else(missing)?)?.entries()? {
            match entry {
                Ok(entry) => _ = listing.files.insert(entry.name, entry.ino),
                Err(error) => _ = listing.damage.get_or_insert(error),
            }
        }
        Ok(())
    }
}

fn missing_file(name: &str) -> Error {
    Error::damaged("metadata file", name, "none of that name")
}

impl<'fs> RtGroup<'fs> {
    #[inline]
    pub fn rmap(self) -> Result<&'fs Tree<Rmap>> {
        self.tree(|cache| &cache.rmap)
    }

    #[inline]
    pub fn refcount(self) -> Result<&'fs Tree<Refcount>> {
        self.tree(|cache| &cache.refcount)
    }

    #[inline]
    fn tree<K: RealtimeTree>(
        self,
        slot: impl Fn(&RtGroupCache) -> &OnceLock<Tree<K>>,
    ) -> Result<&'fs Tree<K>> {
        match self.slot.get().and_then(|cache| slot(cache).get()) {
            Some(tree) => Ok(tree),
            None => self.open().map(|tree| slot(self.slot.get_or_init(Box::default)).get_or_init(|| tree)),
        }
    }

    #[cold]
    fn open<K: RealtimeTree>(self) -> Result<Tree<K>> {
        self.root().map(|(tree_owner, root)| Tree::with_root(&self.fs.volume, tree_owner, root))
    }

    pub fn walk<K: RealtimeTree>(self) -> Result<Walk<'fs, K>> {
        self.root().map(|(tree_owner, root)| Walk::below(&self.fs.volume, tree_owner, root))
    }

    fn root<K: RealtimeTree>(self) -> Result<(TreeOwner, Entries<K>)> {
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
        let (core, is_tree) = (inode.core(), inode.format(Fork::Data) == ForkFormat::MetaBtree);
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
            // `di_used_blocks` is in a union with `di_cowextsize`.
            let file = self.file(GroupFile::Rmap)?;
            let (used, place) = (file.core().cowextsize.get(), file.place(Structure::Inode));
            let rule = expect_within("used blocks of the zone", 0, len, used);
            return rule.map(|()| used).map_err(|error| error.at(place.in_group(self.number.into())));
        }
        let free = self.free_in_bitmap(std::slice::from_ref(&(0..len.into())))?;
        Ok(len - free.iter().map(|run| (run.end - run.start) as u32).sum::<u32>())
    }
}

impl Inode<'_> {
    /// Whether its data fork is the root of a realtime group's rmap tree.
    pub(crate) fn holds_rt_rmap(&self) -> bool {
        self.format(Fork::Data) == ForkFormat::MetaBtree && self.core().onlink.get() == GroupFile::Rmap as u16
    }

    /// The rtgroup's tree that this metadata file holds, if any, for errors.
    pub(crate) fn place_of_rt_tree(&self) -> Option<Place> {
        let structure = if self.holds_rt_rmap() { Structure::RmapTree } else { Structure::RefcountTree };
        let group = RtGroupNumber(self.core().project(self.geometry()));
        (self.format(Fork::Data) == ForkFormat::MetaBtree)
            .then(|| self.place(structure).in_group(group.into()))
    }

    /// The root of the rtgroup's tree that this metadata file holds. Its project ID is the group's number.
    pub(super) fn realtime_root<K: RealtimeTree>(&self) -> Result<(TreeOwner, Entries<K>)> {
        let (group, count) = (self.core().project(self.geometry()), self.geometry().rt_group_count);
        if group >= count {
            let error = Error::damaged("realtime group", format_args!("one of the {count}"), group);
            return Err(error.at(self.place(Structure::Inode)));
        }
        let tree_owner = TreeOwner::RtGroup { group: RtGroupNumber(group), ino: self.ino() };
        let scope = self.fs.volume.scope(tree_owner);
        Ok((tree_owner, Entries::from_fork_root(self.fork_bytes(Fork::Data), K::ROOT_LINK, scope)?))
    }
}
