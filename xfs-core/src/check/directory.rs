//! A directory's own structure: its entries against its dabtree (the hash index) and free-space tables.
//!
//! Each entry is passed on to `entries`, which checks the inode that it names.

use std::ops::Range;

use super::code::Code;
use super::differences::{differences, or_none};
use super::dir_free_space::{self, BlockSpace};
use super::findings::Findings;
use super::fingerprint::SeededHash;
use super::hash_index::walk_index;
use crate::addr::{BlockAddr, FileBlock, Ino};
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::view;
use crate::format::dabtree::{HashEntry, Role};
use crate::format::dir::{self, ALIGNMENT, DataBlock, DirHeader, RawEntry, SECTION_BYTES, Slot};
use crate::format::dir_shortform::ShortformDir;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::fs::{Inode, MAX_BAD_BLOCKS, Visited, printable};
use crate::trees::extents::{Extent, FORK_END};

/// How much of one directory is announced to the device, at most.
const MOST_ANNOUNCED: u64 = 256 << 20;

/// What a directory says of itself.
#[derive(Clone, Copy)]
pub(super) struct Listing {
    /// What its `..` names.
    pub parent: Option<Ino>,
    /// Whether every entry could be read.
    pub whole: bool,
}

/// Checks a directory whose extents are sound, and visits each entry but `.` and `..`.
pub(super) fn check(
    dir: &Inode<'_>,
    findings: &mut Findings,
    visit: impl FnMut(RawEntry<'_>, Place, &mut Findings),
) -> Listing {
    let listing = Listing { parent: None, whole: false };
    let place = dir.place(Structure::Directory);
    // Room for the entries of one block, which is all that most directories have.
    let bytes = dir.size().min(dir.geometry().dir_block_size() as u64) as usize;
    let (entries, names) = (Vec::with_capacity(bytes / 16), Vec::with_capacity(bytes));
    let mut checker = Checker { dir, place, findings, visit, listing, entries, names, hashes_differ: false };
    let outcome = match dir.dir_shortform() {
        Some(short) => short.and_then(|short| checker.in_inode(short)),
        None => checker.in_blocks(),
    };
    checker.findings.tolerate(outcome.map_err(|error| error.at(place)));
    if !checker.hashes_differ {
        checker.find_duplicates();
    }
    checker.listing
}

/// A name's hash, and the place of its entry in the units of the index.
type Indexed = (u32, u32);

struct Checker<'a, V> {
    dir: &'a Inode<'a>,
    place: Place,
    findings: &'a mut Findings,
    visit: V,
    listing: Listing,
    /// What the index should hold, each with the place of its name in `names`.
    entries: Vec<(Indexed, usize)>,
    /// Each name after a byte with its length.
    names: Vec<u8>,
    /// Whether the index has shown that no two entries have one hash, and so that no name is there twice.
    hashes_differ: bool,
}

