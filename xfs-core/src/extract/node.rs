//! [`Node`]: what is kept of one inode between reading it and copying it. Its names are in the plan, and its
//! data stays on disk.

use std::ops::Range;

use crate::error::{Error, Result, Structure};
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Inode, Metadata, Xattr};
use crate::trees::extents::Extent;

pub(super) struct Node {
    pub metadata: Metadata,
    /// The bytes that are not holes, in order of their offsets.
    pub runs: Box<[Run]>,
    /// Boxed, since most inodes have none of it and a round holds many nodes.
    rare: Option<Box<Rare>>,
}

/// Bytes of a file that lie next to each other on disk.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub offset: u64,
    /// Where it starts on disk: a [`Geometry::position`], in bytes.
    pub position: u64,
    pub len: u64,
}

#[derive(Default)]
struct Rare {
    xattrs: Vec<Xattr>,
    target: Vec<u8>,
    /// The bytes that are unaccounted for, because part of the extent map is lost.
    missing: Vec<Range<u64>>,
    /// The first thing that could not be read.
    damage: Option<Error>,
}

impl Run {
    pub fn in_file(&self) -> Range<u64> {
        self.offset..self.offset + self.len
    }

    pub fn on_disk(&self) -> Range<u64> {
        self.position..self.position + self.len
    }

    /// Where in the file the byte at `position` goes.
    pub fn offset_of(&self, position: u64) -> u64 {
        self.offset + (position - self.position)
    }
}

impl Node {
    /// Whatever can be read of `inode`.
    pub fn of(inode: &Inode<'_>) -> Self {
        let mut node = Self::new(inode.metadata());
        match inode.file_type() {
            FileType::File => node.read_extents(inode),
            FileType::Symlink => match inode.target() {
                Ok(target) => node.set_target(target),
                Err(error) => node.note_damage(error),
            },
            _ => {}
        }
        if let Err(error) = inode.xattrs().map(|xattrs| xattrs.for_each(|xattr| node.add_xattr(inode, xattr)))
        {
            node.note_damage(error);
        }
        node
    }

    /// Without data, attributes or a target so far.
    pub fn new(metadata: Metadata) -> Self {
        Self { metadata, runs: Box::default(), rare: None }
    }

    /// `extents` are in order, do not overlap, and lie inside the filesystem. They are cut to the file's size.
    pub fn set_extents(&mut self, extents: &[Extent], geometry: &Geometry) {
        let log = geometry.block_log;
        let run = |extent: &Extent| {
            let (offset, end) = (self.byte_at(extent.offset.0, log), self.byte_at(extent.end().0, log));
            let position = geometry.position(extent.start) << log;
            (offset < end && !extent.unwritten).then_some(Run { offset, position, len: end - offset })
        };
        self.runs = extents.iter().filter_map(run).collect();
    }

    pub fn set_target(&mut self, target: Vec<u8>) {
        self.rare().target = target;
    }

    pub fn set_xattrs(&mut self, xattrs: Vec<Xattr>) {
        for xattr in xattrs {
            match xattr.to_posix_acl() {
                Ok(acl) => self.rare().xattrs.push(acl.unwrap_or(xattr)),
                Err(error) => self.note_damage(error),
            }
        }
    }

    /// The copy will be reported as not whole.
    pub fn note_damage(&mut self, cause: Error) {
        self.rare().damage.get_or_insert(cause);
    }

    /// The same, and these bytes are why. They follow any that were noted before.
    pub fn note_missing(&mut self, bytes: Range<u64>, cause: Error) {
        self.note_damage(cause);
        self.rare().missing.extend((!bytes.is_empty()).then_some(bytes));
    }

    /// With ACLs in Linux's form.
    pub fn xattrs(&self) -> &[Xattr] {
        self.rare.as_ref().map_or(&[], |rare| &rare.xattrs)
    }

    pub fn target(&self) -> &[u8] {
        self.rare.as_ref().map_or(&[], |rare| &rare.target)
    }

    pub fn missing(&self) -> &[Range<u64>] {
        self.rare.as_ref().map_or(&[], |rare| &rare.missing)
    }

    pub fn damage(&self) -> Option<&Error> {
        self.rare.as_ref()?.damage.as_ref()
    }

    pub fn data_bytes(&self) -> u64 {
        self.runs.iter().map(|run| run.len).sum()
    }

    /// About how much memory it takes.
    pub fn footprint(&self) -> usize {
        let xattrs =
            self.xattrs().iter().map(|xattr| size_of::<Xattr>() + xattr.name.len() + xattr.value.len());
        let rare = self.rare.as_ref().map_or(0, |rare| size_of::<Rare>() + rare.target.len());
        size_of::<Self>() + size_of_val(&*self.runs) + rare + xattrs.sum::<usize>()
    }

    fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Where a block of the file starts, or the file's end if that comes first.
    fn byte_at(&self, block: u64, block_log: u32) -> u64 {
        block.saturating_mul(1 << block_log).min(self.metadata.size)
    }

    /// Reads the data fork. A gap between extents counts as missing, not as a hole, if a bad bmbt block lay
    /// there or `di_nblocks` counts more than was found.
    fn read_extents(&mut self, inode: &Inode<'_>) {
        let (mut extents, mut failure, log) = (Vec::<Extent>::new(), None, inode.geometry().block_log);
        let (mut reached, mut confirmed) = (0, None);
        let mut note_gap = |node: &mut Self, gap: Range<u64>, failure: Option<Error>| {
            let mut doubt = || confirmed.get_or_insert_with(|| inode.confirm_holes(Fork::Data)).clone().err();
            if let Some(cause) = failure.or_else(|| if gap.is_empty() { None } else { doubt() }) {
                node.note_missing(gap, cause);
            }
        };
        inode.visit_fork_items(Fork::Data, |item| match item {
            Ok(ForkItem::Extent(extent)) => {
                let gap = reached..self.byte_at(extent.offset.0, log);
                note_gap(self, gap, failure.take());
                reached = self.byte_at(extent.end().0, log);
                extents.push(extent);
            }
            Ok(ForkItem::TreeBlock(_)) => {}
            Err(error) => failure = failure.take().or(Some(error)),
        });
        let gap = reached..self.metadata.size;
        note_gap(self, gap, failure);
        self.set_extents(&extents, inode.geometry());
        if let Err(contradiction) = inode.confirm_extents(Fork::Data, 0..self.metadata.size) {
            self.note_damage(contradiction);
        }
    }

    fn add_xattr(&mut self, inode: &Inode<'_>, xattr: Result<Xattr>) {
        match xattr.and_then(|xattr| Ok(xattr.to_posix_acl()?.unwrap_or(xattr))) {
            Ok(xattr) => self.rare().xattrs.push(xattr),
            Err(error) => self.note_damage(error.at(inode.place(Structure::Attribute))),
        }
    }
}
