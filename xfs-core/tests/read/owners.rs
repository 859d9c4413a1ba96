//! Who owns a block: from the rmap trees, derived without them, and when they are damaged.

use std::collections::BTreeSet;
use std::ops::{ControlFlow, Range};

use allocation_counter::measure;
use xfs_core::{
    AgBlock, AgNumber, BlockAddr, BlockSet, Caveats, ErrorKind, Filesystem, FsBlock, Ino, Mapping, Monitor,
    OpenOptions, Owner, Progress, Result, RtBlock, WarningKind,
};
use xfs_testkit::{Image, Truth, crc_offset, image, rng};

use crate::support::{
    all, assert_fails, assert_same, images_and_metadumps, number, open, open_with, set_number,
};

const FREE: i64 = -1;

/// A mapping in a form that sorts each owner's neighbouring blocks together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    ag: Option<u32>,
    owner: i64,
    /// Unwritten, attribute fork, extent tree.
    flags: [bool; 3],
    /// The file offset less the block, which clipping leaves as it is; 0 where there is no offset.
    shift: i64,
    start: u64,
    end: u64,
}

impl Row {
    fn new(ag: Option<u32>, start: u64, len: u64, owner: i64, offset: u64, flags: [bool; 3]) -> Self {
        let shift = offset as i64 - if owner >= 0 && !flags[2] { start as i64 } else { 0 };
        Self { ag, owner, flags, shift, start, end: start + len }
    }

    fn of(mapping: &Mapping) -> Self {
        let Mapping { start, len, owner, offset, flags, .. } = *mapping;
        let flags = [flags.unwritten, flags.attr, flags.bmbt];
        Self::new(start.ag().map(|ag| ag.0), start.block(), len, owner.to_raw() as i64, offset.0, flags)
    }
}

/// One form for the same blocks, however they were cut.
fn joined(rows: impl IntoIterator<Item = Row>) -> Vec<Row> {
    let mut rows = Vec::from_iter(rows);
    rows.sort();
    rows.dedup_by(|next, kept| {
        let continues = Row { start: kept.end, end: next.end, ..*kept } == *next;
        kept.end = if continues { next.end } else { kept.end };
        continues
    });
    rows
}

fn free_space(truth: &Truth) -> impl Iterator<Item = Row> {
    truth
        .trees
        .bno
        .iter()
        .map(|free| Row::new(Some(free.ag), free.start.into(), free.len.into(), FREE, 0, [false; 3]))
}

/// All mappings of the data device, from the recorded rmap and free-space trees.
fn recorded(truth: &Truth) -> Vec<Row> {
    let owned = truth.trees.rmap.iter().flatten().map(|r| {
        Row::new(Some(r.ag), r.start.into(), r.len.into(), r.owner, r.offset, [r.unwritten, r.attr, r.bmbt])
    });
    joined(owned.chain(free_space(truth)))
}

fn recorded_forks(truth: &Truth) -> impl Iterator<Item = Row> {
    let forks =
        truth.forks.iter().flat_map(|(&ino, forks)| [(ino, false, &forks.data), (ino, true, &forks.attr)]);
    forks.flat_map(|(ino, attr, extents)| {
        extents.iter().map(move |e| {
            Row::new(e.ag, e.start, e.len.into(), ino as i64, e.offset, [e.unwritten, attr, false])
        })
    })
}

fn rows(mappings: &[Mapping]) -> Vec<Row> {
    assert!(mappings.is_sorted_by_key(|mapping| mapping.start), "mappings come in disk order");
    joined(mappings.iter().map(Row::of))
}

fn ask(fs: &Filesystem, blocks: &BlockSet<'_>) -> (Vec<Row>, Caveats) {
    let (mappings, caveats) = fs.owners(blocks, &mut Monitor::none()).unwrap().into_parts();
    (rows(&mappings), caveats)
}

fn ask_sound(fs: &Filesystem, blocks: &BlockSet<'_>) -> Vec<Row> {
    let (rows, caveats) = ask(fs, blocks);
    assert!(caveats.gaps().is_empty() && caveats.warnings().is_empty(), "{caveats:?}");
    rows
}

