//! Every query equals a filter over all the records, whatever the cache may keep.

use xfs_core::{
    AgBlock, AgInode, AgNumber, Bno, Cnt, Extent, Extents, FileBlock, Filesystem, Fork, FreeExtent, Ino,
    InodeChunk, InodeChunks, MappingFlags, OpenOptions, Owner, Refcount, RefcountKey, RefcountRecord, Rmap,
    RmapKey, RmapRecord, Seek, Tree, TreeKind,
};
use xfs_testkit::{Image, Rng, image, images, rng};

use crate::support::{all, assert_same, images_and_metadumps, open, open_with};

/// Room for everything, for a few blocks, and for none.
const BUDGETS: [usize; 3] = [256 << 20, 40 << 10, 0];

/// A key as the format orders it: a position, then two numbers that break ties in the rmap tree.
type Order = (u64, u64, u64);

/// A tree's keys and intervals as plain numbers, worked out without the engine.
trait Model: TreeKind {
    const LAST: u64 = u32::MAX as u64;
    /// A record's key, and the number of positions that it covers.
    fn model(record: &Self::Record) -> (Order, u32);
    fn position_at(position: u64) -> Self::Position;
    fn key_at(order: Order) -> Self::Key;
}

/// For a tree whose keys are its positions.
macro_rules! model {
    ($kind:ty, $last:expr, |$record:ident: $type:ty| $model:expr, |$at:ident| $position:expr) => {
        impl Model for $kind {
            const LAST: u64 = $last as u64;
            fn model($record: &$type) -> (Order, u32) {
                let (position, len) = $model;
                ((position.into(), 0, 0), len)
            }
            fn position_at($at: u64) -> Self::Position {
                $position
            }
            fn key_at(order: Order) -> Self::Key {
                Self::position_at(order.0)
            }
        }
    };
}

model!(Bno, u32::MAX, |free: FreeExtent| (free.start.0, free.len), |at| AgBlock(at as u32));
model!(Cnt, u64::MAX, |free: FreeExtent| (u64::from(free.len) << 32 | u64::from(free.start.0), 1), |at| {
    ((at >> 32) as u32, AgBlock(at as u32))
});
model!(InodeChunks<false>, u32::MAX, |chunk: InodeChunk| (chunk.start.0, 64), |at| AgInode(at as u32));
model!(InodeChunks<true>, u32::MAX, |chunk: InodeChunk| (chunk.start.0, 64), |at| AgInode(at as u32));
model!(Extents, u64::MAX, |extent: Extent| (extent.offset.0, extent.len), |at| FileBlock(at));
model!(Refcount, u32::MAX, |run: RefcountRecord| (u32::from(run.cow) << 31 | run.start.0, run.len), |at| {
    let key = if at >> 31 == 0 { RefcountKey::shared } else { RefcountKey::cow };
    key(AgBlock(at as u32 & !(1 << 31)))
});

impl Model for Rmap {
    fn model(record: &RmapRecord) -> (Order, u32) {
        let fork = u64::from(record.flags().attr) << 63 | u64::from(record.flags().bmbt) << 62;
        ((record.start.0.into(), record.owner().to_raw(), fork | record.offset().0), record.len)
    }

    fn position_at(position: u64) -> AgBlock {
        AgBlock(position as u32)
    }

    fn key_at((block, owner, offset): Order) -> RmapKey {
        let mut flags = MappingFlags::default();
        (flags.attr, flags.bmbt, flags.unwritten) =
            (offset >> 63 != 0, offset >> 62 & 1 != 0, block % 2 == 0);
        RmapKey::new(
            Self::position_at(block),
            Owner::from_raw(owner).unwrap(),
            FileBlock(offset << 2 >> 2),
            flags,
        )
    }
}

/// Mostly at the edges of records, where the mistakes are.
fn pick<K: Model>(records: &[K::Record], rng: &mut Rng) -> Order {
    let mut any = || rng.choice(records).map_or(((0, 0, 0), 1), K::model);
    let (((start, owner, offset), len), (other, _)) = (any(), any());
    let position = match rng.u8(..12) {
        0 => 0,
        1 => K::LAST,
        2 => start.saturating_sub(1),
        3 => start + u64::from(len) - 1,
        4 => start + u64::from(len),
        5 => rng.u64(..=start + u64::from(len)),
        _ => start,
    };
    (
        position,
        if rng.u8(..4) == 0 { other.1 } else { owner },
        if rng.u8(..4) == 0 { other.2 } else { offset },
    )
}

