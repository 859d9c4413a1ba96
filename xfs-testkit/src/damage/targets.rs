//! Every structure of an image, found by `xfs_db` and from the recorded answers.

use std::collections::BTreeMap;

use super::fields::{self, Field, Layout};
use crate::{Image, Rng, Scratch, crc_offset, xfs_db, xfs_db_field};

/// One structure on disk.
#[derive(Clone, Copy)]
pub struct Target {
    pub offset: u64,
    pub len: usize,
    /// Where its checksum is, if it has one.
    pub crc: Option<usize>,
    pub ino: Option<u64>,
}

/// A row of the campaign's table, and which sort of that structure.
pub type Kind = (&'static str, &'static str);

pub struct Targets<'a> {
    image: &'a Image,
    copy: &'a Scratch,
    v5: bool,
    /// The owner of what is being added.
    ino: Option<u64>,
    pub by_kind: BTreeMap<Kind, Vec<Target>>,
}

impl<'a> Targets<'a> {
    pub fn of(image: &'a Image, copy: &'a Scratch) -> Self {
        let (truth, info) = (image.truth(), &image.truth().info);
        let mut targets = Self { image, copy, v5: info.version == 5, ino: None, by_kind: BTreeMap::new() };
        let dir_block_size = (info.block_size as usize) << xfs_db_field(copy, &["sb 0"], "dirblklog");
        for ag in 0..info.ag_count {
            targets.ino = None;
            let headers = [
                (if ag == 0 { "primary superblock" } else { "secondary superblock" }, crc_offset::SUPERBLOCK),
                ("AGF", crc_offset::AGF),
                ("AGI", crc_offset::AGI),
                ("AGFL", crc_offset::AGFL),
            ];
            for ((row, crc), sector) in headers.into_iter().zip(0..) {
                targets.add((row, ""), info.header_offset(ag, sector), info.sector_size as usize, crc);
            }
            let start = format!("daddr {}", info.block_offset(ag, 0) / 512);
            let listing = xfs_db(copy, &["blockget", &start, &format!("blockuse -c {}", info.ag_len(ag))]);
            let uses: Vec<&str> =
                listing.lines().filter_map(|line| Some(line.split_once(") type ")?.1)).collect();
            assert_eq!(uses.len(), info.ag_len(ag) as usize, "{image}: blocks of AG {ag}");
            for (block, user) in uses.iter().enumerate() {
                let run = uses[block..].iter().take(dir_block_size / info.block_size as usize);
                let is_whole =
                    run.filter(|other| other == &user).count() * info.block_size as usize == dir_block_size;
                let offset = info.block_offset(ag, block as u32);
                targets.ino = user.split_once(" inode ").and_then(|(_, ino)| ino.trim().parse().ok());
                match user.split(' ').next().unwrap() {
                    "dir" if is_whole => targets.add_directory_block(offset, dir_block_size),
                    user => targets.add_block(user, offset),
                }
            }
        }
        truth.files.iter().for_each(|file| targets.add_inode(file.ino, &file.kind));
        for field in ["rbmino", "rsumino"] {
            targets.add_inode(xfs_db_field(copy, &["sb 0"], field), "realtime");
        }
        targets.ino = None;
        let inode_bits = (info.ag_blocks.next_power_of_two() * (info.block_size / info.inode_size)).ilog2();
        for chunk in truth.trees.ino.iter().filter(|chunk| chunk.hole_mask == 0 && chunk.free_mask != 0) {
            let ino =
                u64::from(chunk.ag) << inode_bits | u64::from(chunk.start_ino + chunk.free_mask.ilog2());
            targets.add(
                ("free inode", ""),
                info.inode_offset(ino),
                info.inode_size as usize,
                crc_offset::INODE,
            );
        }
        targets
    }

    fn add(&mut self, kind: Kind, offset: u64, len: usize, crc: usize) {
        let crc = Some(crc).filter(|_| self.v5 && kind.0 != "realtime bitmap and summary");
        self.by_kind.entry(kind).or_default().push(Target { offset, len, crc, ino: self.ino });
    }