fn images_with_rmap() -> impl Iterator<Item = &'static Image> {
    images_and_metadumps().filter(|image| image.truth().trees.rmap.is_some())
}

/// Holds an image's derived owners to its recorded rmap and free-space trees.
pub fn assert_derived_as_recorded(image: &Image, threads: usize) {
    let fs = open_with(image, OpenOptions::new().no_rmap(true).threads(threads));
    assert_same(&ask_sound(&fs, fs.block_set().add_data_device()), &recorded(image.truth()), image);
}

#[test]
fn the_rmap_trees_give_the_recorded_owners() {
    for image in images_with_rmap() {
        let fs = open(image);
        assert_same(&ask_sound(&fs, fs.block_set().add_data_device()), &recorded(image.truth()), image);
    }
}

/// The rows of a scan, which must name the inodes among them beforehand.
fn scanned(fs: &Filesystem, blocks: &BlockSet<'_>) -> Vec<Row> {
    let scan = fs.scan_owners(blocks, &mut Monitor::none()).unwrap().complete().unwrap();
    let (inodes, mappings): (Vec<Ino>, _) = (scan.inodes().collect(), all(scan));
    let owners: BTreeSet<Ino> = mappings.iter().filter_map(|mapping| mapping.owner.ino()).collect();
    assert!(inodes.into_iter().eq(owners));
    rows(&mappings)
}

#[test]
fn a_scan_gives_the_recorded_owners() {
    for (image, no_rmap) in [(image("rmap-1k"), false), (image("crashed"), false), (image("demo"), true)] {
        let fs = open_with(image, OpenOptions::new().no_rmap(no_rmap));
        assert_same(&scanned(&fs, fs.block_set().add_data_device()), &recorded(image.truth()), image);
    }
}

#[test]
fn a_scan_holds_no_rmap_record() {
    let fs = open_with(image("rmap-4k"), OpenOptions::new().threads(1));
    let blocks = fs.block_set().add_data_device().clone();
    let rows = scanned(&fs, &blocks);
    let mut scan = None;
    let held = measure(|| scan = Some(fs.scan_owners(&blocks, &mut Monitor::none()).unwrap())).bytes_current;
    let free = rows.iter().filter(|row| row.owner == FREE).count();
    assert!((held as usize) < 64 * free + 2 * (rows.len() - free), "{held} bytes for {} rows", rows.len());
}

#[test]
fn a_scan_tells_of_a_tree_that_fails_the_second_time_and_derives_one_that_fails_the_first() {
    let (copy, truth) = (image("rmap-1k").scratch(), image("rmap-1k").truth());
    let fs = OpenOptions::new().cache_bytes(0).open(&copy).unwrap();
    let blocks = fs.block_set().add_data_device().clone();
    let scan = fs.scan_owners(&blocks, &mut Monitor::none()).unwrap().complete().unwrap();

    let ag = fs.ags().max_by_key(|ag| ag.rmap().unwrap().height()).unwrap().number().0;
    let root = number(&copy.read(truth.info.header_offset(ag, 1), 512), 24, 4) as u32;
    // A node's pointers follow the room for its keys, which have 40 bytes.
    let child = number(&copy.read(truth.info.block_offset(ag, root), 1024), 56 + (1024 - 56) / 44 * 40, 4);
    copy.flip(truth.info.block_offset(ag, child as u32) + 200);
    let mut failed: Vec<_> = scan.filter(Result::is_err).collect();
    assert_eq!(failed.len(), 1);
    assert_fails(failed.remove(0), ErrorKind::Checksum, &[]);
    // Nothing names the tree's own blocks below the bad node.
    let outside_trees = |mut rows: Vec<Row>| {
        rows.retain(|row| row.owner != Owner::Ag.to_raw() as i64);
        rows
    };
    assert_same(&outside_trees(scanned(&fs, &blocks)), &outside_trees(recorded(truth)), "derived");
}

#[test]
fn derived_owners_equal_the_rmap_trees_block_for_block() {
    images_with_rmap()
        .for_each(|image| [1, 5].into_iter().for_each(|threads| assert_derived_as_recorded(image, threads)));
}