fn exercise<K: Model>(tree: &Tree<K>, rng: &mut Rng) {
    let records = all(tree.scan());
    let order = |record: &K::Record| K::model(record).0;
    let mut cursor = tree.cursor();
    assert_same(&all(std::iter::from_fn(|| cursor.forward().transpose())), &records, "stepping forward");
    let mut backward = all(std::iter::from_fn(|| cursor.backward().transpose()));
    backward.reverse();
    assert_same(&backward, &records, "stepping backward");
    assert_eq!(
        (cursor.last().unwrap(), cursor.first().unwrap()),
        (records.last().copied(), records.first().copied())
    );

    for _ in 0..(records.len() + 5).min(100) {
        let key = pick::<K>(&records, rng);
        // Index -1 is before the first record, and the length is after the last.
        let end = records.len() as isize;
        let at = |index: isize| records.get(index as usize).copied();
        let index = |found: Option<usize>, otherwise| found.map_or(otherwise, |index| index as isize);
        for (seek, mut index) in [
            (Seek::LessOrEqual, index(records.iter().rposition(|record| order(record) <= key), -1)),
            (Seek::Equal, index(records.iter().position(|record| order(record) == key), end)),
            (Seek::GreaterOrEqual, index(records.iter().position(|record| order(record) >= key), end)),
        ] {
            assert_eq!(tree.lookup(K::key_at(key), seek).unwrap(), at(index), "{tree:?}: {seek:?} {key:?}");
            assert_eq!(cursor.seek(K::key_at(key), seek).unwrap(), at(index), "{tree:?}: {seek:?} {key:?}");
            for _ in 0..4 {
                let (moved, step) = if rng.bool() { (cursor.forward(), 1) } else { (cursor.backward(), -1) };
                index = (index + step).clamp(-1, end);
                assert_eq!(moved.unwrap(), at(index), "{tree:?}: a step after {seek:?} {key:?}");
            }
        }

        let near = (key.0.saturating_add(rng.u64(..3) * rng.u64(..30)).min(K::LAST), key.1, key.2);
        let last = if rng.u8(..4) == 0 { pick::<K>(&records, rng) } else { near };
        let filter =
            |keep: &dyn Fn(&K::Record) -> bool| records.iter().copied().filter(keep).collect::<Vec<_>>();
        let in_range = filter(&|record| (key..=last).contains(&order(record)));
        let found = all(tree.range(K::key_at(key)..=K::key_at(last)));
        assert_same(&found, &in_range, format_args!("{tree:?}: keys {key:?} to {last:?}"));

        let meeting = filter(&|record| {
            let ((start, ..), len) = K::model(record);
            start.max(key.0) <= (start + u64::from(len) - 1).min(last.0)
        });
        let found = all(tree.overlapping(K::position_at(key.0)..=K::position_at(last.0)));
        assert_same(&found, &meeting, format_args!("{tree:?}: overlap of {} to {}", key.0, last.0));
    }
}

fn exercise_ags(fs: &Filesystem, rng: &mut Rng) {
    for ag in fs.ags() {
        exercise(ag.bno().unwrap(), rng);
        exercise(ag.cnt().unwrap(), rng);
        exercise(ag.ino().unwrap(), rng);
        // Which filesystems have these is tested with their records.
        ag.fino().into_iter().for_each(|tree| exercise(tree, rng));
        ag.rmap().into_iter().for_each(|tree| exercise(tree, rng));
        ag.refcount().into_iter().for_each(|tree| exercise(tree, rng));
    }
}

fn with_each_budget(mut test: impl FnMut(&Image, &Filesystem, &mut Rng)) {
    for (image, budget) in images_and_metadumps().flat_map(|image| BUDGETS.map(|budget| (image, budget))) {
        println!("{image} with a cache of {budget} bytes");
        let fs = open_with(image, OpenOptions::new().cache_bytes(budget));
        test(image, &fs, &mut rng(&format!("{image} {budget}")));
    }
}

#[test]
fn seeks_steps_ranges_and_overlaps_in_the_trees_of_ags() {
    with_each_budget(|_, fs, rng| exercise_ags(fs, rng));
}

#[test]
fn seeks_steps_ranges_and_overlaps_in_extent_maps() {
    with_each_budget(|image, fs, rng| {
        for (&ino, forks) in &image.truth().forks {
            for (fork, recorded) in [(Fork::Data, &forks.data), (Fork::Attr, &forks.attr)] {
                if recorded.len() > 1 || rng.u8(..100) == 0 {
                    exercise(fs.inode(Ino(ino)).unwrap().extents(fork).unwrap(), rng);
                }
            }
        }
    });
}

