//! The answers in `testdata/*.truth.json.zst`: trees and extents from `xfs_db`, files from a mount.
//!
//! Positions and lengths count filesystem blocks, `start` within its AG.
#![allow(missing_docs, reason = "fields are named as the command's JSON rows name them")]

mod crash;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Deserializer};
use sha2::{Digest, Sha256};

pub use self::crash::{CRASHES, Crash, MountedFile, crash};

/// Everything recorded about one image.
#[derive(Debug, Deserialize)]
pub struct Truth {
    pub info: Info,
    /// As `xfs_db`'s `version` command names them: `RMAPBT`, `REFLINK` and so on.
    pub features: Vec<String>,
    pub trees: Trees,
    /// One for each path, the root included.
    pub files: Vec<File>,
    /// By inode number, for each inode that has a path.
    pub forks: BTreeMap<u64, Forks>,
    /// Recorded for the images that have files in realtime groups.
    pub rt: Option<Realtime>,
}

/// The realtime groups. The geometry has the superblock's names, and in a record `ag` is the group.
#[derive(Debug, Deserialize)]
pub struct Realtime {
    pub rblocks: u64,
    pub rextsize: u32,
    pub rgcount: u32,
    pub rgextents: u32,
    /// For `rmap` and `refcount`, the levels of each group's tree.
    pub heights: BTreeMap<String, Vec<u32>>,
    pub rmap: Vec<Rmap>,
    pub refcount: Option<Vec<Refcount>>,
}

impl Realtime {
    pub fn group_blocks(&self) -> u32 {
        self.rgextents * self.rextsize
    }
}

impl Truth {
    pub(crate) fn load(path: &Path) -> Self {
        let json = std::fs::File::open(path).and_then(zstd::decode_all);
        let json = json.unwrap_or_else(|error| panic!("reading {}: {error}", path.display()));
        serde_json::from_slice(&json).unwrap_or_else(|error| panic!("parsing {}: {error}", path.display()))
    }

    pub fn has_feature(&self, name: &str) -> bool {
        self.features.iter().any(|feature| feature == name)
    }

    /// The file at `path`, which must exist.
    pub fn file(&self, path: impl AsRef<[u8]>) -> &File {
        let path = path.as_ref();
        let found = self.files.iter().find(|file| file.path == path);
        found.unwrap_or_else(|| panic!("{} is not in the image", path.escape_ascii()))
    }

    /// The data fork of the file at `path`.
    pub fn extents(&self, path: impl AsRef<[u8]>) -> &[Extent] {
        &self.forks[&self.file(path).ino].data
    }

    /// The paths of each inode, sorted.
    pub fn paths(&self) -> BTreeMap<u64, Vec<&[u8]>> {
        let mut paths = BTreeMap::<u64, Vec<&[u8]>>::new();
        for file in &self.files {
            paths.entry(file.ino).or_default().push(&file.path);
        }
        paths.values_mut().for_each(|names| names.sort_unstable());
        paths
    }
}

#[derive(Debug, Deserialize)]
pub struct Info {
    pub version: u8,
    pub block_size: u32,
    pub sector_size: u32,
    pub inode_size: u32,
    pub blocks: u64,
    pub ag_count: u32,
    pub ag_blocks: u32,
    pub uuid: String,
    /// `clean` or `dirty`.
    pub log: String,
}

impl Info {
    /// The number of blocks in `ag`; the last one may be short.
    pub fn ag_len(&self, ag: u32) -> u32 {
        let rest = self.blocks - u64::from(ag) * u64::from(self.ag_blocks);
        rest.min(self.ag_blocks.into()) as u32
    }

    /// The byte offset of a block on the data device.
    pub fn block_offset(&self, ag: u32, block: u32) -> u64 {
        (u64::from(ag) * u64::from(self.ag_blocks) + u64::from(block)) * u64::from(self.block_size)
    }

    /// The byte offset of an AG's header `sector`: 0 superblock, 1 AGF, 2 AGI, 3 AGFL.
    pub fn header_offset(&self, ag: u32, sector: u32) -> u64 {
        self.block_offset(ag, 0) + u64::from(sector * self.sector_size)
    }

    /// The AG and the block within it that a packed filesystem block number names.
    pub fn split_fsblock(&self, fsblock: u64) -> (u32, u32) {
        let span = u64::from(self.ag_blocks).next_power_of_two();
        ((fsblock / span) as u32, (fsblock % span) as u32)
    }