    fn add_block(&mut self, user: &str, offset: u64) {
        let len = self.image.truth().info.block_size as usize;
        let head = || self.copy.read(offset, 16);
        let sort = || if head()[4..6] == [0, 0] { "leaf" } else { "node" };
        let (kind, crc) = match user {
            "btbno" | "btcnt" | "btino" | "btfino" | "btrmap" | "btrefcnt" if head()[6..8] == [0, 0] => {
                return;
            }
            "btbno" => (("free-space tree by block", sort()), crc_offset::SHORT_BTREE),
            "btcnt" => (("free-space tree by size", sort()), crc_offset::SHORT_BTREE),
            "btino" => (("inode tree", sort()), crc_offset::SHORT_BTREE),
            "btfino" => (("free-inode tree", sort()), crc_offset::SHORT_BTREE),
            "btrmap" => (("rmap tree", sort()), crc_offset::SHORT_BTREE),
            "btrefcnt" => (("refcount tree", sort()), crc_offset::SHORT_BTREE),
            // `xfs_db` counts these with the contents of their fork.
            "data" | "rtdata" | "dir" | "attr" if matches!(&head()[..4], b"BMAP" | b"BMA3") => {
                (("extent tree", sort()), crc_offset::LONG_BTREE)
            }
            "attr" if head().starts_with(b"XARM") => (("attribute value", ""), crc_offset::REMOTE),
            "attr" if matches!(head()[8..10], [0xfb | 0x3b, 0xee]) => {
                (("attribute block", "leaf"), crc_offset::HASH_INDEX)
            }
            "attr" if matches!(head()[8..10], [0xfe | 0x3e, 0xbe]) => {
                (("attribute block", "node"), crc_offset::HASH_INDEX)
            }
            // A target of several blocks has one checksum for all.
            "symlink" if len >= 4096 || !self.v5 => (("symlink", "block"), crc_offset::REMOTE),
            "quota" => {
                return (0..2).for_each(|id| self.add(("quota record", ""), offset + id * 136, 136, 108));
            }
            "rtbitmap" => (("realtime bitmap and summary", "bitmap"), 0),
            "rtsum" => (("realtime bitmap and summary", "summary"), 0),
            _ => return,
        };
        self.add(kind, offset, len, crc);
    }

    fn add_directory_block(&mut self, offset: u64, len: usize) {
        let head = self.copy.read(offset, 10);
        let (kind, crc) = match (&head[..4], &head[8..]) {
            (b"XD2B" | b"XDB3", _) => (("directory entries", "one block"), crc_offset::DIR_DATA),
            (b"XD2D" | b"XDD3", _) => (("directory entries", "data block"), crc_offset::DIR_DATA),
            (b"XD2F" | b"XDF3", _) => (("directory index", "free space"), crc_offset::DIR_DATA),
            (_, [0xd2 | 0x3d, 0xf1]) => (("directory index", "sole leaf"), crc_offset::HASH_INDEX),
            (_, [0xd2 | 0x3d, 0xff]) => (("directory index", "leaf"), crc_offset::HASH_INDEX),
            (_, [0xfe | 0x3e, 0xbe]) => (("directory index", "node"), crc_offset::HASH_INDEX),
            _ => return,
        };
        self.add(kind, offset, len, crc);
    }

    fn add_inode(&mut self, ino: u64, file_type: &str) {
        self.ino = Some(ino);
        let info = &self.image.truth().info;
        let (offset, len) = (info.inode_offset(ino), info.inode_size as usize);
        let bytes = self.copy.read(offset, len);
        let (has_blocks, first_data_byte) = (bytes[64..72] != [0; 8], bytes[self.core_size()]);
        let data = match (file_type, bytes[5]) {
            ("dir", 1) if first_data_byte > 0 => Some(("directory entries", "in the inode")),
            ("symlink", 1) => Some(("symlink", "in the inode")),
            (_, 2) if self.image.truth().forks.get(&ino).is_some_and(|forks| !forks.data.is_empty()) => {
                Some(("extent list", if file_type == "file" { "file" } else { "other" }))
            }
            (_, 3) => Some(("extent tree", "root")),
            _ => None,
        };
        let attr = match (bytes[82], bytes[83]) {
            (1.., 1) => Some(("attributes in the inode", "")),
            (1.., 2) if !self.image.truth().forks[&ino].attr.is_empty() => {
                Some(("extent list", "attributes"))
            }
            _ => None,
        };
        let sort = match (file_type, bytes[5]) {
            ("file", 3) => "file with a tree",
            ("file", _) if attr.is_some() => "file with attributes",
            ("file", _) if has_blocks => "file",
            ("file", _) => return,
            ("dir", 1) => "short directory",
            ("dir", _) => "directory",
            ("symlink", _) => "symlink",
            ("realtime", _) => "realtime file",
            _ => "special file",
        };
        for kind in [Some(("inode", sort)), data, attr].into_iter().flatten() {
            self.add(kind, offset, len, crc_offset::INODE);
        }
    }

