//! Writing a fork out from its reverse mappings.

use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::fork_from_rmap::extents_of;
use crate::addr::Ino;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::{IfExists, OutputFile};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::trees::extents::Extent;

/// Bytes that are copied at a time: a multiple of every block size.
const CHUNK: u64 = 1 << 20;
const MAX_FILE_SIZE: u64 = i64::MAX as u64;

/// What [`Filesystem::recover`] wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovered {
    /// The length of the output in bytes.
    pub size: u64,
    /// Whether the inode gave that length. Otherwise the output ends with the last mapped block.
    pub size_exact: bool,
    /// The number of extents that were found.
    pub extents: u64,
    /// Bytes that were read from the image.
    pub copied: u64,
    /// Bytes that are mapped and could not be read. They are zeros in the output, and gaps of the answer.
    pub unreadable: u64,
}

impl Filesystem {
    /// Writes a fork to the new, sparse file `out`, with the blocks that the rmap trees give to it.
    ///
    /// Neither the inode nor its extent tree need be readable. If the inode is, it gives a data
    /// fork's exact size, and its count of blocks shows whether all mappings were found. An attribute
    /// fork comes out as its raw blocks. After an error there is no `out`; with gaps, `out` has zeros
    /// for what is lost. [`derive_extents`](Self::derive_extents) says what is unsupported.
    pub fn recover(
        &self,
        ino: Ino,
        fork: Fork,
        out: impl AsRef<Path>,
        if_exists: IfExists,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Recovered>> {
        self.expect_contents()?;
        let output = self.create_output(out, if_exists)?;
        let inode = self.inode(ino);
        if let (Ok(inode), Fork::Data) = (&inode, fork) {
            inode.expect_type(FileType::File)?;
        }
        let (extents, mut caveats) =
            self.extents_to_recover(ino, fork, inode.as_ref().ok(), monitor)?.into_parts();

        let mapped = extents.last().map(|last| last.end().0 << self.geometry().block_log);
        let (size, size_exact) = match (inode, fork, mapped) {
            (Ok(inode), Fork::Data, _) => (inode.size(), true),
            // An attribute fork has no size but that of its blocks.
            (Ok(_), Fork::Attr, Some(size)) => (size, !caveats.is_partial()),
            (Err(cause), _, Some(size)) => {
                let message = format_args!(
                    "the exact size is unknown, so the output ends with its last mapped block: {cause}"
                );
                caveats.warn(WarningKind::UnknownSize, message);
                (size, false)
            }
            (inode, _, None) => {
                Answer::new((), caveats).complete()?;
                return Err(nothing_mapped(ino, fork, inode.err()));
            }
        };

        let structure = if fork == Fork::Data { Structure::FileData } else { Structure::Attribute };
        let place = Place::of(structure).of_inode(ino);
        let recovered =
            Recovered { size, size_exact, extents: extents.len() as u64, copied: 0, unreadable: 0 };
        let mut copier =
            Copier { fs: self, output, place, buffer: Vec::new(), lost: None, recovered, caveats };
        copier.copy_all(&extents, monitor)?;
        copier.output.finish()?;
        Ok(Answer::new(copier.recovered, copier.caveats))
    }

    /// The fork's extents that a file can hold, with a gap if `inode` knows of blocks that were not found.
    fn extents_to_recover(
        &self,
        ino: Ino,
        fork: Fork,
        inode: Option<&Inode<'_>>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Extent>>> {
        let (mappings, mut caveats) = self.mappings_in_rmap(ino, fork, monitor)?.into_parts();
        let place = Place::of(Structure::RmapTree).of_inode(ino);
        let found: u64 = mappings.iter().map(|mapping| mapping.len).sum();
        match inode.filter(|inode| !inode.is_realtime()).map(|inode| inode.core().nblocks.get()) {
            Some(counted) if counted != found => {
                let counted = format_args!("the inode's {counted}");
                caveats.add_gap(Error::damaged("number of mapped blocks", counted, found).at(place));
            }
            // Whatever could not be read held nothing of this inode.
            Some(_) => caveats = Caveats::default(),
            None => {}
        }

        let mut extents = extents_of(ino, fork, mappings).report_to(&mut caveats);
        let limit = MAX_FILE_SIZE >> self.geometry().block_log;
        while let Some(beyond) = extents.pop_if(|extent| extent.end().0 > limit) {
            let expected = format_args!("at most block {limit}");
            caveats.add_gap(Error::damaged("end of a mapping in its file", expected, beyond.end()).at(place));
        }
        Ok(Answer::new(extents, caveats))
    }
}

fn nothing_mapped(ino: Ino, fork: Fork, unreadable: Option<Error>) -> Error {
    let fork = if fork == Fork::Data { "data" } else { "attribute" };
    let cause = unreadable.map_or(String::new(), |cause| format!(" ({cause})"));
    Error::new(ErrorKind::NotFound, format_args!("no block belongs to the {fork} fork of inode {ino}{cause}"))
}

struct Copier<'a> {
    fs: &'a Filesystem,
    output: OutputFile,
    place: Place,
    buffer: Vec<u8>,
    /// The latest run of unreadable bytes of the fork, and why its first block failed.
    lost: Option<(Range<u64>, Error)>,
    recovered: Recovered,
    caveats: Caveats,
}

