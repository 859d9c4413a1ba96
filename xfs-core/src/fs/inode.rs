//! [`Inode`]: reading one by number, verifying it, and its core fields. Its methods for contents, directories
//! and attributes are in the files of those names.

use std::borrow::Cow;
use std::fmt;
use std::sync::OnceLock;

use zerocopy::FromBytes;

use super::extent_map::ExtentMap;
use super::filesystem::Filesystem;
use super::resolve::printable;
use crate::addr::Ino;
use crate::btree::Seek;
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::{Dinode, FLAG_REALTIME, FLAG2_METADATA, Fork, ForkFormat, InodeShape};
use crate::trees::inodes::INODES_PER_CHUNK;

/// A file, a directory or any other object that is in use.
pub struct Inode<'fs> {
    pub(crate) fs: &'fs Filesystem,
    ino: Ino,
    /// Borrowed during a scan, which must not allocate for each inode.
    bytes: Cow<'fs, [u8]>,
    shape: InodeShape,
    own_maps: ExtentMaps,
    /// Those of the `OwnedInode` that this is a view of.
    lent_maps: Option<&'fs ExtentMaps>,
}

/// One for each fork.
type ExtentMaps = [OnceLock<Box<ExtentMap>>; 2];

/// An inode without its filesystem.
pub(super) struct InodeParts {
    ino: Ino,
    bytes: Vec<u8>,
    shape: InodeShape,
    maps: ExtentMaps,
}

impl Filesystem {
    /// The inode with this number. [`ErrorKind::NotFound`] if none is in use there.
    pub fn inode(&self, ino: Ino) -> Result<Inode<'_>> {
        let not_found = |why: &str| Error::new(ErrorKind::NotFound, format_args!("no inode {ino}: {why}"));
        let (ag, inode) =
            self.geometry().split_ino(ino).ok_or_else(|| not_found("it would lie outside every AG"))?;
        // Old file data can look like an inode, so ask the inobt. If that is damaged, the inode may still be
        // sound.
        let listed = match self.ag(ag)?.ino().and_then(|tree| tree.lookup(inode, Seek::LessOrEqual)) {
            // After a read error, do not guess: a freed chunk can keep inodes that look as if they were in
            // use.
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            listed => listed,
        };
        if let Ok(chunk) = listed {
            let slot =
                chunk.map(|chunk| (chunk, inode - chunk.start)).filter(|&(_, slot)| slot < INODES_PER_CHUNK);
            match slot {
                Some((chunk, slot)) if chunk.in_use() >> slot & 1 != 0 => {}
                Some((chunk, slot)) if chunk.free >> slot & 1 != 0 => return Err(not_found("it is free")),
                _ => return Err(not_found("no chunk of inodes lies there")),
            }
        }
        self.linked_inode(ino)
    }

    /// The root directory.
    pub fn root(&self) -> Result<Inode<'_>> {
        self.linked_inode(self.root_ino())
    }

    pub(crate) fn root_ino(&self) -> Ino {
        Ino(self.geometry().superblock.rootino.get())
    }

    /// An inode that a directory entry or other metadata names, so that finding it free is damage.
    ///
    /// Unlike [`inode`](Self::inode) it does not ask the inode tree, which may be wrong or unreadable.
    pub fn linked_inode(&self, ino: Ino) -> Result<Inode<'_>> {
        Inode::decode(self, ino, Cow::Owned(self.inode_bytes(ino)?))
    }

    /// An inode's bytes, unverified.
    pub(crate) fn inode_bytes(&self, ino: Ino) -> Result<Vec<u8>> {
        let geometry = self.geometry();
        let outside = || Error::damaged("number", "one inside an AG", ino);
        let read = geometry
            .split_ino(ino)
            .ok_or_else(outside)
            .and_then(|(ag, inode)| self.volume.read(geometry.byte_of_inode(ag, inode), geometry.inode_size));
        read.map_err(|error| error.at(place_of(ino, geometry)))
    }
}

/// Where an inode lies, for errors.
#[cold]
pub(crate) fn place_of(ino: Ino, geometry: &Geometry) -> Place {
    let place = Place::of(Structure::Inode).of_inode(ino);
    geometry.split_ino(ino).map_or(place, |(ag, inode)| place.in_block(ag, geometry.block_of_inode(inode)))
}

impl<'fs> Inode<'fs> {
    /// Verifies the bytes of an inode that should be in use.
    #[inline]
    pub(crate) fn decode(fs: &'fs Filesystem, ino: Ino, bytes: Cow<'fs, [u8]>) -> Result<Self> {
        let geometry = fs.geometry();
        let shape = Dinode::decode(&bytes, ino, geometry).and_then(|core| match core.is_free() {
            true => Err(Error::damaged("state", "in use", "free")),
            false => core.shape(geometry),
        });
        let shape = shape.map_err(|error| error.at(place_of(ino, geometry)))?;
        Ok(Self { fs, ino, bytes, shape, own_maps: Default::default(), lent_maps: None })
    }