    fn core_size(&self) -> usize {
        if self.v5 { 176 } else { 100 }
    }

    /// The fields of a structure's header, and those of one of its entries.
    pub fn fields(&self, kind: Kind, target: Target, rng: &mut Rng) -> Vec<Field> {
        const RMAP_KEYS: &str =
            "low_start:4 low_owner:8 low_offset:8 high_start:4 high_owner:8 high_offset:8";
        let bytes = self.copy.read(target.offset, target.len);
        let typed = self.image.truth().has_feature("FTYPE");
        let mut it = Layout { bytes: &bytes, v5: self.v5, rng, at: 0, fields: Vec::new() };
        let data_fork = self.core_size();
        let attr_fork = if bytes[82] == 0 { bytes.len() } else { data_fork + 8 * usize::from(bytes[82]) };
        match kind {
            ("primary superblock" | "secondary superblock", _) => _ = it.add(fields::SUPERBLOCK),
            ("AGF", _) => _ = it.add(fields::AGF),
            ("AGI", _) => _ = it.add(fields::AGI),
            ("AGFL", _) => {
                let first = self.copy.read(target.offset - 2 * target.len as u64 + 40, 4);
                it.add(fields::AGFL).at += 4 * u32::from_be_bytes(first.try_into().unwrap()) as usize;
                it.add("block:4");
            }
            ("free-space tree by block" | "free-space tree by size", _) => {
                it.tree(fields::SHORT_TREE, ("start:4 len:4", 8), ("key_start:4 key_len:4", 8));
            }
            ("inode tree" | "free-inode tree", _) => {
                it.tree(
                    fields::SHORT_TREE,
                    ("start:4 holemask:2 count:1 freecount:1 free:8", 16),
                    ("key:4", 4),
                );
            }
            ("rmap tree", _) => {
                let record = "start:4 len:4 holder:8 attr:1b bmbt:1b unwritten:1b reserved:7b offset:54b";
                it.tree(fields::SHORT_TREE, (record, 24), (RMAP_KEYS, 40));
            }
            ("refcount tree", _) => {
                it.tree(fields::SHORT_TREE, ("cow:1b start:31b len:4 refcount:4", 12), ("key:4", 4));
            }
            ("extent tree", "root") => {
                let count = it.seek(data_fork).add("level:2 numrecs:2").value("numrecs");
                it.links(count, ("key:8", 8), 8, attr_fork);
            }
            ("extent tree", _) => it.tree(fields::LONG_TREE, (fields::EXTENT, 16), ("key:8", 8)),
            ("extent list", "attributes") => _ = it.seek(attr_fork).add(fields::EXTENT),
            ("extent list", _) => {
                let count = it.number(76, 4);
                it.seek(data_fork).pick(count, 16).add(fields::EXTENT);
            }
            ("inode" | "free inode", _) => _ = it.add(fields::INODE),
            ("directory entries", "in the inode") => it.seek(data_fork).short_directory(typed),
            ("directory entries", sort) => it.directory_data(typed, sort == "one block"),
            ("directory index", "free space") => {
                let count =
                    it.add(fields::DIR_HEADER).add("firstdb:4 nvalid:4 nused:4 | -:4").value("nvalid");
                it.pick(count, 2).add("best:2");
            }
            ("attribute block", "leaf") => it.attribute_leaf(),
            ("directory index" | "attribute block", sort) => {
                let header = if sort == "node" { "count:2 level:2 | -:4" } else { "count:2 stale:2 | -:4" };
                let count = it.add(fields::INDEX_HEADER).add(header).value("count");
                it.pick(count, 8).add("hash:4 target:4");
                if sort == "sole leaf" {
                    it.seek(bytes.len() - 6).add("best:2 bestcount:4");
                }
            }
            ("attributes in the inode", _) => it.seek(attr_fork).short_attributes(),
            ("symlink", "in the inode") => _ = it.seek(data_fork).add("target:1"),
            ("symlink" | "attribute value", _) => _ = it.add(fields::REMOTE_HEADER).add("payload:1"),
            ("quota record", _) => _ = it.add(fields::QUOTA),
            ("realtime bitmap and summary", _) => {
                (0..10).for_each(|_| _ = it.seek(0).pick(24, 4).add("word:4"))
            }
            _ => unreachable!("{kind:?}"),
        }
        it.fields
    }
}
