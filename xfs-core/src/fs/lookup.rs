//! Finding a name in a directory through its hash index.

use super::hash_index::HashIndex;
use super::inode::Inode;
use crate::addr::{FileBlock, Ino};
use crate::error::{Result, Structure};
use crate::format::dir::{self, ALIGNMENT, RawEntry};
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::hash_tree::HashEntry;
use crate::format::inode::Fork;

/// The best match so far. Where case is ignored, a name spelt exactly still wins.
struct Search<'a> {
    name: &'a [u8],
    geometry: &'a Geometry,
    exact: Option<Ino>,
    folded: Option<Ino>,
}

impl Search<'_> {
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
    pub fn lookup(&self, name: &[u8]) -> Result<Option<Ino>> {
        self.expect_type(FileType::Dir)?;
        match name {
            b"." => return Ok(Some(self.ino())),
            b".." => return self.parent().map(Some),
            _ => {}
        }
        let mut search = Search { name, geometry: self.geometry(), exact: None, folded: None };
        match self.short_dir() {
            Some(short) => {
                let visited = short?.visit(|entry| search.consider(entry));
                visited.map_err(|error| error.at(self.place(Structure::Directory)))?;
            }
            None if self.is_single_block()? => self.search_single_block(&mut search)?,
            None => self.search_index(&mut search)?,
        }
        Ok(search.exact.or(search.folded))
    }

    fn search_single_block(&self, search: &mut Search<'_>) -> Result<()> {
        let hash = dir::name_hash(search.name, self.geometry());
        self.with_data_block(FileBlock(0), &mut Vec::new(), |block| {
            for position in positions(block.index.map_or(&[], |(index, _)| index), hash) {
                search.consider(block.entry_at(position as usize)?);
            }
            Ok(())
        })
    }

    fn search_index(&self, search: &mut Search<'_>) -> Result<()> {
        let geometry = self.geometry();
        let (hash, block_size) = (dir::name_hash(search.name, geometry), geometry.dir_block_size() as u64);
        let (mut index, mut buffer) = (HashIndex::new(self, Fork::Data, Some(hash)), Vec::new());
        while let Some(found) =
            index.next_leaf(|leaf| Ok(positions(leaf.entries()?, hash).collect::<Vec<u64>>()))
        {
            for position in found? {
                let offset = FileBlock(position / block_size * u64::from(geometry.dir_blocks));
                self.with_data_block(offset, &mut buffer, |block| {
                    block.entry_at((position % block_size) as usize).map(|entry| search.consider(entry))
                })?;
                if search.exact.is_some() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// The byte positions in the directory of the live entries that have `hash`.
fn positions(index: &[HashEntry], hash: u32) -> impl Iterator<Item = u64> {
    let first = index.partition_point(|entry| entry.hash.get() < hash);
    let matching = index[first..].iter().take_while(move |entry| entry.hash.get() == hash);
    matching.map(|entry| u64::from(entry.target.get()) * ALIGNMENT as u64).filter(|&position| position != 0)
}
