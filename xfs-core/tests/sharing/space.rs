//! The used blocks and the map's figures, against what xfs_db saw.

use std::collections::BTreeMap;

use xfs_core::{BlockAddr, Filesystem, Monitor, SpaceKind, WarningKind};
use xfs_testkit::{Need, image, mkfs, requires};

use crate::model::{Asked, Model, histogram};
use crate::support::{images_and_metadumps, open};

#[test]
fn used_blocks_and_free_space_tile_each_ag() {
    for image in images_and_metadumps() {
        let (fs, truth) = (open(image), image.truth());
        let used: Vec<_> =
            fs.used_blocks(true).map(|used| (used.ag.0, used.start.0, used.len, true)).collect();
        assert!(used.is_sorted());
        let mut all: Vec<_> =
            truth.trees.bno.iter().map(|free| (free.ag, free.start, free.len, false)).chain(used).collect();
        all.sort_unstable();
        assert_eq!(all.chunk_by(|a, b| a.0 == b.0).count() as u32, truth.info.ag_count);
        for ag in all.chunk_by(|a, b| a.0 == b.0) {
            assert!(
                ag.windows(2).all(|pair| pair[0].1 + pair[0].2 == pair[1].1 && pair[0].3 != pair[1].3),
                "{image}"
            );
            assert_eq!(ag.iter().map(|run| run.2).sum::<u32>(), truth.info.ag_len(ag[0].0), "{image}");
        }
    }
}

#[test]
fn without_a_clean_log_everything_is_used() {
    for image in ["crashed", "external-log"].map(image) {
        let fs = Filesystem::open(image.path()).unwrap();
        let mut used = fs.used_blocks(false);
        let presumed = used.by_ref().filter(|used| used.presumed);
        assert_eq!(presumed.map(|used| u64::from(used.len)).sum::<u64>(), image.truth().info.blocks);
        assert_eq!(used.caveats().warnings()[0].kind(), WarningKind::PresumedUsed);
    }
    assert!(open(image("external-log")).used_blocks(false).all(|used| !used.presumed));
}

#[test]
fn the_map_accounts_for_every_block() {
    for image in images_and_metadumps() {
        let (fs, truth) = (open(image), image.truth());
        let map = fs.space_map(&mut Monitor::none()).unwrap().complete().unwrap();
        let cells = || map.strips.iter().flat_map(|strip| &strip.cells);
        for cell in cells() {
            assert_eq!(
                SpaceKind::ALL.iter().map(|&kind| cell.blocks(kind)).sum::<u64>(),
                cell.len,
                "{image}: {cell:?}"
            );
        }
        assert_eq!(
            cells().map(|cell| cell.len).sum::<u64>(),
            truth.info.blocks + fs.geometry().realtime_blocks
        );

        let mut buckets: BTreeMap<u64, (u64, u64)> = BTreeMap::new();
        for free in &truth.trees.bno {
            let (extents, blocks) = buckets.entry(1 << free.len.ilog2()).or_default();
            (*extents, *blocks) = (*extents + 1, *blocks + u64::from(free.len));
        }
        assert!(
            map.free.iter().map(|bucket| (bucket.min_len, (bucket.extents, bucket.blocks))).eq(buckets),
            "{image}"
        );

        let model = Model::of(truth);
        let mut by_refcount = model.usage(&[Asked::Path(b"/".into())], &model.refcounts()).1;
        if image.name() == "crashed" {
            // The file that was unlinked while open.
            by_refcount[0].1 += 4 * model.block_size;
        }
        assert_eq!(histogram(&map.by_refcount), by_refcount, "{image}");
    }
}

#[test]
fn each_cell_has_the_sharing_that_the_refcount_tree_records() {
    let (fs, truth) = (open(image("rmap-4k")), image("rmap-4k").truth());
    let map = fs.space_map(&mut Monitor::none()).unwrap().complete().unwrap();
    for cell in map.strips.iter().flat_map(|strip| &strip.cells) {
        let BlockAddr::Data(ag, first) = cell.start else { panic!("{cell:?}") };
        let records = truth.trees.refcount.iter().flatten().filter(|record| record.ag == ag.0);
        let blocks = records.flat_map(|record| {
            (record.start..record.start + record.len).map(|block| (block, record.refcount))
        });
        let inside = blocks.filter(|(block, _)| (first.0..first.0 + cell.len as u32).contains(block));
        let counts: Vec<u64> = inside.map(|(_, count)| count.into()).collect();
        assert_eq!(
            (cell.blocks(SpaceKind::Shared), cell.shared_mappings),
            (counts.len() as u64, counts.iter().sum())
        );
        assert_eq!(cell.max_refcount.max(1), counts.into_iter().max().unwrap_or(1));
    }
}

#[test]
fn many_ags_share_strips() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    let made = mkfs(301 << 24, "-d agcount=301");
    let map =
        Filesystem::open(made.path()).unwrap().space_map(&mut Monitor::none()).unwrap().complete().unwrap();
    let counts: Vec<u32> = map.strips.iter().map(|strip| strip.ag_count).collect();
    assert_eq!(counts, [&[3; 100][..], &[1]].concat());
    let cells = || map.strips.iter().flat_map(|strip| &strip.cells);
    assert!(cells().count() < 9000);
    assert_eq!(cells().map(|cell| cell.len).sum::<u64>(), 301 << 12);
}
