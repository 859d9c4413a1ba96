//! The structures of real images, as places to lay the fuzzer's bytes.
//!
//! An input is one byte that picks a site, and then the bytes that replace the start of it.

use std::collections::HashSet;
use std::fs::File;
use std::sync::Arc;

use xfs_core::{AgBlock, AgInode, AgNumber, BlockAddr, Device, Geometry, Ino, Mapping, Monitor, Owner};

use crate::images::{Overlay, fix_checksum, options, unpack};
use crate::operations::{self, Transcript};

/// The smallest come first, since each shape of structure is taken from the first image that has it.
/// Of the inputs on an image, one in so many gets the operations that read all of it.
const IMAGES: [(&str, u32); 8] = [
    ("demo", 1),
    ("v1-inodes", 1),
    ("rtgroups-empty", 1),
    ("ordinary", 16),
    ("sector-4k", 32),
    ("v4-512", 256),
    ("realtime", 256),
    ("metadir", 256),
];

const SUPERBLOCK_DIRBLKLOG: usize = 192;

/// The structures that one target fuzzes.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Superblocks,
    /// With the AG headers that they hang from.
    Trees,
    /// With symlink blocks.
    Inodes,
    Directories,
    Attributes,
}

/// What reads a structure.
#[derive(Clone, Copy)]
enum Reader {
    Ag(AgNumber),
    Inode(Ino),
    /// A secondary superblock is read when the primary is gone.
    Rescue,
}

struct Site {
    image: Arc<File>,
    whole_every: u32,
    offset: u64,
    bytes: Vec<u8>,
    checksum_at: Option<usize>,
    reader: Reader,
}

pub struct Sites(Vec<Site>);

impl Sites {
    /// Finds one site for each shape that the family has, and seeds the corpus of `target` with them.
    pub fn new(family: Family, target: &str) -> Self {
        let (mut sites, mut shapes) = (Vec::new(), HashSet::new());
        for (name, whole_every) in IMAGES {
            let image = unpack(&format!("{name}.img"));
            let fs = options().open_device(image.clone()).unwrap();
            let mappings = fs.owners(fs.block_set().add_data_device(), &mut Monitor::none()).unwrap();
            let mut survey = Survey {
                image,
                whole_every,
                geometry: fs.geometry(),
                family,
                sites: &mut sites,
                shapes: &mut shapes,
            };
            mappings.complete().unwrap().iter().for_each(|mapping| survey.visit(mapping));
        }
        assert!(sites.len() <= 256, "one byte picks the site");
        let input = |(site, index): (&Site, u8)| {
            let used = site.bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            [&[index], &site.bytes[..used]].concat()
        };
        crate::seed(target, sites.iter().zip(0..=u8::MAX).map(input));
        Self(sites)
    }

    pub fn run(&self, input: &[u8]) {
        let [index, replacement @ ..] = input else { return };
        let site = &self.0[usize::from(*index) % self.0.len()];
        let mut bytes = site.bytes.clone();
        bytes.iter_mut().zip(replacement).for_each(|(byte, new)| *byte = *new);
        site.checksum_at.into_iter().for_each(|field| fix_checksum(&mut bytes, field));
        let lot = crc32c::crc32c(input);
        if std::env::var_os("XFSLENS_FUZZ_SHOW").is_some() {
            site.show(&bytes);
        }

        let mut patches = vec![(site.offset, bytes)];
        if matches!(site.reader, Reader::Rescue) {
            patches.push((0, vec![0; 512]));
        }
        let device = Overlay { image: site.image.clone(), patches };
        let Ok(fs) = options().no_rmap(lot >> 31 == 1).open_device(device) else { return };
        let mut said = Transcript::default();
        match site.reader {
            // The input was refused, and a healthy copy stands in.
            _ if site.offset == 0 && fs.origin().superblock_ag.0 != 0 => return,
            Reader::Ag(ag) => operations::trees(&fs, fs.ag(ag).unwrap(), &mut said),
            Reader::Inode(ino) => fs.inode(ino).iter().for_each(|inode| operations::inode(inode, &mut said)),
            Reader::Rescue => operations::log(&fs, &mut said),
        }
        if lot.is_multiple_of(site.whole_every) {
            crate::ask_everything(&fs);
        }
    }
}

impl Site {
    /// Says what an input changes, which is what a test needs to know.
    fn show(&self, changed: &[u8]) {
        eprintln!("{:?}, {} bytes at {}:", self.image, self.bytes.len(), self.offset);
        for (at, (old, new)) in
            self.bytes.iter().zip(changed).enumerate().filter(|(_, (old, new))| old != new)
        {
            eprintln!("  +{at}: {old:#04x} -> {new:#04x}");
        }
    }
}

struct Survey<'a> {
    image: Arc<File>,
    whole_every: u32,
    geometry: &'a Geometry,
    family: Family,
    sites: &'a mut Vec<Site>,
    shapes: &'a mut HashSet<Vec<u8>>,
}

