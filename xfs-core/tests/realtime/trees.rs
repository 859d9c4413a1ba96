//! The rmap and refcount trees of the realtime groups.

use xfs_core::{
    AgBlock, AgNumber, BlockAddr, ErrorKind, GroupNumber, RefcountKey, RefcountRecord, RmapKey, RmapRecord,
    RtBlock, RtGroupNumber, Seek,
};
use xfs_testkit::{image, rng, truth};

use crate::support::{all, assert_fails, assert_same};
use crate::{images, open, recorded};

fn mapping(group: u32, record: RmapRecord) -> truth::Rmap {
    let (start, len, flags) = (record.start.0, record.len, record.flags());
    let (owner, offset) = (record.raw_owner() as i64, record.offset().0);
    truth::Rmap {
        ag: group,
        start,
        len,
        owner,
        offset,
        unwritten: flags.unwritten,
        attr: flags.attr,
        bmbt: flags.bmbt,
    }
}

fn count(group: u32, RefcountRecord { start, len, refcount, cow, .. }: RefcountRecord) -> truth::Refcount {
    truth::Refcount { ag: group, start: start.0, len, refcount, cow }
}

#[test]
fn scans_give_the_recorded_records() {
    for (image, rt) in images() {
        let (fs, mut mappings, mut counts) = (open(image), Vec::new(), Vec::new());
        for (number, group) in (0..).zip(fs.rt_groups()) {
            assert_eq!(group.rmap().unwrap().height(), rt.heights["rmap"][number as usize], "{image}");
            mappings.extend(all(group.rmap().unwrap().scan()).into_iter().map(|it| mapping(number, it)));
            if rt.refcount.is_some() {
                assert_eq!(group.refcount().unwrap().height(), rt.heights["refcount"][number as usize]);
                counts.extend(all(group.refcount().unwrap().scan()).into_iter().map(|it| count(number, it)));
            }
        }
        assert_same(&mappings, &rt.rmap, image);
        assert_same(&counts, rt.refcount.as_deref().unwrap_or_default(), image);
    }
}

#[test]
fn queries_agree_with_a_search_of_the_records() {
    let mut rng = rng("realtime queries");
    for (image, rt) in images() {
        let fs = open(image);
        for _ in 0..200 {
            let near = rt.rmap[rng.usize(..rt.rmap.len())];
            let (number, group) = (near.ag, fs.group(RtGroupNumber(near.ag)).unwrap());
            let first = (near.start + rng.u32(..=near.len)).min(group.blocks() - 1);
            let (last, tree) = (first + rng.u32(..30), group.rmap().unwrap());
            let rows =
                |records: Vec<RmapRecord>| Vec::from_iter(records.into_iter().map(|it| mapping(number, it)));
            let search = |wanted: &dyn Fn(&truth::Rmap) -> bool| {
                Vec::from_iter(rt.rmap.iter().copied().filter(|it| it.ag == number && wanted(it)))
            };

            let meeting = search(&|it| it.start <= last && first < it.start + it.len);
            assert_eq!(rows(all(tree.overlapping(AgBlock(first)..=AgBlock(last)))), meeting, "{image}");
            let keys = RmapKey::lowest(AgBlock(first))..=RmapKey::highest(AgBlock(last));
            assert_eq!(
                rows(all(tree.range(keys))),
                search(&|it| (first..=last).contains(&it.start)),
                "{image}"
            );
            let before = tree.lookup(RmapKey::highest(AgBlock(first)), Seek::LessOrEqual).unwrap();
            assert_eq!(
                before.map(|it| mapping(number, it)),
                search(&|it| it.start <= first).pop(),
                "{image}"
            );

            let owners = search(&|it| (it.start..it.start + it.len).contains(&first)).len() as u32;
            assert_eq!(group.refcount_of(AgBlock(first)).unwrap(), owners, "{image}: {number}/{first}");
            let piece = all(group.pieces(AgBlock(first), 1).unwrap())[0];
            assert_eq!(piece.refcount, Some(owners).filter(|&owners| owners > 1), "{image}");
        }
    }
}

#[test]
fn staged_extents_follow_the_shared_ones() {
    let (fs, counts) = (open(image("rt-crashed")), recorded("rt-crashed").refcount.as_ref().unwrap());
    let tree = fs.group(RtGroupNumber(0)).unwrap().refcount().unwrap();
    let found = tree.lookup(RefcountKey::cow(AgBlock(0)), Seek::GreaterOrEqual).unwrap().unwrap();
    assert_eq!(Some(&count(0, found)), counts.iter().find(|it| it.cow));
}

#[test]
fn groups_have_the_recorded_shape_and_use() {
    for (image, rt) in images() {
        let (fs, width) = (open(image), u64::from(rt.group_blocks()));
        let geometry = fs.geometry();
        let shape = (geometry.rt_group_count, geometry.rt_group_blocks, geometry.rt_extent_blocks);
        assert_eq!(shape, (rt.rgcount, rt.group_blocks(), rt.rextsize), "{image}");
        assert_eq!(geometry.rt_start, image.rtdev().is_none().then_some(geometry.blocks), "{image}");
        assert_eq!(fs.groups().count() as u32, geometry.ag_count + rt.rgcount);
        for (number, group) in (0..).zip(fs.rt_groups()) {
            let start = u64::from(number) * width;
            assert_eq!(group.start(), BlockAddr::Realtime(RtBlock(start)));
            assert_eq!(u64::from(group.blocks()), width.min(rt.rblocks - start));
            assert_eq!(geometry.group_of(group.start()), Some((group.number(), AgBlock(0))));
            let records = rt.rmap.iter().filter(|it| it.ag == number);
            let owned: std::collections::BTreeSet<u32> =
                records.flat_map(|it| it.start..it.start + it.len).collect();
            assert_eq!(group.used_blocks().unwrap() as usize, owned.len(), "{image}: group {number}");
        }
        assert_eq!(geometry.group_of(BlockAddr::Realtime(RtBlock(rt.rblocks))), None);
    }
}

#[test]
fn what_is_absent_is_named() {
    let fs = open(image("rt-1k"));
    assert_fails(fs.group(RtGroupNumber(5)), ErrorKind::OutOfRange, &["realtime group", "0 to 4"]);
    let last = fs.group(RtGroupNumber(4)).unwrap();
    assert_fails(last.refcount(), ErrorKind::Unsupported, &["realtime refcount tree", "reflink"]);
    assert_fails(last.refcount_of(AgBlock(last.blocks())), ErrorKind::OutOfRange, &["realtime group 4"]);
    assert_eq!(fs.group(AgNumber(1)).unwrap().number(), GroupNumber::Ag(AgNumber(1)));
    for name in ["demo", "realtime"] {
        assert_fails(
            open(image(name)).group(RtGroupNumber(0)),
            ErrorKind::Unsupported,
            &["no realtime groups"],
        );
    }
}
