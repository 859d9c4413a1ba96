//! What a question reads, allocates and keeps.

use std::hint::black_box;

use allocation_counter::measure;
use xfs_core::{
    Ag, AgBlock, AgInode, AgNumber, BlockAddr, FileBlock, Filesystem, Fork, Monitor, OpenOptions, OwnedInode,
    RmapKey, Seek, Tree,
};
use xfs_testkit::{image, images, rng};

use crate::support::{Recorder, all, names_of, open, open_with};

fn deepest_ag(fs: &Filesystem) -> Ag<'_> {
    fs.ags().max_by_key(|ag| ag.rmap().unwrap().scan().count()).unwrap()
}

#[test]
fn opening_without_a_replay_reads_the_superblock_and_little_else() {
    for image in images() {
        let reads = Recorder::open(image, OpenOptions::new()).1.take();
        assert!(reads.len() <= 3 && reads.iter().all(|read| read.end <= 64 << 10), "{image}: {reads:?}");
    }
}

#[test]
fn a_warm_lookup_allocates_nothing_and_reads_nothing() {
    let (fs, recorder) = Recorder::open(image("rmap-1k"), OpenOptions::new());
    let file = fs.resolve("/files/extents-2500").unwrap();
    let ask = || {
        for (ag, block) in (0..3).flat_map(|ag| (0..12_000).step_by(7).map(move |block| (ag, AgBlock(block))))
        {
            let ag = fs.ag(AgNumber(ag)).unwrap();
            let (rmap, near) = (ag.rmap().unwrap(), block + 5);
            black_box(ag.bno().unwrap().lookup(block, Seek::GreaterOrEqual).unwrap());
            black_box(ag.cnt().unwrap().lookup((1, block), Seek::GreaterOrEqual).unwrap());
            black_box(ag.ino().unwrap().lookup(AgInode(block.0), Seek::LessOrEqual).unwrap());
            black_box((ag.refcount_of(block).unwrap(), ag.pieces(block, 5).unwrap().count()));
            black_box((rmap.overlapping(block..=near).count(), rmap.overlapping(near..=near).count()));
            Tree::at_each([(rmap, block); 40], |point| point.visit(|record| _ = black_box(record))).unwrap();
            black_box(rmap.range(RmapKey::lowest(block)..=RmapKey::highest(near)).count());
            let mut cursor = rmap.cursor();
            black_box((
                cursor.seek(RmapKey::lowest(block), Seek::LessOrEqual).unwrap(),
                cursor.backward().unwrap(),
            ));
            black_box(file.extents(Fork::Data).unwrap().extent_at(FileBlock(block.0.into())).unwrap());
        }
    };
    assert!(measure(ask).count_total > 0 && recorder.take_total() > 0, "the first round is cold");
    assert_eq!((measure(ask).count_total, recorder.take_total()), (0, 0));
}

#[test]
fn a_cold_lookup_reads_a_path_and_confirms_the_key_beside_it() {
    let image = image("rmap-1k");
    for record in rng("cold").choose_multiple(&image.truth().trees.bno, 50) {
        let (fs, recorder) = Recorder::open(image, OpenOptions::new());
        recorder.take();
        let tree = fs.ag(AgNumber(record.ag)).unwrap().bno().unwrap();
        assert!(tree.lookup(AgBlock(record.start), Seek::Equal).unwrap().is_some());
        assert!(tree.height() <= 2);
        assert!(
            recorder.take_total() <= 512 + 1024 * u64::from(2 * tree.height() - 1),
            "the AGF and two leaves"
        );
    }
}

#[test]
fn a_cold_overlap_query_reads_only_the_children_of_the_nodes_that_it_enters() {
    let (fs, recorder) = Recorder::open(image("rmap-1k"), OpenOptions::new());
    let ag = deepest_ag(&fs);
    let first = ag.rmap().unwrap().cursor().first().unwrap().unwrap();
    let number = ag.number();
    recorder.take();
    assert!(ag.rmap().unwrap().height() == 3 && ag.rmap().unwrap().scan().count() > 0);
    let whole_tree = recorder.take_total();

    let (fs, recorder) = Recorder::open(image("rmap-1k"), OpenOptions::new());
    let tree = fs.ag(number).unwrap().rmap().unwrap();
    assert_eq!(all(tree.overlapping(first.start..=first.start)), [first]);
    assert!(recorder.take_total() < whole_tree / 2);
}

#[test]
fn the_cache_keeps_to_its_budget() {
    let kept = |budget: usize| {
        let fs = open_with(image("rmap-1k"), OpenOptions::new().cache_bytes(budget));
        let tree = deepest_ag(&fs).rmap().unwrap();
        measure(|| assert!(tree.overlapping(AgBlock(0)..=AgBlock(u32::MAX)).count() > 0)).bytes_current
    };
    assert!(kept(0) < 500, "only the note of the nodes whose keys were confirmed");
    let budget = 40_000;
    assert!(kept(1 << 30) > 2 * budget);
    let within_budget = kept(budget as usize);
    assert!(budget / 2 < within_budget && within_budget <= budget, "{within_budget} of {budget}");
}