#[test]
fn the_extent_at_an_offset() {
    with_each_budget(|image, fs, rng| {
        for (&ino, forks) in image.truth().forks.iter().filter(|(_, forks)| forks.data.len() > 1) {
            let inode = fs.inode(Ino(ino)).unwrap();
            for near in rng.choose_multiple(&forks.data, 20) {
                let end = near.offset + u64::from(near.len);
                for offset in [near.offset.saturating_sub(1), near.offset, end - 1, end, u64::MAX] {
                    let expected = forks.data.iter().find(|e| offset.wrapping_sub(e.offset) < e.len.into());
                    let found = inode.extents(Fork::Data).unwrap().extent_at(FileBlock(offset)).unwrap();
                    assert_eq!(
                        found.map(|e| (e.offset.0, e.start.block())),
                        expected.map(|e| (e.offset, e.start))
                    );
                }
            }
        }
    });
}

/// How many hold each block of an AG: counted from the rmap records, or without any from the files.
fn holders(image: &Image, ag: u32) -> Vec<u32> {
    let truth = image.truth();
    let mut counts = vec![0; truth.info.ag_len(ag) as usize];
    let mut add =
        |start: u64, len: u32| counts[start as usize..][..len as usize].iter_mut().for_each(|n| *n += 1);
    if let Some(rmap) = &truth.trees.rmap {
        rmap.iter().filter(|record| record.ag == ag).for_each(|record| add(record.start.into(), record.len));
        return counts;
    }
    let extents = truth.forks.values().flat_map(|forks| &forks.data);
    extents.filter(|extent| extent.ag == Some(ag)).for_each(|extent| add(extent.start, extent.len));
    counts.iter_mut().for_each(|count| *count = (*count).max(1));
    for free in truth.trees.bno.iter().filter(|free| free.ag == ag) {
        counts[free.start as usize..][..free.len as usize].fill(0);
    }
    counts
}

#[test]
fn the_reference_count_of_every_block() {
    for image in images() {
        for ag in open(image).ags() {
            let found = all((0..ag.blocks()).map(|block| ag.refcount_of(AgBlock(block))));
            assert_same(&found, &holders(image, ag.number().0), format_args!("{image}: {ag:?}"));
        }
    }
}

#[test]
fn a_range_cut_into_shared_and_unshared_pieces() {
    with_each_budget(|image, fs, rng| {
        for ag in fs.ags().filter(|_| !image.is_metadump()) {
            let holders = holders(image, ag.number().0);
            let shared: Vec<_> = holders.iter().map(|&count| (count > 1).then_some(count)).collect();
            let hot: Vec<u32> = (0..ag.blocks()).filter(|&block| shared[block as usize].is_some()).collect();
            let mut ranges = vec![(0, ag.blocks()), (ag.blocks() - 1, 1), (9, 0)];
            for &block in rng.choose_multiple(&hot, 50) {
                let start = block.saturating_sub(rng.u32(..8));
                ranges.push((start, rng.u32(..200).min(ag.blocks() - start)));
            }
            for (start, len) in ranges {
                let mut next = start;
                let runs = shared[start as usize..][..len as usize].chunk_by(|a, b| a == b).map(|run| {
                    next += run.len() as u32;
                    (next - run.len() as u32, run.len() as u32, run[0])
                });
                let pieces = all(ag.pieces(AgBlock(start), len).unwrap());
                let found: Vec<_> =
                    pieces.iter().map(|piece| (piece.start.0, piece.len, piece.refcount)).collect();
                assert_same(&found, &runs.collect::<Vec<_>>(), format_args!("{ag:?}: {start}+{len}"));
            }
        }
    });
}

#[test]
fn a_query_aimed_anew_forgets_its_last_range() {
    let fs = open(image("rmap-1k"));
    let (mut rng, tree) = (rng("aim"), |ag| fs.ag(AgNumber(ag)).unwrap().rmap().unwrap());
    let mut query = tree(0).overlapping(AgBlock(0)..=AgBlock(u32::MAX));
    for _ in 0..300 {
        let (&near, take) =
            (rng.choice(image("rmap-1k").truth().trees.rmap.as_ref().unwrap()).unwrap(), rng.usize(..40));
        let range = AgBlock(near.start)..=AgBlock(near.start + 20);
        query.aim(tree(near.ag), range.clone());
        assert_eq!(all(query.by_ref().take(take)), all(tree(near.ag).overlapping(range).take(take)));
    }
}

#[test]
fn threads_share_one_cold_handle() {
    for budget in BUDGETS {
        let fs = open_with(image("rmap-1k"), OpenOptions::new().cache_bytes(budget));
        let start = std::sync::Barrier::new(6);
        std::thread::scope(|scope| {
            // Pairs ask the same questions, and so race to load the same blocks.
            for thread in 0..6 {
                let (fs, start) = (&fs, &start);
                scope.spawn(move || {
                    start.wait();
                    exercise_ags(fs, &mut rng(&format!("thread {}", thread / 2)));
                });
            }
        });
    }
}