impl Copier<'_> {
    fn copy_all(&mut self, extents: &[Extent], monitor: &mut Monitor<'_>) -> Result<()> {
        let (size, log) = (self.recovered.size, self.fs.geometry().block_log);
        self.output.file().set_len(size).map_err(|cause| self.output.cannot_write(cause))?;
        let bytes = |extent: &Extent| size.min(extent.offset.0 << log)..size.min(extent.end().0 << log);
        let written =
            || extents.iter().filter(|extent| !extent.unwritten).map(|extent| (extent, bytes(extent)));
        let total = written().map(|(_, bytes)| bytes.end - bytes.start).sum();
        for (extent, mut rest) in written() {
            while !rest.is_empty() {
                monitor.report("copying", self.recovered.copied + self.recovered.unreadable, total)?;
                rest.start = self.copy_some(extent, rest.clone())?;
            }
        }
        self.report_loss();
        monitor.report("copying", total, total)
    }

    /// Deals with the start of `rest`, the bytes of the fork that remain of `extent`. Returns how far it came.
    fn copy_some(&mut self, extent: &Extent, rest: Range<u64>) -> Result<u64> {
        let end = rest.end.min(rest.start.saturating_add(CHUNK));
        if self.copy(extent, rest.start..end)?.is_none() {
            return Ok(end);
        }
        // A bad sector is to cost one block.
        let block_size = u64::from(self.fs.geometry().block_size);
        for start in (rest.start..end).step_by(block_size as usize) {
            let block = start..end.min(start + block_size);
            let Some(error) = self.copy(extent, block.clone())? else { continue };
            if error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::UnexpectedEof) {
                self.lose(start..rest.end, error);
                return Ok(rest.end);
            }
            self.lose(block, error);
        }
        Ok(end)
    }

    /// Fails if the output cannot be written. A failure to read is returned, since the work goes on.
    fn copy(&mut self, extent: &Extent, bytes: Range<u64>) -> Result<Option<Error>> {
        let geometry = self.fs.geometry();
        self.buffer.resize((bytes.end - bytes.start) as usize, 0);
        let skip = bytes.start - (extent.offset.0 << geometry.block_log);
        if let Err(error) = self.fs.read_data(extent.start, skip, &mut self.buffer) {
            return Ok(Some(error));
        }
        let written = write_sparse(&self.output, &self.buffer, bytes.start, geometry.block_size as usize);
        written.map_err(|cause| self.output.cannot_write(cause))?;
        self.recovered.copied += bytes.end - bytes.start;
        Ok(None)
    }

    fn lose(&mut self, bytes: Range<u64>, cause: Error) {
        self.recovered.unreadable += bytes.end - bytes.start;
        match &mut self.lost {
            Some((run, _)) if run.end == bytes.start => run.end = bytes.end,
            _ => {
                self.report_loss();
                self.lost = Some((bytes, cause));
            }
        }
    }

    fn report_loss(&mut self) {
        if let Some((run, cause)) = self.lost.take() {
            let bytes = format_args!("its bytes {}-{}", run.start, run.end - 1);
            self.caveats.add_gap(cause.concerning(bytes).at(self.place));
        }
    }
}

/// Writes the runs of blocks that are not all zeros.
fn write_sparse(output: &OutputFile, bytes: &[u8], offset: u64, block_size: usize) -> io::Result<()> {
    let is_blank =
        |block: &[u8]| block.chunks(64).all(|line| line.iter().fold(0, |bits, byte| bits | byte) == 0);
    let write =
        |run: Range<usize>| output.file().write_all_at(&bytes[run.clone()], offset + run.start as u64);
    let mut start = 0;
    for (block, at) in bytes.chunks(block_size).zip((0..).step_by(block_size)) {
        if is_blank(block) {
            write(start..at)?;
            start = at + block.len();
        }
    }
    write(start..bytes.len())
}
