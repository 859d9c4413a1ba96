//! What differs from tree to tree.

use std::ffi::c_int;
use std::hint::black_box;

use xfs_core::{
    AgNumber, Bno, Cnt, Extent, Extents, Filesystem, Finobt, Fork, FreeExtent, Ino, Inobt, InodeChunk,
    Refcount, RefcountRecord, Rmap, RmapRecord, Seek, Tree, TreeKind,
};
use xfslens::*;

use crate::c_tree::{CTree, Next};

/// A tree's `home` is its AG, or for an extent tree its inode.
pub trait Kind: TreeKind {
    const NAME: &str;
    /// An `XFSLENS_TREE_` constant, or none for a data fork.
    const C_TREE: Option<u32>;
    const C_NEXT: Next<Self::CRecord>;
    type CRecord;

    fn homes(fs: &Filesystem) -> Vec<u64> {
        (0..fs.geometry().ag_count.into()).collect()
    }

    fn with_tree<T>(fs: &Filesystem, home: u64, body: impl FnOnce(&Tree<Self>) -> T) -> T;

    fn c_key(record: &Self::Record) -> xfslens_key;

    /// Looks up the place where `record` starts, and counts the records found.
    fn point(tree: &Tree<Self>, record: &Self::Record) -> usize {
        black_box(tree.lookup(Self::key(record), Seek::LessOrEqual).unwrap()).iter().count()
    }

    fn c_point(tree: &mut CTree<'_, Self::CRecord>, key: &xfslens_key) -> c_int;
}

fn starting_at(start: u32) -> xfslens_key {
    xfslens_key { start: start.into(), ..xfslens_key::default() }
}

/// The items that the trees of an AG fill in alike.
macro_rules! in_ag {
    ($tree:ident, $constant:ident, $record:ty, $next:ident $(, $lookup:ident)?) => {
        const NAME: &str = stringify!($tree);
        const C_TREE: Option<u32> = Some($constant);
        const C_NEXT: Next<$record> = $next;
        type CRecord = $record;

        fn with_tree<T>(fs: &Filesystem, home: u64, body: impl FnOnce(&Tree<Self>) -> T) -> T {
            body(fs.ag(AgNumber(home as u32)).unwrap().$tree().unwrap())
        }

        $(fn c_point(tree: &mut CTree<'_, $record>, key: &xfslens_key) -> c_int {
            $lookup(Some(tree.fs), tree.ag, Some(key), XFSLENS_SEEK_LE, Some(&mut tree.records[0]))
        })?
    };
}

impl Kind for Bno {
    in_ag!(bno, XFSLENS_TREE_BNO, xfslens_free_extent, xfslens_next_free_extents, xfslens_lookup_bno);

    fn c_key(record: &FreeExtent) -> xfslens_key {
        starting_at(record.start.0)
    }
}

impl Kind for Cnt {
    in_ag!(cnt, XFSLENS_TREE_CNT, xfslens_free_extent, xfslens_next_free_extents, xfslens_lookup_cnt);

    fn c_key(record: &FreeExtent) -> xfslens_key {
        xfslens_key { len: record.len.into(), ..starting_at(record.start.0) }
    }
}

impl Kind for Inobt {
    in_ag!(ino, XFSLENS_TREE_INO, xfslens_inode_chunk, xfslens_next_inode_chunks, xfslens_lookup_ino);

    fn c_key(record: &InodeChunk) -> xfslens_key {
        starting_at(record.start.0)
    }
}

impl Kind for Finobt {
    in_ag!(fino, XFSLENS_TREE_FINO, xfslens_inode_chunk, xfslens_next_inode_chunks, xfslens_lookup_fino);

    fn c_key(record: &InodeChunk) -> xfslens_key {
        starting_at(record.start.0)
    }
}

impl Kind for Refcount {
    in_ag!(
        refcount,
        XFSLENS_TREE_REFCOUNT,
        xfslens_refcount,
        xfslens_next_refcounts,
        xfslens_lookup_refcount
    );

    fn c_key(record: &RefcountRecord) -> xfslens_key {
        xfslens_key { flags: u32::from(record.cow) * XFSLENS_FLAG_COW, ..starting_at(record.start.0) }
    }
}

/// Its records overlap, so a point lookup asks for all the owners of a block.
impl Kind for Rmap {
    in_ag!(rmap, XFSLENS_TREE_RMAP, xfslens_mapping, xfslens_next_mappings);

    fn c_key(record: &RmapRecord) -> xfslens_key {
        let flags = record.flags();
        xfslens_key {
            owner: record.owner().to_raw() as i64,
            offset: record.offset().0,
            flags: (u32::from(flags.attr) * XFSLENS_FLAG_ATTR) | (u32::from(flags.bmbt) * XFSLENS_FLAG_BMBT),
            ..starting_at(record.start.0)
        }
    }

    fn point(tree: &Tree<Self>, record: &RmapRecord) -> usize {
        consume(tree.overlapping(record.start..=record.start))
    }

    fn c_point(tree: &mut CTree<'_, xfslens_mapping>, key: &xfslens_key) -> c_int {
        tree.ask(|iter, ag| xfslens_iter_overlapping(Some(iter), ag, key.start, 1))
    }
}

impl Kind for Extents {
    const NAME: &str = "extents";
    const C_TREE: Option<u32> = None;
    const C_NEXT: Next<xfslens_extent> = xfslens_next_extents;
    type CRecord = xfslens_extent;

    fn homes(fs: &Filesystem) -> Vec<u64> {
        vec![fs.resolve("/files/extents-2500").unwrap().ino().0]
    }

    fn with_tree<T>(fs: &Filesystem, home: u64, body: impl FnOnce(&Tree<Self>) -> T) -> T {
        body(fs.inode(Ino(home)).unwrap().extents(Fork::Data).unwrap())
    }

    fn c_key(record: &Extent) -> xfslens_key {
        xfslens_key { offset: record.offset.0, ..xfslens_key::default() }
    }

    fn c_point(tree: &mut CTree<'_, xfslens_extent>, key: &xfslens_key) -> c_int {
        let (inode, found) = (tree.inode.as_deref(), Some(&mut tree.records[0]));
        xfslens_lookup_extent(inode, XFSLENS_FORK_DATA, Some(key), XFSLENS_SEEK_LE, found)
    }
}

/// Counts records without letting the compiler skip their making.
pub fn consume<R>(records: impl Iterator<Item = xfs_core::Result<R>>) -> usize {
    records.fold(0, |count, record| {
        black_box(record.unwrap());
        count + 1
    })
}