impl Survey<'_> {
    fn visit(&mut self, mapping: &Mapping) {
        let BlockAddr::Data(ag, first) = mapping.start else { return };
        let blocks = (0..mapping.len as u32).map(|index| first + index);
        match mapping.owner {
            Owner::Fs => self.headers(ag),
            Owner::Inodes => blocks.for_each(|block| self.inodes(ag, block)),
            Owner::Inode(ino) => blocks.take(8).for_each(|block| self.block(ag, block, Reader::Inode(ino))),
            Owner::Ag | Owner::Inobt | Owner::Refc => {
                blocks.for_each(|block| self.block(ag, block, Reader::Ag(ag)))
            }
            _ => {}
        }
    }

    fn headers(&mut self, ag: AgNumber) {
        let (start, sector) = (self.geometry.byte_of(ag, AgBlock(0)), self.geometry.sector_size);
        let reader = if ag.0 == 0 { Reader::Ag(ag) } else { Reader::Rescue };
        let shape = [&self.geometry.uuid.0[..], &[u8::from(ag.0 == 0)]].concat();
        self.offer(Family::Superblocks, &shape, (start, sector), 224, reader);
        for (index, checksum_at) in [(1, 216), (2, 312), (3, 32)] {
            let place = (start + u64::from(index * sector), sector);
            self.offer(Family::Trees, &[index as u8], place, checksum_at, Reader::Ag(ag));
        }
    }

    fn inodes(&mut self, ag: AgNumber, block: AgBlock) {
        let size = self.geometry.inode_size;
        let per_block = self.geometry.block_size / size;
        for slot in 0..per_block {
            let offset = self.geometry.byte_of(ag, block) + u64::from(slot * size);
            let reader = Reader::Inode(self.geometry.ino(ag, AgInode(block.0 * per_block + slot)));
            let core = self.read(offset, 128);
            let (kind, version, format, attr_format) = (core[2] >> 4, core[4], core[5], core[83]);
            let shape = [kind, version, format, attr_format, core[7], core[91], u8::from(core[82] != 0)];
            self.offer(Family::Inodes, &shape, (offset, size), 100, reader);
            if (kind, format) == (4, 1) {
                self.offer(Family::Directories, &shape, (offset, size), 100, reader);
            }
            if attr_format == 1 {
                self.offer(Family::Attributes, &shape, (offset, size), 100, reader);
            }
        }
    }

    fn block(&mut self, ag: AgNumber, block: AgBlock, reader: Reader) {
        let (offset, size) = (self.geometry.byte_of(ag, block), self.geometry.block_size);
        let dir_size = size << self.read(0, 512)[SUPERBLOCK_DIRBLKLOG];
        let head = self.read(offset, 16);
        let (family, shape, len, checksum_at) = match (&head[..4], &head[8..10]) {
            (b"BMAP" | b"BMA3" | b"MAPR" | b"RCNT", _) => (Family::Trees, &head[..6], size, 64),
            (b"XSLM", _) => (Family::Inodes, &head[..4], size, 12),
            (b"XARM", _) => (Family::Attributes, &head[..4], size, 12),
            ([b'X', b'D', ..], _) => (Family::Directories, &head[..4], dir_size, 4),
            _ if matches!(reader, Reader::Ag(_)) && head[0].is_ascii_uppercase() => {
                (Family::Trees, &head[..6], size, 52)
            }
            (_, magic @ [0xd2 | 0x3d, 0xf1 | 0xff]) => (Family::Directories, magic, dir_size, 12),
            (_, magic @ [0xfb | 0x3b, 0xee]) => (Family::Attributes, magic, size, 12),
            (_, magic @ [0xfe | 0x3e, 0xbe]) if self.is_directory(reader) => {
                (Family::Directories, magic, dir_size, 12)
            }
            (_, magic @ [0xfe | 0x3e, 0xbe]) => (Family::Attributes, magic, size, 12),
            _ => return,
        };
        self.offer(family, shape, (offset, len), checksum_at, reader);
    }

    fn is_directory(&self, reader: Reader) -> bool {
        let Reader::Inode(ino) = reader else { return false };
        let (ag, inode) = self.geometry.split_ino(ino).unwrap();
        let offset =
            self.geometry.byte_of(ag, AgBlock(0)) + u64::from(inode.0) * u64::from(self.geometry.inode_size);
        self.read(offset, 4)[2] >> 4 == 4
    }

    /// Keeps the structure if it is of the wanted family and the first of its shape.
    fn offer(
        &mut self,
        family: Family,
        shape: &[u8],
        (offset, len): (u64, u32),
        checksum_at: usize,
        reader: Reader,
    ) {
        if family == self.family && self.shapes.insert([shape, &[self.geometry.version]].concat()) {
            let (image, whole_every, bytes) = (self.image.clone(), self.whole_every, self.read(offset, len));
            let checksum_at = (self.geometry.version == 5).then_some(checksum_at);
            self.sites.push(Site { image, whole_every, offset, bytes, checksum_at, reader });
        }
    }

    fn read(&self, offset: u64, len: u32) -> Vec<u8> {
        let mut bytes = vec![0; len as usize];
        self.image.read_exact_at(&mut bytes, offset).unwrap();
        bytes
    }
}
