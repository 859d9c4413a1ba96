//! The owners of blocks where GETFSMAP will not name them: from the geometry, and from each file's extents.
//!
//! That finds the headers, the log, the blocks of inodes in use, and both forks of every file and
//! directory that can be opened. Trees, long symlinks and files without a name stay unknown.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::ops::{ControlFlow, Range};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use rustix::fs::CWD;
use xfs_core::{Fork, Ino, MappingFlags, Monitor, Owner, Result, for_live};

use crate::holders::covered_twice;
use crate::ioctl::{is_realtime, visit_fork};
use crate::mount::Mount;
use crate::reverse::{Blocks, Record};
use crate::walk::{Miss, open_at};

/// The search for the owners of some blocks that are in use.
struct Search<'a> {
    mount: &'a Mount,
    wanted: &'a Blocks,
    found: Vec<Record>,
    /// The files among `found`, so that a second name adds nothing.
    files: HashSet<Ino>,
    inode_blocks: HashSet<u64>,
    /// Wanted blocks that the kernel says have another mapping.
    shared: Vec<Range<u64>>,
    /// Wanted blocks that are known to have no owner but the one that was found. With all, the search ends.
    settled: u64,
}

impl Mount {
    /// The mappings of `wanted` that can be found, clipped to it, and the places where there may be more.
    pub(crate) fn derive(
        &self,
        wanted: &Blocks,
        monitor: &mut Monitor<'_>,
    ) -> Result<(Vec<Record>, Vec<Miss>)> {
        let (found, files, inode_blocks, shared, settled) = Default::default();
        let mut search = Search { mount: self, wanted, found, files, inode_blocks, shared, settled };
        search.add(Record::special(self.log_span(), Owner::Log), false);
        for start in (0..self.raw.agcount).map(|ag| self.ag_span(ag).start) {
            search.add(Record::special(start..start + self.header_blocks(), Owner::Fs), false);
        }

        let (mut walker, mut misses, all) = (self.walker(), Vec::new(), wanted.bytes());
        walker.with_special_files = true;
        let of_top = open_at(CWD, &self.top).and_then(|top| search.add_forks(&top));
        misses.extend(of_top.err().map(|cause| Miss(self.top.clone(), cause)));
        if search.settled < all && self.top.is_dir() {
            walker.walk(&self.top, monitor, |entry| {
                search.add_inode(entry.ino);
                if entry.is_dir() || entry.is_file() {
                    let added = open_at(entry.at, entry.name).and_then(|file| search.add_forks(&file));
                    misses.extend(added.err().map(|cause| Miss(entry.path(), cause)));
                }
                if search.settled < all { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })?;
        }
        if search.settled >= all {
            return Ok((search.found, Vec::new()));
        }
        misses.extend(walker.misses.into_iter().chain(self.hidden_part()));
        let twice = covered_twice(search.found.iter().map(|record| record.blocks.clone()).collect());
        if misses.is_empty() && for_live::without(&search.shared.into_iter().collect(), &twice).bytes() > 0 {
            misses.push(self.unseen_sharer());
        }
        Ok((search.found, misses))
    }
}

impl Search<'_> {
    fn add(&mut self, record: Record, is_shared: bool) {
        for part in record.clipped(self.wanted) {
            if is_shared {
                self.shared.push(part.blocks.clone());
            } else {
                self.settled += part.len();
            }
            // The kernel cuts an extent wherever its sharing changes.
            match self.found.last_mut() {
                Some(last) if last.is_continued_by(&part) => last.blocks.end = part.blocks.end,
                _ => self.found.push(part),
            }
        }
    }

    /// An inode's number tells which block holds it.
    fn add_inode(&mut self, ino: Ino) {
        let block = self.mount.block_of(ino);
        if for_live::within(self.wanted, block..block + 1).next().is_some() && self.inode_blocks.insert(block)
        {
            self.add(Record::special(block..block + 1, Owner::Inodes), false);
        }
    }

    fn add_forks(&mut self, file: &File) -> io::Result<()> {
        let (ino, block_size, before) =
            (Ino(file.metadata()?.ino()), self.mount.block_size(), self.found.len());
        if self.files.contains(&ino) {
            return Ok(());
        }
        let forks = if is_realtime(file.as_fd())? { &[Fork::Attr][..] } else { &[Fork::Data, Fork::Attr] };
        for &fork in forks {
            visit_fork(file.as_fd(), fork, |run| {
                let mut flags = MappingFlags::default();
                (flags.attr, flags.unwritten) = (fork == Fork::Attr, run.unwritten);
                let blocks = run.physical / block_size..(run.physical + run.len) / block_size;
                let (owner, offset) = (Some(Owner::Inode(ino)), run.offset / block_size);
                self.add(Record { blocks, owner, offset, flags }, run.shared);
            })?;
        }
        self.files.extend((self.found.len() > before).then_some(ino));
        self.add_inode(ino);
        Ok(())
    }
}
