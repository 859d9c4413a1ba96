//! The definitions, applied to one block at a time.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use xfs_core::{RefcountBytes, Sharer, Usage};
use xfs_testkit::Truth;

#[derive(Clone, Debug, Default)]
pub struct File {
    pub paths: Vec<Vec<u8>>,
    pub size: u64,
    /// For each mapped offset: the block on disk, and whether it is unwritten.
    pub blocks: BTreeMap<u64, (u64, bool)>,
}

/// Every regular file, by inode.
#[derive(Debug)]
pub struct Model {
    pub block_size: u64,
    pub files: BTreeMap<u64, File>,
}

#[derive(Clone, Debug)]
pub enum Asked {
    Path(Vec<u8>),
    /// A regular file under all its names.
    Inode(u64),
}

/// `total`, `distinct`, `exclusive` and `shared`.
pub fn figures(usage: Usage) -> [u64; 4] {
    [usage.total, usage.distinct, usage.exclusive, usage.shared]
}

pub fn histogram(rows: &[RefcountBytes]) -> Vec<(u64, u64)> {
    rows.iter().map(|row| (row.refcount, row.bytes)).collect()
}

pub fn is_at_or_below(path: &[u8], top: &[u8]) -> bool {
    path.strip_prefix(top).is_some_and(|rest| top == b"/" || matches!(rest.first(), None | Some(b'/')))
}

impl File {
    fn on_disk(&self) -> impl Iterator<Item = u64> {
        self.blocks.values().map(|&(block, _)| block)
    }
}

impl Model {
    /// The files that have a name.
    pub fn of(truth: &Truth) -> Self {
        let mut files: BTreeMap<u64, File> = BTreeMap::new();
        for file in truth.files.iter().filter(|file| file.kind == "file") {
            let blocks = truth.forks[&file.ino].data.iter().flat_map(|extent| {
                let start = (u64::from(extent.ag.unwrap_or(u32::MAX >> 8)) << 40) + extent.start;
                (0..u64::from(extent.len)).map(move |i| (extent.offset + i, (start + i, extent.unwritten)))
            });
            let entry = files.entry(file.ino).or_default();
            (entry.size, entry.blocks) = (file.size, blocks.collect());
            entry.paths.push(file.path.clone());
        }
        Self { block_size: truth.info.block_size.into(), files }
    }

    pub fn refcounts(&self) -> HashMap<u64, u64> {
        let mut counts = HashMap::new();
        self.files.values().flat_map(File::on_disk).for_each(|block| *counts.entry(block).or_default() += 1);
        counts
    }

    /// The files that `asked` reaches, each with whether it would lose all its names.
    pub fn members(&self, asked: &[Asked]) -> BTreeMap<u64, bool> {
        let is_inside = |path: &&Vec<u8>| {
            asked.iter().any(|it| matches!(it, Asked::Path(top) if is_at_or_below(path, top)))
        };
        let membership = |(&ino, file): (&u64, &File)| {
            let whole = asked.iter().any(|it| matches!(it, Asked::Inode(asked) if *asked == ino));
            let inside = file.paths.iter().filter(is_inside).count();
            (whole || inside > 0).then_some((ino, whole || inside == file.paths.len()))
        };
        self.files.iter().filter_map(membership).collect()
    }

    /// The figures of a set, and its bytes by reference count.
    pub fn usage(&self, asked: &[Asked], refcounts: &HashMap<u64, u64>) -> ([u64; 4], Vec<(u64, u64)>) {
        let (mut total, mut deleted_mappings) = (0, HashMap::<u64, u64>::new());
        for (ino, doomed) in self.members(asked) {
            for block in self.files[&ino].on_disk() {
                total += 1;
                *deleted_mappings.entry(block).or_default() += u64::from(doomed);
            }
        }
        let freed = deleted_mappings.iter().filter(|&(block, deleted)| refcounts[block] == *deleted).count();
        let shared = deleted_mappings.keys().filter(|block| refcounts[block] > 1).count();
        let mut by_refcount = BTreeMap::new();
        deleted_mappings
            .keys()
            .for_each(|block| *by_refcount.entry(refcounts[block]).or_default() += self.block_size);
        let blocks = [total, deleted_mappings.len(), freed, shared];
        (blocks.map(|blocks| blocks as u64 * self.block_size), by_refcount.into_iter().collect())
    }

    /// Holds the sharers of `ino`, found with their ranges, to the model.
    pub fn assert_sharers(&self, ino: u64, found: &[Sharer]) {
        let own = &self.files[&ino];
        let own_blocks: HashSet<u64> = own.on_disk().collect();
        let mut found = found.iter();
        for (&other_ino, other) in self.files.iter().filter(|&(&other, _)| other != ino) {
            let common: HashSet<u64> = other.on_disk().filter(|block| own_blocks.contains(block)).collect();
            if common.is_empty() {
                continue;
            }
            let sharer = found.next().unwrap_or_else(|| panic!("{other_ino} shares with {ino}"));
            assert_eq!((sharer.ino.0, sharer.bytes), (other_ino, common.len() as u64 * self.block_size));
            let mut offsets = Vec::new();
            for range in &sharer.ranges {
                let [offset, other_offset, len] =
                    [range.offset, range.other_offset, range.len].map(|it| it / self.block_size);
                (0..len).for_each(|i| {
                    assert_eq!(own.blocks[&(offset + i)].0, other.blocks[&(other_offset + i)].0)
                });
                offsets.extend(offset..offset + len);
            }
            let expected = own.blocks.iter().filter(|(_, (block, _))| common.contains(block));
            assert!(expected.map(|(offset, _)| offset).eq(&offsets), "ranges of {ino} and {other_ino}");
        }
        assert_eq!(found.next(), None);
    }

    /// The byte ranges in which two files read from different places.
    pub fn diff(&self, a: u64, b: u64) -> Vec<std::ops::Range<u64>> {
        let (a, b) = (&self.files[&a], &self.files[&b]);
        let place =
            |file: &File, offset: u64| file.blocks.get(&offset).filter(|(_, unwritten)| !unwritten).copied();
        let offsets: BTreeSet<&u64> = a.blocks.keys().chain(b.blocks.keys()).collect();
        let differs = |offset: &&u64| {
            **offset * self.block_size < a.size.max(b.size) && place(a, **offset) != place(b, **offset)
        };
        let differing: Vec<u64> = offsets.into_iter().filter(differs).copied().collect();
        let runs = differing.chunk_by(|earlier, later| earlier + 1 == *later);
        runs.map(|run| run[0] * self.block_size..(run[run.len() - 1] + 1) * self.block_size).collect()
    }
}