    /// A copy that owns its bytes, and so outlives a scan. `fs` is its own filesystem.
    pub(crate) fn copied<'a>(&self, fs: &'a Filesystem) -> Inode<'a> {
        let bytes = Cow::Owned(self.bytes.to_vec());
        Inode { fs, ino: self.ino, bytes, shape: self.shape, own_maps: Default::default(), lent_maps: None }
    }

    pub(super) fn into_parts(self) -> InodeParts {
        InodeParts { ino: self.ino, bytes: self.bytes.into_owned(), shape: self.shape, maps: self.own_maps }
    }

    pub(super) fn from_parts(fs: &'fs Filesystem, parts: &'fs InodeParts) -> Self {
        let (bytes, lent_maps) = (Cow::Borrowed(&parts.bytes[..]), Some(&parts.maps));
        Self { fs, ino: parts.ino, bytes, shape: parts.shape, own_maps: Default::default(), lent_maps }
    }

    #[inline]
    pub(super) fn extent_maps(&self) -> &ExtentMaps {
        self.lent_maps.unwrap_or(&self.own_maps)
    }

    /// Its number.
    #[inline]
    pub fn ino(&self) -> Ino {
        self.ino
    }

    /// What it is.
    #[inline]
    pub fn file_type(&self) -> FileType {
        self.shape.file_type
    }

    /// Its length in bytes.
    #[inline]
    pub fn size(&self) -> u64 {
        self.core().size.get()
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &'fs Geometry {
        self.fs.geometry()
    }

    /// The whole inode as it is on disk.
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(crate) fn core(&self) -> &Dinode {
        Dinode::ref_from_prefix(&self.bytes).expect("the smallest inode is larger than its core").0
    }

    /// Whether the filesystem keeps it for itself, as it does a quota file or the realtime bitmap.
    pub(crate) fn is_internal(&self) -> bool {
        let sb = &self.geometry().superblock;
        let named = [sb.rbmino, sb.rsumino, sb.uquotino, sb.gquotino, sb.pquotino];
        // On v4, the last field is not part of the superblock.
        let fields = if self.geometry().is_v5() { &named[..] } else { &named[..4] };
        self.core().has_flag2(FLAG2_METADATA) || fields.iter().any(|field| field.get() == self.ino.0)
    }

    /// Whether its data lies in the realtime section.
    #[inline]
    pub(crate) fn is_realtime(&self) -> bool {
        self.core().flags.get() & FLAG_REALTIME != 0 && self.file_type() == FileType::File
    }

    #[inline]
    pub(crate) fn format(&self, fork: Fork) -> ForkFormat {
        match fork {
            Fork::Data => self.shape.data_format,
            Fork::Attr => self.shape.attr_format,
        }
    }

    /// The part of the inode that belongs to `fork`.
    #[inline]
    pub(crate) fn fork_bytes(&self, fork: Fork) -> &[u8] {
        &self.bytes[self.core().fork_range(fork, self.geometry())]
    }

    /// The contents of a shortform directory or symlink: those that the inode holds itself.
    #[inline]
    pub(crate) fn local_data(&self) -> Option<&[u8]> {
        (self.format(Fork::Data) == ForkFormat::Local)
            .then(|| &self.fork_bytes(Fork::Data)[..self.size() as usize])
    }

    /// One of this inode's structures, for errors.
    pub(crate) fn place(&self, structure: Structure) -> Place {
        Place::of(structure).of_inode(self.ino)
    }

    /// An error unless this is a `wanted`.
    pub(crate) fn expect_type(&self, wanted: FileType) -> Result<()> {
        if self.file_type() == wanted {
            return Ok(());
        }
        let kind = if wanted == FileType::Dir { ErrorKind::NotDirectory } else { ErrorKind::InvalidInput };
        let mut found = noun(self.file_type()).to_owned();
        if self.file_type() == FileType::Symlink
            && let Ok(target) = self.target()
        {
            found = format!("{found} to \"{}\"", printable(&target));
        }
        Err(Error::new(kind, format_args!("inode {} is {found}, not {}", self.ino, noun(wanted))))
    }
}

fn noun(file_type: FileType) -> &'static str {
    match file_type {
        FileType::File => "a regular file",
        FileType::Dir => "a directory",
        FileType::Char => "a character device",
        FileType::Block => "a block device",
        FileType::Fifo => "a named pipe",
        FileType::Socket => "a socket",
        FileType::Symlink => "a symlink",
    }
}

impl fmt::Debug for Inode<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inode").field("ino", &self.ino.0).field("file_type", &self.file_type()).finish()
    }
}
