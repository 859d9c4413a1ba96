//! What is built on the realtime trees: owners, sharing, the map of space, and recovery.

use std::collections::BTreeMap;
use std::ops::Range;

use xfs_core::{
    Answer, BlockAddr, ByteRanges, ErrorKind, Filesystem, Fork, HitKind, IfExists, Ino, Label, Mapping,
    Monitor, OpenOptions, RtBlock, SpaceKind, UsageOptions, WarningKind,
};
use xfs_testkit::{image, rng, sha256, truth};

use crate::damage::{Damaged, ENTRIES};
use crate::support::{Recorder, all, assert_fails, assert_same, open_with};
use crate::{images, open, recorded};

const FREE: i64 = -1;

/// Start, length, owner, offset, and whether it is unwritten.
type Row = (u64, u64, i64, u64, bool);

fn rows(mappings: &[Mapping]) -> Vec<Row> {
    let row =
        |it: &Mapping| (it.start.block(), it.len, it.owner.to_raw() as i64, it.offset.0, it.flags.unwritten);
    mappings.iter().map(row).collect()
}

/// The recorded mappings of some blocks, and the rest of them as free.
fn expected(rt: &truth::Realtime, start: u64, end: u64) -> Vec<Row> {
    let (width, mut rows) = (u64::from(rt.group_blocks()), Vec::new());
    let mut is_owned = vec![false; (end - start) as usize];
    for record in &rt.rmap {
        let first = u64::from(record.ag) * width + u64::from(record.start);
        let (from, to) = (first.max(start), end.min(first + u64::from(record.len)));
        if from < to {
            let offset = if record.owner > 0 { record.offset + from - first } else { 0 };
            rows.push((from, to - from, record.owner, offset, record.unwritten));
            is_owned[(from - start) as usize..(to - start) as usize].fill(true);
        }
    }
    let free: Vec<u64> = (start..end).filter(|block| !is_owned[(block - start) as usize]).collect();
    let runs = free.chunk_by(|a, b| a + 1 == *b && b % width != 0);
    rows.extend(runs.map(|run| (run[0], run.len() as u64, FREE, 0, false)));
    rows.sort_by_key(|&(start, _, owner, offset, _)| (start, owner as u64, offset));
    rows
}

fn ask(fs: &Filesystem, start: u64, end: u64) -> Answer<Vec<Mapping>> {
    let mut blocks = fs.block_set();
    fs.owners(blocks.add(BlockAddr::Realtime(RtBlock(start)), end - start).unwrap(), &mut Monitor::none())
        .unwrap()
}

#[track_caller]
fn sound<T>(answer: Answer<T>) -> T {
    assert_eq!(answer.caveats().warnings(), []);
    answer.complete().unwrap()
}

#[test]
fn the_tree_and_the_inodes_give_the_recorded_owners() {
    let mut rng = rng("realtime owners");
    for (image, rt) in images() {
        let (fs, derived) = (open(image), open_with(image, OpenOptions::new().no_rmap(true)));
        let border = u64::from(rt.group_blocks());
        for (start, end) in [(0, rt.rblocks), (border - 9, border + 9)] {
            assert_same(&rows(&sound(ask(&fs, start, end))), &expected(rt, start, end), image);
            assert_same(&rows(&sound(ask(&derived, start, end))), &expected(rt, start, end), image);
        }
        let scan =
            sound(fs.scan_owners(fs.block_set().add_realtime_section(), &mut Monitor::none()).unwrap());
        assert_same(&rows(&all(scan)), &expected(rt, 0, rt.rblocks), image);
        for _ in 0..50 {
            let near = rt.rmap[rng.usize(..rt.rmap.len())];
            let start = u64::from(near.ag) * border + u64::from(near.start + rng.u32(..near.len));
            let end = rt.rblocks.min(start + rng.u64(1..100));
            assert_same(&rows(&sound(ask(&fs, start, end))), &expected(rt, start, end), image);
        }
    }
}

#[test]
fn one_block_costs_a_path_through_the_tree_and_not_the_inodes() {
    let (fs, recorder) = Recorder::open(image("rt-reflink"), OpenOptions::new());
    fs.log_state();
    recorder.take();
    assert!(!sound(ask(&fs, 100, 101)).is_empty());
    let bytes = recorder.take_total();
    assert!(bytes < 200 << 10, "{bytes}");
}