#[test]
fn without_rmap_files_own_their_extents_and_every_other_block_has_one_owner() {
    for image in images_and_metadumps().filter(|image| image.truth().trees.rmap.is_none()) {
        let (fs, truth) = (open(image), image.truth());
        let found = ask_sound(&fs, fs.block_set().add_data_device().add_realtime_section());
        let in_a_fork = |row: &Row| !row.flags[2] && truth.forks.contains_key(&(row.owner as u64));
        let known =
            found.iter().copied().filter(|row| in_a_fork(row) || row.owner == FREE && row.ag.is_some());
        assert_same(&joined(known), &joined(recorded_forks(truth).chain(free_space(truth))), image);

        let mut holders = vec![0; (truth.info.blocks + fs.geometry().realtime_blocks) as usize];
        for row in &found {
            let base = row.ag.map_or(truth.info.blocks, |ag| u64::from(ag * truth.info.ag_blocks));
            for holders in &mut holders[(base + row.start) as usize..(base + row.end) as usize] {
                *holders = if in_a_fork(row) { *holders | 1 } else { *holders + 3 };
            }
        }
        assert_eq!(holders.iter().position(|holders| ![1, 3].contains(holders)), None, "{image}");
    }
}

#[test]
fn any_set_of_blocks_gets_its_part_of_the_whole_answer() {
    for image in images_and_metadumps() {
        let (fs, derived) = (open(image), open_with(image, OpenOptions::new().no_rmap(true)));
        let whole = ask_sound(&fs, fs.block_set().add_data_device().add_realtime_section());
        let index = derived.owner_index(&mut Monitor::none()).unwrap().complete().unwrap();
        let mut rng = rng(image.name());
        for count in [0, 1, 1, 3, 40] {
            let (mut set, mut asked) = (fs.block_set(), Vec::new());
            for near in (0..count).map(|_| *rng.choice(&whole).unwrap()).collect::<Vec<_>>() {
                let start = rng.u64(near.start..near.end).saturating_sub(rng.u64(..20));
                let end = rng.u64(start + 1..=near.end.min(start + 100));
                let first = match near.ag {
                    Some(ag) => BlockAddr::Data(AgNumber(ag), AgBlock(start as u32)),
                    None => BlockAddr::Realtime(RtBlock(start)),
                };
                set.add(first, end - start).unwrap();
                asked.extend((start..end).map(|block| (near.ag, block)));
            }
            asked.sort();
            asked.dedup();
            let expected = joined(whole.iter().flat_map(|&row| {
                let from = asked.partition_point(|&block| block < (row.ag, row.start));
                let inside = asked[from..].iter().take_while(move |&&block| block < (row.ag, row.end));
                inside.map(move |&(_, start)| Row { start, end: start + 1, ..row })
            }));
            assert_same(&ask_sound(&fs, &set), &expected, image);
            assert_same(&ask_sound(&derived, &set), &expected, format_args!("{image}, derived"));
            assert_same(&rows(&index.owners(&set).unwrap()), &expected, format_args!("{image}, indexed"));
        }
    }
}

#[test]
fn fsblocks_skip_the_gap_between_ags_and_bytes_do_not() {
    let (fs, info) = (open(image("rmap-4k")), &image("rmap-4k").truth().info);
    let blocks = |set: &BlockSet<'_>| -> Vec<(u32, Range<u64>)> {
        ask_sound(&fs, set).iter().map(|row| (row.ag.unwrap(), row.start..row.end)).collect()
    };
    let across = [(0, 20479..20480), (1, 0..1)];
    assert_eq!(blocks(fs.block_set().add_fsblocks(FsBlock(20479), FsBlock(32768)).unwrap()), across);
    assert_eq!(blocks(fs.block_set().add_bytes(info.block_offset(1, 0) - 1, 2).unwrap()), across);
    assert_eq!(blocks(fs.block_set().add_bytes(info.block_offset(1, 0), 4096).unwrap()), across[1..]);
    assert_eq!(blocks(fs.block_set().add_bytes(77, 0).unwrap()), []);
}

