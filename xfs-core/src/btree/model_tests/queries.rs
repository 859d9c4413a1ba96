//! The shapes of the trees, and the comparison with a filter.

use xfs_testkit::Rng;

use super::records;
use super::sandbox::{FORK_SIZE, geometry, plant};
use crate::btree::kind::capacity;
use crate::btree::{Blueprint, Seek, Tree, TreeKind};
use crate::error::Result;
use crate::format::btree::Pointers;
use crate::format::geometry::Geometry;
use crate::trees::extents::Extents;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

type Generator<K> = fn(&mut Rng, usize, &Geometry) -> Vec<<K as TreeKind>::Record>;

const MOST_RECORDS: usize = 12_000;

macro_rules! tests {
    ($($name:ident: $kind:ty, $records:ident;)*) => {$(
        #[test]
        fn $name() {
            every_shape::<$kind>(stringify!($name), records::$records);
        }
    )*};
}

tests! {
    free_space_by_block: Bno, free_extents;
    free_space_by_size: Cnt, free_extents;
    inodes: Inobt, inode_chunks;
    free_inodes: Finobt, inode_chunks;
    reverse_mappings: Rmap, reverse_mappings;
    rarely_shared_mappings: Rmap, rarely_shared_mappings;
    reference_counts: Refcount, refcounts;
    extent_maps: Extents, extents;
}

fn every_shape<K: TreeKind>(label: &str, generate: Generator<K>) {
    let rng = &mut xfs_testkit::rng(label);
    let in_fork = K::SHAPE.pointers == Pointers::Long;
    for geometry in &[geometry(4, 9), geometry(4, 12), geometry(5, 10), geometry(5, 12), geometry(5, 16)] {
        let room = geometry.block_size as usize - K::SHAPE.pointers.header_size(geometry.is_v5());
        let (per_leaf, per_node) = [0, 1].map(|level| capacity::<K>(K::SHAPE.pointers, level, room)).into();
        let sorted = |rng: &mut Rng, count| {
            let mut records = generate(rng, count, geometry);
            records.sort_by_key(K::key);
            records.dedup_by_key(|record| K::key(record));
            records
        };
        let try_tree = |rng: &mut Rng, records: &[K::Record], blueprint: &Blueprint| {
            // Keys of records that the tree lacks fall before, between and after its own.
            let strangers = generate(rng, records.len() + 20, geometry);
            for cache_bytes in [0, 20_000, 64 << 20] {
                let tree = plant::<K>(records, blueprint, geometry, cache_bytes, rng);
                let tree = if in_fork && rng.bool() { tree.without_narrow_top() } else { tree };
                assert_eq!(tree.height(), blueprint.height() + u32::from(in_fork));
                compare(&tree, records, &strangers, rng);
            }
        };

        // Full blocks, and one record more.
        for count in
            [usize::from(in_fork), 1, per_leaf, per_leaf + 1, per_leaf * per_node, per_leaf * per_node + 1]
        {
            let records = sorted(rng, count.min(MOST_RECORDS));
            let blueprint = match in_fork {
                true => Blueprint::rooted_in_fork::<K>(records.len(), FORK_SIZE, geometry).unwrap(),
                false => Blueprint::rooted_in_block::<K>(records.len(), geometry),
            };
            try_tree(rng, &records, &blueprint);
        }
        // Any fill, from one entry up.
        for height in 1..=4 {
            let mut widths = vec![if in_fork { rng.usize(1..5) } else { 1 }];
            while widths.len() < height {
                widths.insert(
                    0,
                    rng.usize(widths[0]..=widths[0] * per_node.min(if height == 2 { 70 } else { 5 })),
                );
            }
            let count = rng.usize(widths[0]..=(widths[0] * per_leaf).min(MOST_RECORDS / 3));
            let records = sorted(rng, count);
            widths.iter_mut().for_each(|width| *width = records.len().min(*width));
            try_tree(rng, &records, &Blueprint(widths));
        }
    }
}

pub fn all<T>(found: impl Iterator<Item = Result<T>>) -> Vec<T> {
    found.collect::<Result<_>>().unwrap()
}