#[test]
fn a_damaged_tree_gives_way_to_the_inodes() {
    for name in ["rt-reflink", "zoned-internal"] {
        let (damaged, rt) = (Damaged::new(name), recorded(name));
        damaged.copy.flip(damaged.first_leaf(Label::RealtimeRmap, 2) + ENTRIES as u64);
        let answer = ask(&damaged.open(), 0, rt.rblocks);
        let [warning] = answer.caveats().warnings() else { panic!("{:?}", answer.caveats()) };
        assert!(
            warning.kind() == WarningKind::RmapDamaged && warning.to_string().contains("realtime group 2")
        );
        assert_same(&rows(&answer.complete().unwrap()), &expected(rt, 0, rt.rblocks), name);
    }
}

#[test]
fn a_tree_that_has_lost_a_record_is_not_believed() {
    for name in ["rt-1k", "zoned-internal"] {
        let (damaged, rt) = (Damaged::new(name), recorded(name));
        damaged.patch_inode(damaged.file(Label::RealtimeRmap, 1), |inode| inode[176..180].fill(0));
        let answer = ask(&damaged.open(), 0, rt.rblocks);
        assert_eq!(answer.caveats().warnings()[0].kind(), WarningKind::RmapDamaged, "{name}");
        assert_same(&rows(&answer.complete().unwrap()), &expected(rt, 0, rt.rblocks), name);
    }
}

/// The inode of each mapping of each block that a file has.
fn owners_by_block(rt: &truth::Realtime) -> BTreeMap<(u32, u32), Vec<u64>> {
    let mut owners = BTreeMap::<_, Vec<u64>>::new();
    for record in rt.rmap.iter().filter(|record| record.owner > 0) {
        for block in record.start..record.start + record.len {
            owners.entry((record.ag, block)).or_default().push(record.owner as u64);
        }
    }
    owners
}

#[test]
fn usage_and_sharers_agree_with_a_count_for_each_block() {
    let (image, owners) = (image("rt-reflink"), owners_by_block(recorded("rt-reflink")));
    for fs in [open(image), open_with(image, OpenOptions::new().no_rmap(true))] {
        let backups = image.truth().files.iter().filter(|file| file.path.starts_with(b"/backups/"));
        for file in backups.step_by(5) {
            let (mut shared, mut distinct, mut exclusive) = (BTreeMap::<u64, u64>::new(), 0, 0);
            for inodes in owners.values().filter(|inodes| inodes.contains(&file.ino)) {
                let others: std::collections::BTreeSet<_> =
                    inodes.iter().filter(|&&ino| ino != file.ino).collect();
                (distinct, exclusive) =
                    (distinct + 4096, exclusive + if others.is_empty() { 4096 } else { 0 });
                others.into_iter().for_each(|&ino| *shared.entry(ino).or_default() += 4096);
            }
            assert!(!shared.is_empty());
            let found = sound(fs.inode(Ino(file.ino)).unwrap().sharers(false, &mut Monitor::none()).unwrap());
            assert_eq!(BTreeMap::from_iter(found.iter().map(|it| (it.ino.0, it.bytes))), shared);
            let subject = fs.subject(&file.path).unwrap();
            let usage = sound(fs.usage(&[subject], UsageOptions::new(), &mut Monitor::none()).unwrap()).total;
            assert_eq!((usage.distinct, usage.exclusive), (distinct, exclusive));
        }
    }
}

#[test]
fn the_map_of_space_does_not_call_staged_blocks_free() {
    for (image, rt) in images() {
        let map = sound(open(image).space_map(&mut Monitor::none()).unwrap());
        let painted =
            |kind| map.strips.last().unwrap().cells.iter().map(|cell| cell.blocks(kind)).sum::<u64>();
        let rows = expected(rt, 0, rt.rblocks);
        let blocks = |wanted: fn(&&Row) -> bool| rows.iter().filter(wanted).map(|row| row.1).sum::<u64>();
        assert_eq!(painted(SpaceKind::Free), blocks(|row| row.2 == FREE), "{image}");
        assert_eq!(painted(SpaceKind::Unwritten), blocks(|row| row.2 == -9 || row.4), "{image}");
        assert_eq!(SpaceKind::ALL.iter().copied().map(painted).sum::<u64>(), rt.rblocks, "{image}");
    }
}

