//! Finding a name in a directory.
//!
//! **Problem.** The hash index finds a name quickly, but one wrong hash in it would hide a file that a
//! listing shows, and "no such file" would be a wrong answer.
//!
//! **Rule.** A hit is trusted, since the entry itself was read. A miss is trusted only after all data blocks
//! have been read, which also finds the name if the index is lost. That pass compares a digest of the entries
//! with one of the index; if they agree, later misses in the directory rest on the index alone.

use super::confirmed::Fact;
use super::dabtree::DaBtree;
use super::directory::DirReader;
use super::inode::Inode;
use super::resolve::printable;
use crate::addr::{FileBlock, Ino};
use crate::error::{Error, Result, Structure};
use crate::format::dabtree::HashEntry;
use crate::format::dir::{self, ALIGNMENT, RawEntry};
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;

/// The best match so far. Where case is ignored, a name spelt exactly still wins.
struct Search<'a> {
    name: &'a [u8],
    geometry: &'a Geometry,
    exact: Option<Ino>,
    folded: Option<Ino>,
    /// Why an entry that the index has under the name's hash could not be read. It may be the one.
    lost: Option<Error>,
}

impl<'a> Search<'a> {
    fn new(name: &'a [u8], geometry: &'a Geometry) -> Self {
        Self { name, geometry, exact: None, folded: None, lost: None }
    }

    fn best(&self) -> Option<Ino> {
        self.exact.or(self.folded)
    }

    fn note(&mut self, considered: Result<()>) {
        self.lost = self.lost.take().or(considered.err());
    }

    /// Considers an entry that the index has under `hash`.
    fn consider_indexed(&mut self, entry: RawEntry<'_>, hash: u32) -> Result<()> {
        self.consider(entry);
        match dir::name_hash(entry.name, self.geometry) {
            found if found == hash => Ok(()),
            found => Err(Error::damaged(
                format_args!("hash of the entry \"{}\"", printable(entry.name)),
                format_args!("the index's {hash:#x}"),
                format_args!("{found:#x}"),
            )),
        }
    }

    fn consider(&mut self, entry: RawEntry<'_>) {
        if entry.name == self.name {
            self.exact.get_or_insert(entry.ino);
        } else if dir::folded(entry.name, self.geometry).eq(dir::folded(self.name, self.geometry)) {
            self.folded.get_or_insert(entry.ino);
        }
    }
}

