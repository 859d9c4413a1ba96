//! Writing out all that can be read of a fork whose inode or bmap btree may be destroyed: `recover`.
//!
//! The extents come from the rmap trees (`fork_from_rmap`), or else from what is left of the inode.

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
use crate::fs::{Filesystem, ForkItem, Inode, Loss, salvage};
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
    /// for what is lost: a bad sector costs 512 bytes.
    ///
    /// Where the rmap trees cannot tell (see [`derive_extents`](Self::derive_extents)) or are not to be
    /// used, a readable inode gives all that is left of its own extent map.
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

    /// The fork's extents that a file can hold.
    fn extents_to_recover(
        &self,
        ino: Ino,
        fork: Fork,
        inode: Option<&Inode<'_>>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Extent>>> {
        let found = match inode {
            Some(inode) if !self.uses_rmap() || inode.is_realtime() && fork == Fork::Data => {
                own_extents(inode, fork)
            }
            _ => self.extents_by_rmap(ino, fork, inode, monitor)?,
        };
        let (mut extents, mut caveats) = found.into_parts();
        let place = Place::of(Structure::ExtentTree).of_inode(ino);
        let limit = MAX_FILE_SIZE >> self.geometry().block_log;
        while let Some(beyond) = extents.pop_if(|extent| extent.end().0 > limit) {
            let expected = format_args!("at most block {limit}");
            caveats.add_gap(Error::damaged("end of a mapping in its file", expected, beyond.end()).at(place));
        }
        Ok(Answer::new(extents, caveats))
    }

    /// There is a gap if `inode` knows of blocks that were not found.
    fn extents_by_rmap(
        &self,
        ino: Ino,
        fork: Fork,
        inode: Option<&Inode<'_>>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Extent>>> {
        let (mappings, mut caveats) = self.mappings_in_rmap(ino, fork, monitor)?.into_parts();
        let is_covered = |inode: &&Inode<'_>| !inode.is_realtime() || self.geometry().rt_group_count > 0;
        let found: u64 = mappings.iter().map(|mapping| mapping.len).sum();
        match inode.filter(is_covered).map(|inode| (inode, inode.core().nblocks.get())) {
            Some((inode, counted)) if counted != found => {
                // The records lay in a part of a tree that is lost, and the inode may not need them.
                let own = caveats.is_partial().then(|| own_extents(inode, fork));
                if let Some(own) = own.filter(|own| !own.caveats().is_partial()) {
                    return Ok(own);
                }
                let counted = format_args!("the inode's {counted}");
                let error = Error::damaged("number of mapped blocks", counted, found);
                caveats.add_gap(error.at(Place::of(Structure::RmapTree).of_inode(ino)));
            }
            // Whatever could not be read held nothing of this inode.
            Some(_) => caveats = Caveats::default(),
            None => {}
        }
        let extents = extents_of(ino, fork, mappings, self.geometry()).report_to(&mut caveats);
        Ok(Answer::new(extents, caveats))
    }
}

/// What the inode itself says, with a gap for each block of its extent tree that is lost.
fn own_extents(inode: &Inode<'_>, fork: Fork) -> Answer<Vec<Extent>> {
    let (mut extents, mut caveats) = (Vec::new(), Caveats::default());
    inode.visit_fork_items(fork, |item| {
        if let Some(ForkItem::Extent(extent)) = caveats.tolerate(item) {
            extents.push(extent);
        }
    });
    Answer::new(extents, caveats)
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
    /// The latest run of unreadable bytes, which may yet grow.
    lost: Option<Loss>,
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
        let (fs, block_log) = (self.fs, self.fs.geometry().block_log);
        let read =
            |part: &mut [u8], at| fs.read_data(extent.start, at - (extent.offset.0 << block_log), part);
        self.buffer.resize((end - rest.start) as usize, 0);
        let mut lost = match read(&mut self.buffer, rest.start) {
            Ok(()) => Vec::new(),
            Err(error) if error.kind() == ErrorKind::NoData => return Err(error.at(self.place)),
            Err(_) => salvage(&mut self.buffer, rest.start, read, |_| true)?.lost,
        };
        let written = write_sparse(&self.output, &self.buffer, rest.start, 1 << block_log);
        written.map_err(|cause| self.output.cannot_write(cause))?;

        // Past the end of the image, the rest of the extent needs no tries.
        let cut_off = lost.last_mut().filter(|last| last.is_truncation() && last.bytes.end == end);
        let end = cut_off.map_or(end, |last| {
            last.bytes.end = rest.end;
            rest.end
        });
        let unreadable: u64 = lost.iter().map(|loss| loss.bytes.end - loss.bytes.start).sum();
        self.recovered.unreadable += unreadable;
        self.recovered.copied += end - rest.start - unreadable;
        for loss in lost {
            if !self.lost.as_mut().is_some_and(|run| run.absorb(&loss)) {
                self.report_loss();
                self.lost = Some(loss);
            }
        }
        Ok(end)
    }

    fn report_loss(&mut self) {
        if let Some(loss) = self.lost.take() {
            self.caveats.add_gap(loss.into_error().at(self.place));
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
