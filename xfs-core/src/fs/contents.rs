//! Reading the bytes of regular files through their extent maps, from the data device or the realtime
//! section.

use std::io::{self, Read, Seek, SeekFrom};

use super::filesystem::Filesystem;
use super::inode::Inode;
use crate::addr::{BlockAddr, FileBlock};
use crate::btree::Tree;
use crate::device::{Device, read_at};
use crate::error::{Error, ErrorKind, Result, Structure};
use crate::format::file_type::FileType;
use crate::format::inode::{Fork, ForkFormat};
use crate::trees::extents::Extents;

impl Filesystem {
    /// Reads file data, from `skip` bytes after the start of `block`.
    pub(crate) fn read_data(&self, block: BlockAddr, skip: u64, buffer: &mut [u8]) -> Result<()> {
        self.expect_contents()?;
        self.read_stored(block, skip, buffer)
    }

    /// Fails on a metadump, where file data would read as zeros.
    pub(crate) fn expect_contents(&self) -> Result<()> {
        match self.origin().metadump {
            true => Err(Error::new(ErrorKind::NoData, "a metadump holds no data, only metadata")),
            false => Ok(()),
        }
    }

    fn read_stored(&self, block: BlockAddr, skip: u64, buffer: &mut [u8]) -> Result<()> {
        let geometry = self.geometry();
        let (device, byte) = match block {
            BlockAddr::Data(ag, block) => (&*self.attachments.contents_device, geometry.byte_of(ag, block)),
            BlockAddr::Realtime(block) => {
                let (device, start) = self.realtime_section()?;
                (device, start + (block.0 << geometry.block_log))
            }
        };
        read_at(device, buffer, byte + skip)
    }

    /// The device that holds the realtime section, and the byte at which the section starts.
    pub(crate) fn realtime_section(&self) -> Result<(&dyn Device, u64)> {
        match (self.geometry().rt_start, &self.attachments.realtime_device) {
            (Some(start), _) => Ok((&*self.attachments.contents_device, start << self.geometry().block_log)),
            (None, Some(device)) => Ok((&**device, 0)),
            (None, None) => Err(Error::new(
                ErrorKind::NoData,
                "it lies on the realtime device, which was not given (rtdev)",
            )),
        }
    }
}

impl Inode<'_> {
    /// Reads a regular file from byte `offset`. Holes and unwritten extents read as zeros.
    ///
    /// Returns the number of bytes read, which is less than `buffer` holds only at the end of the file.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.expect_type(FileType::File)?;
        if self.format(Fork::Data) == ForkFormat::MetaBtree {
            return Err(Error::new(ErrorKind::NoData, "it holds a tree, not bytes")
                .at(self.place(Structure::FileData)));
        }
        let len = self.size().saturating_sub(offset).min(buffer.len() as u64);
        if len == 0 {
            return Ok(0);
        }
        if !self.is_internal() {
            self.fs.expect_contents().map_err(|error| error.at(self.place(Structure::FileData)))?;
        }
        let buffer = &mut buffer[..len as usize];
        self.ask_extents(Fork::Data, |map| self.read_mapped(map, buffer, offset)).map(|()| len as usize)
    }

    /// Fills `buffer`, which ends within the file.
    fn read_mapped(&self, map: &Tree<Extents>, buffer: &mut [u8], offset: u64) -> Result<()> {
        let (log, end) = (self.geometry().block_log, offset + buffer.len() as u64);
        let index = |byte: u64| (byte - offset) as usize;
        let fill_hole = |hole: &mut [u8]| {
            hole.fill(0);
            if hole.is_empty() { Ok(()) } else { self.confirm_holes(Fork::Data) }
        };
        let mut filled = offset;
        for extent in map.overlapping(FileBlock(offset >> log)..=FileBlock((end - 1) >> log)) {
            let extent = extent?;
            // The extent starts below the file's size, so its byte offsets cannot overflow.
            let first_byte = extent.offset.0 << log;
            let (from, to) = (first_byte.max(offset), end.min(extent.end().0 << log));
            fill_hole(&mut buffer[index(filled)..index(from)])?;
            let part = &mut buffer[index(from)..index(to)];
            if extent.unwritten {
                part.fill(0);
            } else {
                let read = self.fs.read_stored(extent.start, from - first_byte, part);
                read.map_err(|error| error.at(self.place(Structure::FileData)))?;
            }
            filled = to;
        }
        fill_hole(&mut buffer[index(filled)..])
    }

    /// A regular file as [`Read`] and [`Seek`].
    pub fn reader(&self) -> Result<Reader<'_>> {
        self.expect_type(FileType::File)?;
        Ok(Reader { file: self, position: 0 })
    }
}

/// Reads a regular file in sequence. Its I/O errors wrap this crate's [`Error`].
#[derive(Debug)]
pub struct Reader<'a> {
    file: &'a Inode<'a>,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read_at(buffer, self.position)?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Reader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(delta) => self.file.size().checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