impl Inode<'_> {
    /// The inode that `name` stands for in this directory, or `None` if there is no such entry.
    ///
    /// The first miss in a directory reads all of its entries.
    pub fn lookup(&self, name: &[u8]) -> Result<Option<Ino>> {
        self.expect_type(FileType::Dir)?;
        match name {
            b"." => return Ok(Some(self.ino())),
            b".." => return self.parent().map(Some),
            _ => {}
        }
        let mut search = Search::new(name, self.geometry());
        let indexed = self.search_by_hash(&mut search);
        let is_settled =
            || self.local_data().is_some() || self.fs.confirmed.has(&(self.ino(), Fact::AllNamesIndexed));
        if search.exact.is_some() || indexed.is_ok() && search.lost.is_none() && is_settled() {
            return Ok(search.best());
        }
        let listed = self.search_entries(&mut search, indexed.is_ok());
        match (search.best(), search.lost) {
            (Some(ino), _) => Ok(Some(ino)),
            (None, Some(error)) => Err(error),
            // Either of the two is enough to say that the name is absent, if it is whole.
            (None, None) => listed.or(indexed).map(|()| None),
        }
    }

    /// Looks `name` up in the hash index alone. The check uses this, since it verifies the index anyway.
    pub(crate) fn lookup_in_index(&self, name: &[u8]) -> Result<Option<Ino>> {
        self.expect_type(FileType::Dir)?;
        let mut search = Search::new(name, self.geometry());
        self.search_by_hash(&mut search).map(|()| search.best())
    }

    fn search_by_hash(&self, search: &mut Search<'_>) -> Result<()> {
        match self.dir_shortform() {
            Some(short) => {
                let visited = short?.visit(|entry| search.consider(entry));
                visited.map_err(|error| error.at(self.place(Structure::Directory)))
            }
            None if self.is_single_block()? => self.search_single_block(search),
            None => self.search_index(search),
        }
    }

    fn search_single_block(&self, search: &mut Search<'_>) -> Result<()> {
        let (hash, place) = (dir::name_hash(search.name, self.geometry()), self.place(Structure::Directory));
        self.with_data_block(FileBlock(0), &mut Vec::new(), |block| {
            for position in positions(block.hash_entries()?, hash) {
                let considered =
                    block.entry_at(position as usize).and_then(|entry| search.consider_indexed(entry, hash));
                search.note(considered.map_err(|error| error.at(place)));
            }
            Ok(())
        })
    }

    fn search_index(&self, search: &mut Search<'_>) -> Result<()> {
        let geometry = self.geometry();
        let (hash, block_size) = (dir::name_hash(search.name, geometry), geometry.dir_block_size() as u64);
        let (mut index, mut buffer) = (DaBtree::new(self, Fork::Data, Some(hash)), Vec::new());
        while let Some(found) =
            index.next_leaf(|leaf| Ok(positions(leaf.entries()?, hash).collect::<Vec<u64>>()))
        {
            for position in found? {
                let offset = FileBlock(position / block_size * u64::from(geometry.dir_blocks));
                let considered = self.with_data_block(offset, &mut buffer, |block| {
                    search.consider_indexed(block.entry_at((position % block_size) as usize)?, hash)
                });
                search.note(considered);
                if search.exact.is_some() || search.lost.is_some() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Reads entries until it finds the name. Fails if some could not be read.
    fn search_entries(&self, search: &mut Search<'_>, index_may_be_sound: bool) -> Result<()> {
        let (mut reader, mut outcome, mut digest) = (DirReader::new(self)?, Ok(()), Digest::default());
        while let Some(block) = reader.next_block(|entry| {
            search.consider(entry);
            digest.add(dir::name_hash(entry.name, search.geometry), entry.offset as u64);
        }) {
            outcome = outcome.and(block);
            if search.exact.is_some() {
                return Ok(());
            }
        }
        let is_large = self.size() > self.geometry().dir_block_size() as u64;
        if is_large && index_may_be_sound && outcome.is_ok() && self.digest_of_index() == Some(digest) {
            self.fs.confirmed.add((self.ino(), Fact::AllNamesIndexed));
        }
        outcome
    }

    /// The digest of the dabtree's entries, without `.` and `..`. `None` if its keys or order would mislead a
    /// search.
    fn digest_of_index(&self) -> Option<Digest> {
        let geometry = self.geometry();
        let after_dots = (dir::entries_at(geometry) + 2 * dir::entry_size(2, geometry)) as u64;
        let (mut index, mut digest, mut reached) =
            (DaBtree::new(self, Fork::Data, None), Digest::default(), 0);
        while let Some(is_sound) = index.next_block(|block, child, _| {
            let entries = block.entries()?;
            let ([first, ..], [.., last]) = (entries, entries) else { return Ok(true) };
            let has_its_key = child.greatest_hash.is_none_or(|key| key == last.hash.get());
            if block.level() > 0 {
                return Ok(has_its_key);
            }
            for entry in entries.iter().filter(|entry| position_of(entry) >= after_dots) {
                digest.add(entry.hash.get(), position_of(entry) % geometry.dir_block_size() as u64);
            }
            Ok(has_its_key && first.hash.get() >= std::mem::replace(&mut reached, last.hash.get()))
        }) {
            is_sound.ok().filter(|&is_sound| is_sound)?;
        }
        Some(digest)
    }
}

/// A hash of a set of entries that does not depend on their order. Each counts by its name's hash and its
/// offset in its block.
#[derive(Clone, Copy, Default, PartialEq)]
struct Digest(u64);

impl Digest {
    fn add(&mut self, hash: u32, offset: u64) {
        // Without the mixing, two changes could cancel out. The factor is 2^64 over the golden ratio.
        let mixed = (offset << u32::BITS | u64::from(hash)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.0 = self.0.wrapping_add(mixed ^ mixed >> u32::BITS);
    }
}

fn position_of(entry: &HashEntry) -> u64 {
    u64::from(entry.target.get()) * ALIGNMENT as u64
}

/// The byte positions in the directory of the live entries that have `hash`.
fn positions(index: &[HashEntry], hash: u32) -> impl Iterator<Item = u64> {
    let first = index.partition_point(|entry| entry.hash.get() < hash);
    let matching = index[first..].iter().take_while(move |entry| entry.hash.get() == hash);
    matching.map(position_of).filter(|&position| position != 0)
}
