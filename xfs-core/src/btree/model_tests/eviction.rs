//! Queries stay right while the cache evicts under them, and the cache follows the work.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use xfs_testkit::Rng;

use super::queries::{all, compare};
use super::records;
use super::sandbox::{geometry, plant};
use crate::addr::AgBlock;
use crate::btree::node::{Branch, Leaf, Matches, Span};
use crate::btree::{Blueprint, Tree, TreeKind, Volume};
use crate::device::Device;
use crate::format::geometry::Geometry;
use crate::trees::extents::Extents;
use crate::trees::free_space::Cnt;
use crate::trees::inodes::Inobt;
use crate::trees::refcount::Refcount;
use crate::trees::rmap::{Rmap, RmapRecord};

type Generator<K> = fn(&mut Rng, usize, &Geometry) -> Vec<<K as TreeKind>::Record>;

/// Counts the reads.
struct Counted(Arc<dyn Device>, AtomicUsize);

impl Device for Counted {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.1.fetch_add(1, Relaxed);
        self.0.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

fn tree_of<K: TreeKind>(
    generate: Generator<K>,
    count: usize,
    cache_bytes: usize,
) -> (Tree<K>, Vec<K::Record>, Arc<Counted>) {
    let (rng, geometry) = (&mut xfs_testkit::rng("eviction"), geometry(5, 10));
    let mut records = generate(rng, count, &geometry);
    records.sort_by_key(K::key);
    records.dedup_by_key(|record| K::key(record));
    let planted =
        plant::<K>(&records, &Blueprint::rooted_in_block::<K>(records.len(), &geometry), &geometry, 0, rng);
    let device = Arc::new(Counted(Arc::clone(&planted.volume.device), AtomicUsize::new(0)));
    let volume = Arc::new(Volume::new(device.clone(), geometry, 1, cache_bytes));
    (Tree::with_root(&volume, planted.tree_owner, planted.root_entries()), records, device)
}

fn owners(tree: &Tree<Rmap>, block: AgBlock) -> Vec<RmapRecord> {
    let mut found = Vec::new();
    tree.at(block).visit(|record| found.push(record)).unwrap();
    found
}

fn flush(tree: &Tree<Rmap>) {
    assert!(tree.overlapping(AgBlock(0)..=AgBlock(u32::MAX)).count() > 1000);
}

#[test]
fn work_that_fits_is_soon_read_no_more_wherever_it_moves() {
    let (tree, records, device) = tree_of::<Rmap>(records::rarely_shared_mappings, 30_000, 200_000);
    for part in records.chunks(records.len() / 12) {
        let reads_of_a_pass = || {
            part.iter().step_by(3).for_each(|record| assert!(owners(&tree, record.start).contains(record)));
            device.1.swap(0, Relaxed)
        };
        let reads: Vec<_> = std::iter::repeat_with(reads_of_a_pass).take(4).collect();
        assert!(reads[0] > 0 && reads[3] == 0, "{reads:?}");
    }
    device.1.store(0, Relaxed);
    owners(&tree, records[records.len() / 20].start);
    assert!(device.1.load(Relaxed) > 0, "the first part has been evicted");
}

#[test]
fn a_query_goes_on_where_it_was_after_its_nodes_are_evicted() {
    let (tree, records, device) = tree_of::<Rmap>(records::reverse_mappings, 3000, 30_000);
    let mut read_again = 0;
    for record in records.iter().step_by(300) {
        for last in [record.start, record.start + 500] {
            let meets = |other: &&RmapRecord| other.start <= last && record.start < other.start + other.len;
            let expected: Vec<_> = records.iter().filter(meets).copied().collect();
            owners(&tree, record.start);
            let mut query = tree.overlapping(record.start..=last);
            let mut found = all(query.by_ref().take(expected.len() / 2));
            flush(&tree);
            device.1.store(0, Relaxed);
            found.extend(all(query));
            read_again += device.1.load(Relaxed);
            assert_eq!(found, expected);
        }
        // The same from within a point query's own callback.
        let (expected, mut found) = (owners(&tree, record.start), Vec::new());
        let visit = |record| {
            if found.len() == 1 {
                flush(&tree);
            }
            found.push(record);
        };
        tree.at(record.start).visit(visit).unwrap();
        assert_eq!(found, expected);
    }
    assert!(read_again > 0);

    let mut cursor = tree.cursor();
    for (index, record) in records.iter().enumerate() {
        if index % 400 == 7 {
            flush(&tree);
        }
        assert_eq!(cursor.forward().unwrap().as_ref(), Some(record));
    }
}

#[test]
fn threads_that_evict_each_other_s_nodes_get_right_answers() {
    fn race<K: TreeKind>(generate: Generator<K>) {
        let (tree, records, _) = tree_of::<K>(generate, 2000, 24_000);
        std::thread::scope(|scope| {
            for thread in 0..4 {
                let (tree, records) = (&tree, &records);
                scope.spawn(move || {
                    compare(tree, records, records, &mut xfs_testkit::rng(&thread.to_string()))
                });
            }
        });
    }
    race::<Rmap>(records::reverse_mappings);
    race::<Rmap>(records::rarely_shared_mappings);
    race::<Refcount>(records::refcounts);
}

/// A race cannot be staged, but all that it can do to a reader is to show it other words.
#[test]
fn a_node_that_is_being_overwritten_makes_no_reader_panic() {
    fn read_noise<K: TreeKind>(rng: &mut Rng) -> usize {
        let mut answers = 0;
        for _ in 0..2000 {
            let mask = [u64::MAX, 0x3f3f_3f3f_3f3f_003f, 0xff00_00ff_0100_0007][rng.usize(..3)];
            let words: Vec<_> = (0..rng.usize(..200)).map(|_| AtomicU64::new(rng.u64(..) & mask)).collect();
            let (position, index) = (rng.u64(..) >> rng.u32(..64), rng.usize(..70));
            let (key, span) =
                (K::key_from_words([position; 3]), Span { first: position / 2, last: position });
            if let Some(branch) = Branch::<K>::new(&words) {
                answers +=
                    [branch.child_for(key), branch.own_words().map(<[_]>::len)].iter().flatten().count();
                std::hint::black_box((
                    branch.matches(index, span),
                    branch.link(index),
                    branch.address(index),
                ));
            }
            for leaf in [Leaf::<K>::new(&words), Leaf::with_carried(&words)].into_iter().flatten() {
                Leaf::<K>::prefetch(&words, rng.u64(..), position);
                Branch::<K>::prefetch(&words, rng.u64(..), position);
                answers += usize::from(leaf.rank(key).is_some());
                std::hint::black_box((
                    leaf.visit((&mut Matches::UNKNOWN.clone(), &mut 100), span, || true, &mut drop),
                    leaf.sole_record(position),
                    leaf.records(),
                ));
            }
        }
        answers
    }
    let rng = &mut xfs_testkit::rng("noise");
    for read in [
        read_noise::<Rmap>,
        read_noise::<Extents>,
        read_noise::<Refcount>,
        read_noise::<Cnt>,
        read_noise::<Inobt>,
    ] {
        assert!(read(rng) > 100, "noise gets past the first checks");
    }
}