#[test]
fn closed_inodes_leave_room_for_the_next() {
    let (fs, recorder) = Recorder::open(image("rmap-1k"), OpenOptions::new().cache_bytes(64 << 10));
    for _ in 0..20 {
        let file = fs.resolve("/files/extents-300").unwrap();
        let count = || file.extents(Fork::Data).unwrap().overlapping(FileBlock(0)..=FileBlock(600)).count();
        assert!(count() == 300 && recorder.take_total() > 0);
        assert!(count() == 300 && recorder.take_total() == 0);
    }
}

#[test]
fn the_cache_does_not_grow_for_inodes_that_are_closed_again() {
    let fs = open(image("rmap-1k"));
    let read = || {
        let file = fs.resolve("/files/extents-2500").unwrap();
        assert_eq!(
            file.extents(Fork::Data).unwrap().overlapping(FileBlock(0)..=FileBlock(1 << 40)).count(),
            2500
        );
    };
    // Each round caches over 20 kB.
    let kept = measure(|| (0..100).for_each(|_| read())).bytes_current;
    assert!(kept < 1 << 20, "{kept}");
}

#[test]
fn an_owned_inode_outlives_its_handle_and_keeps_its_extent_map() {
    let (fs, recorder) = Recorder::open(image("rmap-1k"), OpenOptions::new());
    let file = OwnedInode::open(&fs.into(), |fs| fs.resolve("/files/extents-300")).unwrap();
    assert_eq!(file.get().ino().0, image("rmap-1k").truth().file("/files/extents-300").ino);
    let count = || file.get().extents(Fork::Data).unwrap().overlapping(FileBlock(0)..=FileBlock(600)).count();
    assert!(count() == 300 && recorder.take_total() > 0);
    assert_eq!((measure(|| assert_eq!(count(), 300)).count_total, recorder.take_total()), (0, 0));
}

#[test]
fn a_scan_leaves_the_cache_as_it_was() {
    let fs = open(image("rmap-1k"));
    let tree = fs.ags().next().unwrap().rmap().unwrap();
    assert_eq!(measure(|| assert!(tree.scan().count() > 100)).bytes_current, 0);
}

#[test]
fn a_name_is_found_through_the_hash_index() {
    let image = image("rmap-4k");
    let (fs, recorder) = Recorder::open(image, OpenOptions::new());
    let dir = fs.resolve("/dirs/2500").unwrap();
    assert!(dir.size() > 20 * 4096);
    for entry in all(dir.entries().unwrap()) {
        recorder.take();
        assert_eq!(dir.lookup(&entry.name).unwrap(), Some(entry.ino));
        assert!(recorder.take_total() <= 4 * 4096, "a node, a leaf or two, and a block of entries");
    }
}

#[test]
fn one_pass_over_the_directories_names_a_whole_batch() {
    let image = image("rmap-4k");
    let (fs, recorder) = Recorder::open(image, OpenOptions::new());
    let bytes_for = |inodes: Vec<u64>| {
        names_of(&fs, inodes);
        recorder.take_total()
    };
    let one = bytes_for(vec![image.truth().file("/links/original").ino]);
    assert!(bytes_for(image.truth().forks.keys().copied().collect()) < 3 * one);
}

#[test]
fn parent_pointers_name_an_inode_without_a_pass() {
    let bytes_for_one = |name| {
        let (fs, recorder) = Recorder::open(image(name), OpenOptions::new());
        recorder.take();
        assert_eq!(names_of(&fs, [image(name).truth().file("/links/original").ino])[0].paths.len(), 3);
        recorder.take_total()
    };
    assert!(bytes_for_one("parent") < 16 << 10 && bytes_for_one("rmap-4k") > 100 << 10);
}

#[test]
fn a_derived_answer_takes_memory_in_proportion_to_its_size() {
    let fs = open_with(image("normap"), OpenOptions::new().threads(1));
    let peak = |blocks: &xfs_core::BlockSet<'_>| {
        let mut answer_bytes = 0;
        let ask = || {
            answer_bytes = size_of_val(&fs.owners(blocks, &mut Monitor::none()).unwrap().into_parts().0[..])
        };
        (measure(ask).bytes_max, answer_bytes as u64)
    };
    let (for_one, _) = peak(fs.block_set().add(BlockAddr::Data(AgNumber(0), AgBlock(100)), 1).unwrap());
    let (for_all, answer_bytes) = peak(fs.block_set().add_data_device());
    assert!(for_one + answer_bytes / 2 < for_all, "{for_one} for one block, {for_all} for all");
}

#[test]
fn an_owner_index_answers_without_reading() {
    let (fs, recorder) = Recorder::open(image("normap"), OpenOptions::new());
    let index = fs.owner_index(&mut Monitor::none()).unwrap().complete().unwrap();
    recorder.take();
    assert!(index.owners(fs.block_set().add_data_device()).unwrap().len() > 5000);
    assert_eq!(recorder.take(), []);
}
