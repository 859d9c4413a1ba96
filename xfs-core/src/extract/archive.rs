//! Extraction as one stream of members, for an [`Archive`] of any format. `pax/` is the one that writes tar.

use std::io;
use std::ops::Range;

use super::Extraction;
use super::node::Node;
use super::plan::{DirId, Link, Plan, TOP};
use super::reader::{Part, Reader, with_reader};
use super::report::{Extracted, Meter, Shortfall, Tally};
use super::rounds::{Item, Rounds};
use crate::answer::Answer;
use crate::error::{Error, Result};
use crate::format::file_type::FileType;
use crate::fs::{Metadata, Xattr};
use crate::monitor::Monitor;

/// One name in an archive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member<'a> {
    /// Its path, with a leading `/`. That of the top directory is empty.
    pub path: &'a [u8],
    /// The fixed fields of its inode.
    pub metadata: &'a Metadata,
    /// The path of an earlier member, if this is a further name of the same inode. It then has no data.
    pub hard_link: Option<&'a [u8]>,
    /// Where a symlink points.
    pub target: &'a [u8],
    /// Its extended attributes, with ACLs [as Linux has them](Xattr::to_posix_acl).
    pub xattrs: &'a [Xattr],
    /// The bytes of a regular file that are not holes. The ranges are in order and do not touch.
    pub data: &'a [Range<u64>],
}

/// Takes the files of an [`Extraction`] one after another.
pub(super) trait Archive {
    /// Starts a member. Exactly the bytes of its `data` follow, before the next one starts.
    ///
    /// An error of the kind [`Unsupported`](io::ErrorKind::Unsupported) leaves out a member without
    /// data, with a warning. Any other ends the work.
    fn start(&mut self, member: &Member<'_>) -> io::Result<()>;

    /// The next bytes of the latest member.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()>;
}

impl Extraction<'_> {
    /// Gives every file to `archive`. What cannot be read is zeros, and makes its file [`Incomplete`](super::Incomplete).
    ///
    /// Regular files come first, in the order in which they start on disk. The directories follow,
    /// depth first and each with its other members, so that unpacking them restores their times.
    pub(super) fn archive(
        mut self,
        archive: &mut dyn Archive,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Extracted>> {
        let (mut rounds, tally) = (Rounds::new(&mut self.plan), std::mem::take(&mut self.plan.tally));
        let plan = &self.plan;
        let meter = Meter::new(monitor, plan.links.len());
        let mut writer =
            Writer { plan, archive, tally, meter, directory: (TOP, Vec::new()), data: Vec::new() };
        let mut others = Vec::new();
        while let Some(mut files) = rounds.next(plan, &mut writer.tally, &mut writer.meter, |_| false)? {
            others.extend(files.extract_if(.., |item| item.node.metadata.file_type != FileType::File));
            writer.write_files(&files)?;
        }
        writer.write_tree(&others)?;
        writer.meter.finish()?;
        Ok(writer.tally.finish())
    }
}

struct Writer<'a, 'm> {
    plan: &'a Plan<'a>,
    archive: &'a mut dyn Archive,
    tally: Tally,
    meter: Meter<'a, 'm>,
    /// Neighbouring files tend to share a directory, so its path is kept.
    directory: (DirId, Vec<u8>),
    data: Vec<Range<u64>>,
}

impl Writer<'_, '_> {
    fn write_files(&mut self, files: &[Item]) -> Result<()> {
        let start = |item: &Item| item.node.runs.first().map_or(0, |run| run.position);
        let mut order: Vec<(u64, usize)> = files.iter().map(start).zip(0..).collect();
        order.sort_unstable();
        let files = || order.iter().map(|&(_, index)| &files[index]);
        let ranges = files().flat_map(|item| item.node.runs.iter().map(|run| run.on_disk()));
        with_reader(self.plan.fs, ranges, |reader| files().try_for_each(|item| self.write_file(item, reader)))
    }