#[test]
fn empty_realtime_groups_hold_only_their_superblock() {
    let fs = open(image("rtgroups-empty"));
    let row = |start, len, owner: Owner| Row::new(None, start, len, owner.to_raw() as i64, 0, [false; 3]);
    let found = ask_sound(&fs, fs.block_set().add_realtime_section());
    assert_eq!(found, [row(0, 1, Owner::Fs), row(1, (200 << 8) - 1, Owner::Free)]);
    let derived = open_with(image("rtgroups-empty"), OpenOptions::new().no_rmap(true));
    let all = fs.block_set().add_data_device().clone();
    assert_eq!(ask_sound(&derived, &all), ask_sound(&fs, &all));
}

#[test]
fn a_damaged_rmap_tree_gives_way_to_derived_owners_with_a_warning() {
    let truth = image("demo").truth();
    for well_formed in [false, true] {
        let copy = image("demo").scratch();
        let root = number(&copy.read(truth.info.header_offset(1, 1), 512), 24, 4);
        let root = truth.info.block_offset(1, root as u32);
        match well_formed {
            true => copy.patch(root, 4096, crc_offset::SHORT_BTREE, |leaf| set_number(leaf, 6, 2, 6)),
            false => copy.flip(root + 200),
        }
        let fs = Filesystem::open(&copy).unwrap();
        let (found, caveats) = ask(&fs, fs.block_set().add_data_device());
        assert_same(&found, &recorded(truth), "owners");
        let [warning] = caveats.warnings() else { panic!("{caveats:?}") };
        assert!(warning.kind() == WarningKind::RmapDamaged && caveats.gaps().is_empty(), "{caveats:?}");
        ask_sound(&fs, fs.block_set().add(BlockAddr::Data(AgNumber(0), AgBlock(0)), 4096).unwrap());
    }
}

#[test]
fn a_damaged_inode_is_a_gap_in_derived_owners_and_the_rest_is_answered() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let ino = truth.file("/backups/tuesday.img").ino;
    copy.flip(truth.info.inode_offset(ino) + 200);
    let fs = OpenOptions::new().no_rmap(true).open(&copy).unwrap();
    let all = fs.block_set().add_data_device().clone();
    let (found, caveats) = ask(&fs, &all);
    assert_same(&found, &joined(recorded(truth).into_iter().filter(|row| row.owner != ino as i64)), "owners");
    assert_eq!(
        caveats.gaps().iter().map(|gap| gap.place().unwrap().ino).collect::<Vec<_>>(),
        [Some(Ino(ino))]
    );
    assert_fails(fs.owners(&all, &mut Monitor::none()).unwrap().complete(), ErrorKind::Checksum, &[]);
    assert_same(
        &ask_sound(&Filesystem::open(&copy).unwrap(), &all),
        &recorded(truth),
        "the rmap tree still knows",
    );
}

#[test]
fn long_calls_report_progress_and_stop_when_told() {
    type Call = fn(&Filesystem, &mut Monitor<'_>) -> Result<()>;
    let calls: [Call; 3] = [
        |fs, monitor| fs.owners(fs.block_set().add_data_device(), monitor).map(drop),
        |fs, monitor| fs.owner_index(monitor).map(drop),
        |fs, monitor| fs.names([Ino(image("normap").truth().file("/files/far").ino)], monitor).map(drop),
    ];
    for (call, threads) in calls.into_iter().flat_map(|call| [(call, 1), (call, 4)]) {
        let fs = open_with(image("normap"), OpenOptions::new().threads(threads));
        let run = |stop_at: usize| {
            let mut reports: Vec<Progress> = Vec::new();
            let note = |progress| {
                reports.push(progress);
                if reports.len() == stop_at { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let outcome = call(&fs, &mut Monitor::new(note));
            (outcome, reports)
        };
        let (outcome, reports) = run(1);
        assert_fails(outcome, ErrorKind::Cancelled, &[reports[0].stage]);
        assert_eq!(reports.len(), 1, "nothing is reported after a break");

        let (outcome, reports) = run(usize::MAX);
        outcome.unwrap();
        assert!(
            reports.iter().all(|report| report.done <= report.total) && reports.iter().any(|r| r.done > 0)
        );
        assert!(reports.is_sorted_by(|a, b| a.stage != b.stage || a.done <= b.done), "{reports:?}");
    }
}
