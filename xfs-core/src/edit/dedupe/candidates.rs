//! The files that take part in a deduplication, and their written extents.

use std::cmp::Reverse;
use std::ops::Range;

use super::swap::is_swap_file;
use crate::addr::Ino;
use crate::analysis::scan_inodes;
use crate::edit::draft::Draft;
use crate::edit::file::File;
use crate::edit::refusals::{expect_plain_file, expect_writable};
use crate::edit::runs::count;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_type::FileType;
use crate::fs::Inode;
use crate::monitor::Monitor;

/// The candidates of one section. All their extents share a list, since most files have only one.
#[derive(Default)]
pub(super) struct Candidates {
    /// Those that have written blocks. Of equal blocks the first stays, so the longest extents come first.
    pub files: Vec<Candidate>,
    pub extents: Vec<WrittenExtent>,
    /// How many have none.
    blockless: u64,
}

pub(super) struct Candidate {
    pub ino: Ino,
    pub size: u64,
    extents: Range<u32>,
}

/// A written extent, up to the end of its file.
pub(super) struct WrittenExtent {
    pub offset: u64,
    pub start: u64,
    pub len: u32,
}

/// No block is shared between the data device and the realtime section, so each is a job of its own.
#[derive(Default)]
pub(super) struct Sections {
    pub data: Candidates,
    pub realtime: Candidates,
}

/// The files among `roots` and below those that are directories, or all files. Each comes once.
///
/// A file that cannot be edited is refused if it is named, and passed over if it is only found. A swap
/// file is always passed over. Realtime files cannot be edited, and take part only `with_realtime`.
pub(super) fn gather(
    draft: &mut Draft<'_>,
    roots: &[Ino],
    with_realtime: bool,
    monitor: &mut Monitor<'_>,
) -> Result<Sections> {
    let (fs, mut found) = (draft.fs, Sections::default());
    if roots.is_empty() {
        let parts = scan_inodes(fs, monitor, Sections::default, |found, inode, caveats| {
            caveats.tolerate(found.add(draft, inode, with_realtime));
            // The scan meets no file twice, so these need only be counted.
            found.data.count_last_if_blockless();
        })?;
        for part in parts.complete()? {
            found.data.append(part.data)?;
            found.realtime.append(part.realtime)?;
        }
    }
    for (done, &root) in (0..).zip(roots) {
        let inode = fs.inode(root)?;
        if inode.file_type() != FileType::Dir {
            if !(with_realtime && inode.is_realtime()) {
                expect_writable(draft.file(root)?, false)?;
            }
            found.add(draft, &inode, with_realtime)?;
            continue;
        }
        for (seen, entry) in inode.walk(usize::MAX)?.enumerate() {
            if seen % 1024 == 0 {
                monitor.report("listing files", done, roots.len() as u64)?;
            }
            found.add(draft, &entry?.inode, with_realtime)?;
        }
    }
    found.data.sort();
    found.realtime.sort();
    Ok(found)
}

impl Sections {
    fn add(&mut self, draft: &Draft<'_>, inode: &Inode<'_>, with_realtime: bool) -> Result<()> {
        let takes_part = || with_realtime && inode.is_realtime() || expect_plain_file(inode).is_ok();
        if inode.file_type() != FileType::File || !takes_part() || is_swap_file(inode)? {
            return Ok(());
        }
        let file = match draft.files.get(&inode.ino()) {
            Some(edited) => edited,
            None => &File::read(inode)?,
        };
        if expect_writable(file, false).is_err() {
            return Ok(());
        }
        let Candidates { files, extents, .. } =
            if inode.is_realtime() { &mut self.realtime } else { &mut self.data };
        let (first, blocks) = (extents.len(), file.size().div_ceil(inode.geometry().block_size.into()));
        for (offsets, placement) in file.map.within(0..blocks).filter(|(_, placement)| !placement.unwritten) {
            let (start, len) = (placement.blocks(&offsets).start, narrow(count(&offsets), "blocks")?);
            extents.push(WrittenExtent { offset: offsets.start, start, len });
        }
        let end = narrow(extents.len() as u64, "extents")?;
        files.push(Candidate { ino: file.ino, size: file.size(), extents: first as u32..end });
        Ok(())
    }
}

impl Candidates {
    /// With and without blocks.
    pub fn count(&self) -> u64 {
        self.files.len() as u64 + self.blockless
    }

    fn count_last_if_blockless(&mut self) {
        self.blockless += u64::from(self.files.pop_if(|file| file.extents.is_empty()).is_some());
    }

    fn append(&mut self, mut other: Self) -> Result<()> {
        // The longer lists grow in place, and are never copied.
        if other.files.len() > self.files.len() {
            std::mem::swap(self, &mut other);
        }
        narrow((self.extents.len() + other.extents.len()) as u64, "extents")?;
        let shift = self.extents.len() as u32;
        let shifted = |file: Candidate| Candidate {
            extents: file.extents.start + shift..file.extents.end + shift,
            ..file
        };
        self.files.extend(other.files.into_iter().map(shifted));
        self.extents.extend(other.extents);
        self.blockless += other.blockless;
        Ok(())
    }

    fn sort(&mut self) {
        self.files.sort_unstable_by_key(|file| file.ino);
        self.files.dedup_by_key(|file| file.ino);
        let all = self.count();
        self.files.retain(|file| !file.extents.is_empty());
        self.blockless = all - self.files.len() as u64;
        self.files.sort_by_cached_key(|file| {
            let blocks: u64 = self.extents[file.extents()].iter().map(|extent| u64::from(extent.len)).sum();
            Reverse((blocks / file.extents.len() as u64) as u32)
        });
    }
}

impl Candidate {
    /// Where its extents are in the list of all.
    pub fn extents(&self) -> Range<usize> {
        self.extents.start as usize..self.extents.end as usize
    }
}

impl WrittenExtent {
    pub fn blocks(&self) -> Range<u64> {
        self.start..self.start + u64::from(self.len)
    }
}

/// A count of `things`, which are indexed in 32 bits. More would take over 200 GB of memory.
pub(super) fn narrow(count: u64, things: &str) -> Result<u32> {
    u32::try_from(count).map_err(|_| {
        let message =
            format_args!("cannot deduplicate more than {} {things} at once: name fewer files", u32::MAX);
        Error::new(ErrorKind::Unsupported, message)
    })
}