    fn write_file(&mut self, item: &Item, reader: &mut Reader<'_>) -> Result<()> {
        let (node, links) = (&item.node, self.plan.links_of(item));
        let first = self.path(links[0]);
        self.start(&first, node, None)?;
        let mut shortfall = Shortfall::new(node.missing(), node.damage());
        for run in &node.runs {
            reader.read(run.on_disk(), |position, part| match part {
                Part::Read(bytes) => {
                    self.tally.extracted.copied += bytes.len() as u64;
                    self.write(bytes)
                }
                Part::Lost(len, cause) => {
                    shortfall.add(run.offset_of(position)..run.offset_of(position) + len, cause);
                    self.write(&vec![0; len as usize])
                }
            })?;
        }
        for &link in &links[1..] {
            let path = self.path(link);
            self.start(&path, node, Some(&first))?;
        }
        let losses = links.iter().filter_map(|&link| shortfall.loss(link.ino, || self.plan.path(link)));
        self.tally.extracted.incomplete.extend(losses);
        self.meter.names_done(links.len())
    }

    /// The directories, and `others`, which are neither those nor regular files.
    fn write_tree(&mut self, others: &[Item]) -> Result<()> {
        let plan = self.plan;
        let names_of = |(item, index)| plan.links_of(item).iter().map(move |&link| (link, index));
        let mut names: Vec<(Link, usize)> = others.iter().zip(0..).flat_map(names_of).collect();
        names.sort_unstable_by_key(|&(link, _)| (link.dir, plan.name(link)));
        let mut children: Vec<DirId> = (1..plan.directories.len() as DirId).collect();
        children.sort_unstable_by_key(|&dir| (plan.directory(dir).parent, &plan.directory(dir).name));

        let (mut first_names, mut pending) = (vec![None; others.len()], vec![TOP]);
        while let Some(dir) = pending.pop() {
            if let Some(node) = &plan.directory(dir).node {
                self.start(&plan.path_of_directory(dir), node, None)?;
            }
            for &(link, index) in with_key(&names, dir, |(link, _)| link.dir) {
                let (node, path) = (&others[index].node, self.path(link));
                let first = first_names[index].map(|first| plan.path(first));
                first_names[index].get_or_insert(link);
                self.start(&path, node, first.as_deref())?;
                self.tally
                    .extracted
                    .incomplete
                    .extend(Shortfall::new(&[], node.damage()).loss(link.ino, || path));
                self.meter.names_done(1)?;
            }
            pending.extend(with_key(&children, dir, |&child| plan.directory(child).parent).iter().rev());
        }
        Ok(())
    }

    fn path(&mut self, link: Link) -> Vec<u8> {
        if self.directory.0 != link.dir {
            self.directory = (link.dir, self.plan.path_of_directory(link.dir));
        }
        [&self.directory.1[..], self.plan.name(link)].join(&b'/')
    }

    fn start(&mut self, path: &[u8], node: &Node, hard_link: Option<&[u8]>) -> Result<()> {
        self.data.clear();
        for run in node.runs.iter().filter(|_| hard_link.is_none()) {
            match self.data.last_mut() {
                Some(last) if last.end == run.offset => last.end += run.len,
                _ => self.data.push(run.in_file()),
            }
        }
        let (metadata, target, xattrs) = (&node.metadata, node.target(), node.xattrs());
        match self.archive.start(&Member { path, metadata, hard_link, target, xattrs, data: &self.data }) {
            Ok(()) if metadata.file_type == FileType::Dir => self.tally.extracted.directories += 1,
            Ok(()) => self.tally.extracted.files += 1,
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported && self.data.is_empty() => {
                self.tally.refuse("special files", || path.to_vec(), cause);
            }
            Err(cause) => return Err(cannot_write(cause)),
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.archive.write(bytes).map_err(cannot_write)?;
        self.meter.advance(bytes.len() as u64)
    }
}

pub(super) fn cannot_write(cause: io::Error) -> Error {
    Error::io("cannot write the archive", cause)
}

/// Those of `sorted` whose key is `dir`.
fn with_key<T>(sorted: &[T], dir: DirId, key: impl Fn(&T) -> DirId) -> &[T] {
    &sorted[sorted.partition_point(|item| key(item) < dir)..sorted.partition_point(|item| key(item) <= dir)]
}