impl<V: FnMut(RawEntry<'_>, Place, &mut Findings)> Checker<'_, V> {
    #[inline]
    fn remember(&mut self, name: &[u8], byte: u64) {
        let indexed = (dir::name_hash(name, self.dir.geometry()), (byte / ALIGNMENT as u64) as u32);
        self.entries.push((indexed, self.names.len()));
        self.names.push(name.len() as u8);
        self.names.extend_from_slice(name);
    }

    fn name_at(&self, at: usize) -> &[u8] {
        &self.names[at + 1..][..self.names[at].into()]
    }

    fn sort_entries(&mut self) {
        self.entries.sort_unstable_by_key(|&((hash, address), _)| u64::from(hash) << 32 | u64::from(address));
    }

    fn find_duplicates(&mut self) {
        self.sort_entries();
        let mut repeated = Vec::new();
        for same_hash in self.entries.chunk_by(|a, b| a.0.0 == b.0.0).filter(|run| run.len() > 1) {
            let mut names: Vec<&[u8]> = same_hash.iter().map(|&(_, at)| self.name_at(at)).collect();
            names.sort_unstable();
            let runs = names.chunk_by(|a, b| a == b).filter(|run| run.len() > 1);
            repeated.extend(runs.map(|run| (format!("entries named \"{}\"", printable(run[0])), run.len())));
        }
        for (what, count) in repeated {
            self.findings.expect_eq(Code::DuplicateName, self.place, &what, 1, count);
        }
    }

    fn in_inode(&mut self, short: ShortformDir<'_>) -> Result<()> {
        let geometry = self.dir.geometry();
        self.listing.parent = Some(short.parent);
        let is_wide = |ino: Ino| u32::from(ino.0 > u32::MAX.into());
        let mut wide = is_wide(short.parent);
        // Each entry keeps the offset that it would have in a block, after the header, `.` and `..`.
        let mut next_offset = dir::entries_at(geometry) + 2 * dir::entry_size(2, geometry);
        let mut rules = Ok(());
        short.visit(|entry| {
            if rules.is_ok() {
                rules =
                    expect_within("offset of an entry", next_offset, geometry.dir_block_size(), entry.offset)
                        .and_then(|()| expect_ordinary(&entry));
            }
            next_offset = entry.offset + dir::entry_size(entry.name.len(), geometry);
            wide += is_wide(entry.ino);
            self.remember(entry.name, 0);
            (self.visit)(entry, self.place, self.findings);
        })?;
        self.listing.whole = true;
        rules.and(expect_eq("inode numbers that need 64 bits", wide, short.wide_count.into()))
    }

    fn in_blocks(&mut self) -> Result<()> {
        let (dir, geometry) = (self.dir, self.dir.geometry());
        let extents: Vec<Extent> =
            dir.extents(Fork::Data)?.overlapping(FileBlock(0)..=FORK_END).collect::<Result<_>>()?;
        let section_blocks = SECTION_BYTES >> geometry.block_log;
        let section = |number: u64| {
            blocks_in(
                &extents,
                number * section_blocks..(number + 1) * section_blocks,
                geometry.dir_blocks.into(),
            )
        };
        let alone = dir.is_single_block()?;

        // The first block holds `.` and `..`, so it cannot be a hole.
        let (mut spaces, mut buffer, mut bad_blocks) = (Vec::new(), Vec::new(), 0);
        let mut visited = Visited::default();
        for offset in [FileBlock(0)].into_iter().chain(section(0).filter(|offset| offset.0 > 0)) {
            let entered = visited.enter(dir, Fork::Data, offset);
            let outcome = entered.and_then(|()| self.data_block(offset, alone, &mut buffer));
            bad_blocks += u32::from(outcome.is_err());
            spaces.extend(self.findings.tolerate(outcome));
            // Read-ahead grows with the blocks that have proved sound, so a damaged map cannot cause much.
            if !alone && bad_blocks == 0 && spaces.len().is_power_of_two() && !(2..16).contains(&spaces.len())
            {
                let bytes = (32 * spaces.len() * geometry.dir_block_size()) as u64;
                announce_extents(dir, &extents, bytes.min(MOST_ANNOUNCED));
            }
            if bad_blocks == MAX_BAD_BLOCKS {
                break;
            }
        }
        if bad_blocks > 0 {
            return Ok(());
        }
        let size = spaces.last().map_or(0, |last| last.number + 1) * geometry.dir_block_size() as u64;
        expect_eq("size", size, dir.size())?;
        let end = extents.last().map_or(0, |extent| extent.end().0);
        expect_within("end of the last extent", 0, 3 * section_blocks, end)?;
        self.listing.whole = true;
        if alone {
            return Ok(());
        }

        let (mut indexed, mut table_in_leaf) = (Vec::new(), false);
        let walked = walk_index(dir, Fork::Data, self.findings, |leaf, place, findings| {
            let entries = leaf.entries()?;
            collect_index(entries, leaf.second_field.into(), &mut indexed)?;
            if leaf.role == Role::SoleDirLeaf {
                table_in_leaf = true;
                dir_free_space::check_leaf_table(leaf, &spaces, place, findings)?;
            }
            Ok(())
        });
        let Some(index_blocks) = walked else { return Ok(()) };
        self.compare_index(indexed, self.place);
        expect_eq(
            "blocks of the hash index",
            index_blocks.len(),
            section(1).take(index_blocks.len() + 1).count(),
        )?;
        if table_in_leaf {
            expect_eq("blocks of an index whose leaf has the free-space table", 1, index_blocks.len())?;
            return expect_eq("blocks of the free-space index", 0, section(2).take(1).count());
        }
        dir_free_space::check_index(dir, section(2), &spaces, self.findings)
    }

    fn data_block(&mut self, offset: FileBlock, alone: bool, buffer: &mut Vec<u8>) -> Result<BlockSpace> {
        let geometry = self.dir.geometry();
        let source = self.dir.read_metadata(
            Structure::Directory,
            Fork::Data,
            (offset, geometry.dir_blocks),
            buffer,
        )?;
        let place = source.place;
        let mut check = || {
            let block = DataBlock::decode(buffer, alone, source.origin, geometry)?;
            if geometry.is_v5() {
                self.findings.written_at(view::<DirHeader>(buffer, 0)?.lsn.get(), place);
            }
            let mut dots: &[&str] = if offset.0 == 0 { &[".", ".."] } else { &[] };
            let mut unused = Vec::new();
            for slot in block.slots() {
                match slot? {
                    Slot::Unused { offset, len } => unused.push(offset..offset + len),
                    Slot::Entry(entry) => {
                        self.remember(entry.name, (offset.0 << geometry.block_log) + entry.offset as u64);
                        match dots.split_off_first() {
                            Some(name) => self.dot_entry(name, &entry)?,
                            None => {
                                expect_ordinary(&entry).map(|()| (self.visit)(entry, place, self.findings))?
                            }
                        }
                    }
                }
            }
            expect_eq("missing entries for . and ..", 0, dots.len())?;
            let rules = dir_free_space::check_block(block.best_free, &unused);
            self.findings.expect(Code::DirectoryFreeSpace, place, rules);
            if let Some((_, tail)) = block.index {
                let mut indexed = Vec::new();
                collect_index(block.hash_entries()?, tail.stale.get(), &mut indexed)?;
                self.compare_index(indexed, place);
            }
            let longest = unused.iter().map(Range::len).max().unwrap_or(0);
            Ok(BlockSpace { number: offset.0 / u64::from(geometry.dir_blocks), longest })
        };
        check().map_err(|error: Error| error.at(place))
    }

    fn dot_entry(&mut self, name: &str, entry: &RawEntry<'_>) -> Result<()> {
        expect_eq("name of one of the first two entries", name, &printable(entry.name))?;
        if self.dir.geometry().has(Feature::Ftype) {
            expect_eq(
                "type of . or ..",
                FileType::Dir.name(),
                entry.file_type().map_or("unknown", FileType::name),
            )?;
        }
        if name == "." {
            return expect_eq("inode of .", self.dir.ino(), entry.ino);
        }
        self.listing.parent = Some(entry.ino);
        Ok(())
    }

    fn compare_index(&mut self, mut found: Vec<Indexed>, place: Place) {
        // As with an AG's fingerprint, equal sums show equal sets without a sort.
        let seeded = SeededHash::get();
        let add = |sum: u64, &(hash, address): &Indexed| {
            sum.wrapping_add(seeded.of([u64::from(hash) << 32 | u64::from(address)]))
        };
        if self.entries.iter().map(|(indexed, _)| indexed).fold(0, add) == found.iter().fold(0, add) {
            self.hashes_differ = found.is_sorted_by(|a, b| a.0 < b.0);
            return;
        }
        self.sort_entries();
        found.sort_unstable();
        let expected: Vec<Indexed> = self.entries.iter().map(|&(indexed, _)| indexed).collect();
        // One wrong name or hash shows on both sides, and the side with a name says more.
        let mut wrong = differences(&expected, &found, |&indexed| indexed);
        let Some(first) = wrong.next() else { return };
        let (missing, extra) = wrong.fold(first, |(a, b), (missing, extra)| (a.or(missing), b.or(extra)));
        let named = missing.and_then(|missing| self.entries.iter().find(|(indexed, _)| indexed == missing));
        let what =
            named.map_or_else(String::new, |&(_, at)| format!(" for \"{}\"", printable(self.name_at(at))));
        let describe =
            |&(hash, address): &Indexed| format!("hash {hash:#x} at byte {}", u64::from(address) * 8);
        let error = Error::damaged(
            format_args!("entry of the index{what}"),
            or_none(missing, describe),
            or_none(extra, describe),
        );
        self.findings.add(Code::HashIndex, error.at(place));
    }
}

/// Tells the device that the first `most_bytes` of an inode's `extents` will be read soon.
pub(super) fn announce_extents(inode: &Inode<'_>, extents: &[Extent], mut most_bytes: u64) {
    let geometry = inode.geometry();
    for extent in extents {
        let bytes = most_bytes.min(u64::from(extent.len) << geometry.block_log);
        if let (BlockAddr::Data(ag, block), 1..) = (extent.start, bytes) {
            inode.fs.volume.device.prefetch(geometry.byte_of(ag, block), bytes);
            most_bytes -= bytes;
        }
    }
}

#[inline]
fn expect_ordinary(entry: &RawEntry<'_>) -> Result<()> {
    if entry.is_dot_or_dotdot() {
        return Err(Error::damaged("name of a later entry", "neither . nor ..", printable(entry.name)));
    }
    Ok(())
}

/// Adds the live entries of a block of the index to `indexed`.
fn collect_index(entries: &[HashEntry], deleted: u32, indexed: &mut Vec<Indexed>) -> Result<()> {
    let before = indexed.len();
    indexed.reserve(entries.len());
    let all = entries.iter().map(|entry| (entry.hash.get(), entry.target.get()));
    indexed.extend(all.filter(|&(_, address)| address != 0));
    expect_eq("deleted entries of the index", entries.len() - (indexed.len() - before), deleted as usize)
}

/// The start of each directory block, of `size` blocks, that `extents` map any part of within `range`.
fn blocks_in(extents: &[Extent], range: Range<u64>, size: u64) -> impl Iterator<Item = FileBlock> {
    let mut next = range.start;
    extents.iter().flat_map(move |extent| {
        let (start, end) = (next.max(extent.offset.0 / size * size), extent.end().0.min(range.end));
        next = next.max(end.next_multiple_of(size));
        (start..end).step_by(size as usize).map(FileBlock)
    })
}