pub fn compare<K: TreeKind>(tree: &Tree<K>, records: &[K::Record], strangers: &[K::Record], rng: &mut Rng) {
    assert_eq!(all(tree.scan()), records);
    let key = |rng: &mut Rng| {
        let from = if rng.bool() && !records.is_empty() { records } else { strangers };
        let record = &from[rng.usize(..from.len())];
        if rng.bool() { K::key(record) } else { K::high_key(record) }
    };
    let filter = |keep: &dyn Fn(&K::Record) -> bool| records.iter().copied().filter(keep).collect::<Vec<_>>();
    for round in 0..12 {
        let (first, other) = (key(rng), key(rng));
        compare_seeks(tree, records, first, rng);
        // A third are points, and some of the rest are empty because they run backwards.
        let last = if round % 3 == 0 { first } else { other };
        assert_eq!(all(tree.range(first..=last)), filter(&|record| (first..=last).contains(&K::key(record))));
        let (from, to) = (K::position(first), K::position(last));
        let meets = |record: &K::Record| {
            from <= to && K::position(K::key(record)) <= to && K::position(K::high_key(record)) >= from
        };
        assert_eq!(all(tree.overlapping(from..=to)), filter(&meets), "{from:?} to {to:?}");
    }
    // Once with the blocks that the queries above left in the cache, and once with all that fit.
    let points: Vec<_> = (0..70).map(|_| K::position(key(rng))).collect();
    compare_points(tree, records, &points);
    let mut cursor = tree.cursor();
    assert_eq!(all(std::iter::from_fn(|| cursor.forward().transpose())), records);
    compare_points(tree, records, &points);
    assert!(all(std::iter::from_fn(|| cursor.backward().transpose())).iter().eq(records.iter().rev()));
}

fn compare_points<K: TreeKind>(tree: &Tree<K>, records: &[K::Record], points: &[K::Position]) {
    let mut unanswered = points.iter();
    let answered = Tree::covering(points.iter().map(|&point| (tree, point)), |found| {
        let point = *unanswered.next().unwrap();
        let covers = |record: &&K::Record| {
            (K::position(K::key(record))..=K::position(K::high_key(record))).contains(&point)
        };
        assert!(found.iter().eq(records.iter().filter(covers)), "{point:?}");
        assert_eq!(all(tree.overlapping(point..=point)), found, "{point:?}");
        Result::<()>::Ok(())
    });
    answered.unwrap();
    assert_eq!(unanswered.len(), 0);
}

fn compare_seeks<K: TreeKind>(tree: &Tree<K>, records: &[K::Record], key: K::Key, rng: &mut Rng) {
    let end = records.len() as isize;
    let or = |index: Option<usize>, otherwise: isize| index.map_or(otherwise, |index| index as isize);
    let record_at = |index: isize| records.get(index as usize).copied();
    for (seek, mut index) in [
        (Seek::LessOrEqual, or(records.iter().rposition(|record| K::key(record) <= key), -1)),
        (Seek::Equal, or(records.iter().position(|record| K::key(record) == key), end)),
        (Seek::GreaterOrEqual, or(records.iter().position(|record| K::key(record) >= key), end)),
    ] {
        let mut cursor = tree.cursor();
        assert_eq!(tree.lookup(key, seek).unwrap(), record_at(index), "{seek:?} {key:?}");
        assert_eq!(cursor.seek(key, seek).unwrap(), record_at(index), "{seek:?} {key:?}");
        for _ in 0..12 {
            let forward = rng.bool();
            index = (index + if forward { 1 } else { -1 }).clamp(-1, end);
            assert_eq!(if forward { cursor.forward() } else { cursor.backward() }.unwrap(), record_at(index));
        }
    }
}

#[test]
fn the_smallest_tree_is_at_least_half_full() {
    let (rng, geometry) = (&mut xfs_testkit::rng("fill"), &geometry(5, 10));
    for count in [41, 81, 881, 1761, 2000] {
        let mut records = records::refcounts(rng, 2 * count, geometry);
        records.sort_by_key(Refcount::key);
        let blueprint = Blueprint::rooted_in_block::<Refcount>(records.len(), geometry);
        let tree = plant::<Refcount>(&records, &blueprint, geometry, 0, rng);
        let mut walk = crate::btree::Walk::below(&tree.volume, tree.tree_owner, tree.root_entries());
        while let Some(step) = walk.next_step() {
            let block = step.unwrap().block.unwrap();
            assert!(block.count >= block.capacity / 2, "{block:?}");
        }
    }
}

#[test]
fn a_point_with_more_records_than_a_leaf_can_carry() {
    let (rng, geometry) = (&mut xfs_testkit::rng("crowd"), &geometry(5, 10));
    let records = records::owners_of_one_block(6000);
    let blueprint = Blueprint::half_full::<Rmap>(Rmap::SHAPE.pointers, records.len(), geometry);
    let tree = plant::<Rmap>(&records, &blueprint, geometry, 64 << 20, rng);
    let points: Vec<_> = (0..40).map(|index| records[0].start + index % 2).collect();
    for _cold_then_warm in 0..2 {
        compare_points(&tree, &records, &points);
    }
}