#[test]
fn extents_from_the_trees_are_those_of_the_fork() {
    for (image, _) in images() {
        let (fs, forks) = (open(image), &image.truth().forks);
        let mut inodes: Vec<u64> = forks.keys().copied().collect();
        inodes.sort_by_key(|ino| {
            std::cmp::Reverse(forks[ino].data.iter().filter(|it| it.ag.is_none()).count())
        });
        for &ino in inodes.iter().step_by(7).take(6) {
            let found = sound(fs.derive_extents(Ino(ino), Fork::Data, &mut Monitor::none()).unwrap());
            assert_same(&found, &all(fs.inode(Ino(ino)).unwrap().extents(Fork::Data).unwrap().scan()), image);
        }
    }
}

#[test]
fn a_realtime_file_is_recovered_without_its_inode() {
    for name in ["rt-reflink", "rt-1k", "zoned-internal"] {
        let (damaged, truth) = (Damaged::new(name), image(name).truth());
        let files = truth.files.iter().filter(|file| file.kind == "file" && file.size < 32 << 20);
        let file = files.max_by_key(|file| truth.forks[&file.ino].data.len()).unwrap();
        damaged.copy.write(truth.info.inode_offset(file.ino), &[0; 512]);
        let out = damaged.copy.sibling("recovered");
        let answer =
            damaged.open().recover(Ino(file.ino), Fork::Data, &out, IfExists::Fail, &mut Monitor::none());
        assert!(!answer.unwrap().complete().unwrap().size_exact);
        let mut bytes = std::fs::read(out).unwrap();
        bytes.resize(file.size as usize, 0);
        assert_eq!(Some(sha256(bytes)), file.sha256, "{name}");
    }
}

#[test]
fn bad_sectors_of_the_realtime_device_lead_to_files() {
    let (image, fs) = (image("rt-1k"), open(image("rt-1k")));
    let (truth, end) = (image.truth(), recorded("rt-1k").rblocks * 1024);
    let file =
        truth.files.iter().find(|file| file.kind == "file" && (8192..1 << 20).contains(&file.size)).unwrap();
    let extent = truth.forks[&file.ino].data.iter().find(|extent| !extent.unwritten).unwrap();
    let sector = extent.start * 1024 + 512;
    let bytes: ByteRanges = [0..512, sector..sector + 512, end - 512..end].into_iter().collect();
    let mappings =
        sound(fs.owners(&sound(fs.rt_blocks_holding(&bytes).unwrap()), &mut Monitor::none()).unwrap());
    let hits = sound(fs.rt_hits(&bytes, &mappings, &mut Monitor::none()).unwrap());
    let found: Vec<_> =
        hits.iter().map(|hit| (hit.owner.unwrap().to_raw() as i64, hit.kind, hit.offset)).collect();
    let in_file = (file.ino as i64, HitKind::Data, extent.offset * 1024 + 512);
    assert_eq!(found, [in_file, (-3, HitKind::Metadata, 0), (FREE, HitKind::Free, end - 512)]);

    let past_the_end = ByteRanges::from_iter(Some(end..end + 1));
    assert_fails(fs.rt_blocks_holding(&past_the_end), ErrorKind::OutOfRange, &["realtime device"]);
    let internal = open(xfs_testkit::image("zoned-internal"));
    assert_fails(internal.rt_blocks_holding(&bytes), ErrorKind::Unsupported, &["lies in the image"]);
}

#[test]
fn a_copy_needs_the_realtime_blocks_that_are_owned() {
    for (image, rt) in images() {
        let (fs, size) = (open(image), u64::from(image.truth().info.block_size));
        let start = if image.rtdev().is_some() { 0 } else { image.truth().info.blocks * size };
        let ask =
            |ignore_log| if start == 0 { fs.rt_used_bytes(ignore_log) } else { fs.used_bytes(ignore_log) };
        let section = start..start + (rt.rblocks - 1) * size;
        let owned = expected(rt, 0, rt.rblocks - 1).into_iter().filter(|row| row.2 != FREE);
        let owned: ByteRanges =
            owned.map(|row| start + row.0 * size..start + (row.0 + row.1) * size).collect();
        let in_section = |used: ByteRanges| -> ByteRanges {
            let clipped = |bytes: &Range<u64>| bytes.start.max(section.start)..bytes.end.min(section.end);
            used.as_slice().iter().map(clipped).collect()
        };
        assert_same(in_section(sound(ask(true).unwrap())).as_slice(), owned.as_slice(), image);
        if image.truth().info.log == "dirty" {
            assert_eq!(
                in_section(ask(false).unwrap().complete().unwrap()).bytes(),
                section.end - section.start
            );
        }
    }
}
