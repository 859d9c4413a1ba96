//! Reading all of a directory's entries, in any of its formats. It reads the data blocks and ignores the
//! dabtree, so a damaged index hides no name. `entries.rs` is the public iterator over it.

use super::inode::Inode;
use super::visited::Visited;
use crate::addr::{FileBlock, Ino};
use crate::btree::Seek;
use crate::error::{Error, Result, Structure};
use crate::format::dir::{DataBlock, RawEntry, SECTION_BYTES, Slot};
use crate::format::dir_shortform::ShortformDir;
use crate::format::file_type::FileType;
use crate::format::inode::Fork;

/// After this many bad blocks the rest is given up: the extents are then likelier wrong than the blocks.
pub(crate) const MAX_BAD_BLOCKS: u32 = 256;

/// Visits a directory's entries a block at a time, in the order that they are stored.
///
/// A block that fails is reported and skipped.
pub(crate) struct DirReader<'a> {
    dir: &'a Inode<'a>,
    /// Where to look for the next block; `None` at the end.
    next: Option<FileBlock>,
    /// What `..` names, once the first block has been read.
    pub parent: Option<Ino>,
    bad_blocks: u32,
    has_holes: bool,
    visited: Visited,
    buffer: Vec<u8>,
}

impl<'a> DirReader<'a> {
    pub fn new(dir: &'a Inode<'a>) -> Result<Self> {
        dir.expect_type(FileType::Dir)?;
        Ok(Self {
            dir,
            next: Some(FileBlock(0)),
            parent: None,
            bad_blocks: 0,
            has_holes: false,
            visited: Visited::default(),
            buffer: Vec::new(),
        })
    }

    /// Visits the entries of the next data block, or those of a shortform directory. `.` and `..` are left
    /// out.
    pub fn next_block(&mut self, mut visit: impl FnMut(RawEntry<'_>)) -> Option<Result<()>> {
        let from = self.next.take()?;
        if let Some(short) = self.dir.dir_shortform() {
            self.parent = short.as_ref().ok().map(|short| short.parent);
            let visited = short.and_then(|short| short.visit(visit));
            return Some(visited.map_err(|error| error.at(self.dir.place(Structure::Directory))));
        }
        // The first block holds `.` and `..`, so it cannot be a hole.
        let offset = match if from.0 == 0 { Ok(Some(from)) } else { self.dir.data_block_from(from) } {
            Ok(Some(offset)) => offset,
            Ok(None) => return self.confirm_end(from).err().map(Err),
            Err(error) => return Some(Err(error)),
        };
        self.has_holes |= offset > from;
        let read = |block: DataBlock<'_>| {
            block.slots().try_for_each(|slot| match slot? {
                Slot::Entry(entry) if !entry.is_dot_or_dotdot() => {
                    visit(entry);
                    Ok(())
                }
                Slot::Entry(RawEntry { name: b"..", ino, .. }) => {
                    self.parent.get_or_insert(ino);
                    Ok(())
                }
                _ => Ok(()),
            })?;
            // In block format the tail's count decides where the entries end. If it is wrong, the hashes are
            // out of order.
            block.hash_entries().map(drop)
        };
        let entered = self.visited.enter(self.dir, Fork::Data, offset);
        let outcome = entered.and_then(|()| self.dir.with_data_block(offset, &mut self.buffer, read));
        self.bad_blocks += u32::from(outcome.is_err());
        self.next =
            (self.bad_blocks < MAX_BAD_BLOCKS).then(|| offset + self.dir.geometry().dir_blocks.into());
        Some(outcome)
    }

    /// Fails if a data block may be missing from the extent map, whose last one ends at `end`.
    fn confirm_end(&self, end: FileBlock) -> Result<()> {
        let mapped = end.0 << self.dir.geometry().block_log;
        if mapped < self.dir.size() {
            let error =
                Error::damaged("bytes of entries", format_args!("the inode's {}", self.dir.size()), mapped);
            return Err(error.at(self.dir.place(Structure::Directory)));
        }
        if self.has_holes { self.dir.confirm_holes(Fork::Data) } else { Ok(()) }
    }
}

impl Inode<'_> {
    /// Visits every entry but `.` and `..`, and reports each block that cannot be read.
    pub(crate) fn visit_entries(&self, mut visit: impl FnMut(RawEntry<'_>), mut report: impl FnMut(Error)) {
        match DirReader::new(self) {
            Ok(mut reader) => {
                std::iter::from_fn(|| reader.next_block(&mut visit)).filter_map(Result::err).for_each(report)
            }
            Err(error) => report(error),
        }
    }

    /// The directory that a directory's `..` names.
    pub(crate) fn parent(&self) -> Result<Ino> {
        self.expect_type(FileType::Dir)?;
        if let Some(short) = self.dir_shortform() {
            return Ok(short?.parent);
        }
        self.with_data_block(FileBlock(0), &mut Vec::new(), |block| {
            for slot in block.slots() {
                if let Slot::Entry(RawEntry { name: b"..", ino, .. }) = slot? {
                    return Ok(ino);
                }
            }
            Err(Error::damaged("entries named .. in the first block", 1, 0))
        })
    }

    /// The directory, if it is in shortform.
    pub(crate) fn dir_shortform(&self) -> Option<Result<ShortformDir<'_>>> {
        let short = ShortformDir::decode(self.local_data()?, self.geometry());
        Some(short.map_err(|error| error.at(self.place(Structure::Directory))))
    }

    /// Whether the directory is in block format: one block, which holds its hash index too.
    pub(crate) fn is_single_block(&self) -> Result<bool> {
        let last = self.ask_extents(Fork::Data, |map| map.lookup(FileBlock(u64::MAX), Seek::LessOrEqual))?;
        Ok(last.is_some_and(|extent| extent.end().0 <= self.geometry().dir_blocks.into()))
    }

    /// The first block of entries at or after `from`. Deleting entries leaves holes.
    pub(crate) fn data_block_from(&self, from: FileBlock) -> Result<Option<FileBlock>> {
        let geometry = self.geometry();
        let last = FileBlock((SECTION_BYTES >> geometry.block_log) - 1);
        let extent = self.ask_extents(Fork::Data, |map| map.overlapping(from..=last).next().transpose())?;
        Ok(extent.map(|extent| FileBlock(extent.offset.max(from).0 & !u64::from(geometry.dir_blocks - 1))))
    }

    /// Reads and verifies the block of entries at `offset`, and gives errors from `read` its place.
    pub(crate) fn with_data_block<T>(
        &self,
        offset: FileBlock,
        buffer: &mut Vec<u8>,
        read: impl FnOnce(DataBlock<'_>) -> Result<T>,
    ) -> Result<T> {
        let geometry = self.geometry();
        let alone = offset.0 == 0 && self.is_single_block()?;
        let source =
            self.read_metadata(Structure::Directory, Fork::Data, (offset, geometry.dir_blocks), buffer)?;
        DataBlock::decode(buffer, alone, source.origin, geometry)
            .and_then(read)
            .map_err(|error| error.at(source.place))
    }
}