    /// The byte offset of an inode on the data device.
    pub fn inode_offset(&self, ino: u64) -> u64 {
        let per_block = u64::from(self.block_size / self.inode_size);
        let (ag, block) = self.split_fsblock(ino / per_block);
        self.block_offset(ag, block) + ino % per_block * u64::from(self.inode_size)
    }
}

/// The records of every AG, in AG and then tree order. `None` where the filesystem lacks the tree.
#[derive(Debug, Deserialize)]
pub struct Trees {
    pub bno: Vec<Free>,
    pub cnt: Vec<Free>,
    pub ino: Vec<Chunk>,
    pub fino: Option<Vec<Chunk>>,
    pub rmap: Option<Vec<Rmap>>,
    pub refcount: Option<Vec<Refcount>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Free {
    pub ag: u32,
    pub start: u32,
    pub len: u32,
}

/// A record of an inode tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(from = "ChunkRow")]
pub struct Chunk {
    pub ag: u32,
    pub start_ino: u32,
    pub hole_mask: u16,
    pub count: u8,
    pub free_count: u8,
    pub free_mask: u64,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum ChunkRow {
    Sparse(u32, u32, u16, u8, u8, u64),
    Full(u32, u32, u8, u64),
}

impl From<ChunkRow> for Chunk {
    fn from(row: ChunkRow) -> Self {
        match row {
            ChunkRow::Sparse(ag, start_ino, hole_mask, count, free_count, free_mask) => {
                Self { ag, start_ino, hole_mask, count, free_count, free_mask }
            }
            ChunkRow::Full(ag, start_ino, free_count, free_mask) => {
                Self { ag, start_ino, hole_mask: 0, count: 64, free_count, free_mask }
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Rmap {
    pub ag: u32,
    pub start: u32,
    pub len: u32,
    /// An inode number, or -3 to -9.
    pub owner: i64,
    pub offset: u64,
    #[serde(deserialize_with = "bit")]
    pub unwritten: bool,
    #[serde(deserialize_with = "bit")]
    pub attr: bool,
    #[serde(deserialize_with = "bit")]
    pub bmbt: bool,
}

impl Rmap {
    /// The command's name for an owner that is not an inode.
    pub fn special_owner(&self) -> Option<&'static str> {
        let index = usize::try_from(-3 - self.owner).ok()?;
        Some(["fs", "log", "ag", "inobt", "inodes", "refc", "cow"][index])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Refcount {
    pub ag: u32,
    pub start: u32,
    pub len: u32,
    pub refcount: u32,
    #[serde(deserialize_with = "bit")]
    pub cow: bool,
}

#[derive(Debug, Deserialize)]
pub struct Forks {
    pub data: Vec<Extent>,
    pub attr: Vec<Extent>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Extent {
    pub offset: u64,
    /// `None` on the realtime device.
    pub ag: Option<u32>,
    pub start: u64,
    pub len: u32,
    #[serde(deserialize_with = "bit")]
    pub unwritten: bool,
}

#[derive(Debug, Deserialize)]
pub struct File {
    #[serde(deserialize_with = "latin1")]
    pub path: Vec<u8>,
    pub ino: u64,
    pub size: u64,
    /// One of `file dir symlink fifo char block socket`.
    #[serde(rename = "type")]
    pub kind: String,
    pub nlink: u32,
    pub mtime_ns: i128,
    /// Empty unless this is a symlink.
    #[serde(default, deserialize_with = "latin1")]
    pub target: Vec<u8>,
    /// For a regular file, the digest of [`hashed_range`](Self::hashed_range).
    pub sha256: Option<String>,
    /// For a regular file, the digest of each value by full name, unless the kernel could not list them.
    pub xattrs: Option<BTreeMap<String, String>>,
}

impl File {
    /// The bytes that `sha256` covers: all of them, or the last 64 KiB of a file over 64 MiB.
    pub fn hashed_range(&self) -> Range<u64> {
        if self.size <= 64 << 20 { 0..self.size } else { self.size - (64 << 10)..self.size }
    }
}

/// A digest in the form that the records use.
pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

fn bit<'de, D: Deserializer<'de>>(from: D) -> Result<bool, D::Error> {
    u8::deserialize(from).map(|bit| bit != 0)
}

/// Names are recorded with one character for each byte.
fn latin1<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    String::deserialize(from)?.chars().map(|c| u8::try_from(c).map_err(serde::de::Error::custom)).collect()
}
