//! Hits against a model that asks the recorded trees about each piece of each range.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use xfs_core::{ByteRanges, ErrorKind, Filesystem, HitKind, Ino, OpenOptions, Owner};
use xfs_testkit::{Image, image, rng};

use crate::common::{assert_refused, hits};

type Model = BTreeMap<(Owner, HitKind), Vec<Range<u64>>>;

fn model(image: &Image, ranges: &[Range<u64>]) -> Model {
    let (truth, mut model) = (image.truth(), Model::new());
    let (info, block) = (&truth.info, u64::from(truth.info.block_size));
    let files: HashMap<_, _> = truth.files.iter().map(|file| (file.ino, file)).collect();
    let meeting = |start: u64, len: u64| {
        ranges
            .iter()
            .map(move |range| range.start.max(start)..range.end.min(start + len))
            .filter(|part| !part.is_empty())
    };
    let mut add = |owner, kind, bytes| model.entry((owner, kind)).or_default().push(bytes);
    for free in &truth.trees.bno {
        meeting(info.block_offset(free.ag, free.start), u64::from(free.len) * block)
            .for_each(|part| add(Owner::Free, HitKind::Free, part));
    }
    for &ino in files.keys() {
        meeting(info.inode_offset(ino), info.inode_size.into())
            .for_each(|part| add(Owner::Inode(Ino(ino)), HitKind::Inode, part));
    }
    for record in truth.trees.rmap.as_ref().unwrap() {
        let (start, owner) =
            (info.block_offset(record.ag, record.start), Owner::from_raw(record.owner as u64).unwrap());
        for part in meeting(start, u64::from(record.len) * block) {
            match files.get(&(record.owner as u64)) {
                None => add(owner, HitKind::Metadata, part),
                Some(_) if record.bmbt => add(owner, HitKind::ExtentTree, part),
                Some(_) if record.attr => add(owner, HitKind::Attributes, part),
                Some(file) if file.kind == "dir" => add(owner, HitKind::Directory, part),
                Some(file) if file.kind == "symlink" => add(owner, HitKind::Symlink, part),
                Some(file) => {
                    for byte in part {
                        match record.offset * block + byte - start {
                            at if at < file.size && !record.unwritten => {
                                add(owner, HitKind::Data, at..at + 1)
                            }
                            _ => add(owner, HitKind::Unused, byte..byte + 1),
                        }
                    }
                }
            }
        }
    }
    model
}

#[test]
fn hits_equal_the_model_with_and_without_rmap() {
    let (mut rng, mut kinds) = (rng("hits"), Vec::new());
    for image in ["demo", "rmap-1k", "ordinary"].map(image) {
        let (truth, info) = (image.truth(), &image.truth().info);
        let (records, block) = (truth.trees.rmap.as_ref().unwrap(), u64::from(info.block_size));
        let end = info.blocks * block;
        // Around the ends of records, where the kinds change; rare records are all taken.
        let is_rare = |record: &&xfs_testkit::truth::Rmap| record.bmbt || record.owner < 0 || record.len == 2;
        let mut chosen: Vec<_> = records.iter().filter(is_rare).take(150).collect();
        chosen.extend((0..150).map(|_| &records[rng.usize(..records.len())]));
        let near_end = |record: &xfs_testkit::truth::Rmap| {
            let start = info.block_offset(record.ag, record.start + record.len) - rng.u64(1..=block);
            start..end.min(start + rng.u64(1..1500))
        };
        let mut ranges: Vec<_> = chosen.into_iter().map(near_end).collect();
        ranges.extend(
            truth.files.iter().step_by(97).map(|file| info.inode_offset(file.ino)).map(|at| at + 9..at + 30),
        );
        let links = truth.files.iter().filter(|file| file.kind == "symlink");
        let extents = links.flat_map(|file| truth.extents(&file.path));
        ranges.extend(
            extents.map(|it| info.block_offset(it.ag.unwrap(), it.start as u32)).map(|at| at..at + 1),
        );

        let mut expected = Vec::new();
        for ((owner, kind), parts) in model(image, &ranges) {
            let joined: ByteRanges = parts.into_iter().collect();
            expected.extend(
                joined.as_slice().iter().map(|part| (Some(owner), kind, part.start, part.end - part.start)),
            );
            kinds.push(kind);
        }
        // The recorded answers know only the inodes that have a name.
        let paths = truth.paths();
        let is_nameless =
            |owner: Option<Owner>| owner.and_then(Owner::ino).is_some_and(|ino| !paths.contains_key(&ino.0));
        for no_rmap in [false, true] {
            let (mut found, gaps) =
                hits(&OpenOptions::new().no_rmap(no_rmap).open(image.path()).unwrap(), ranges.clone());
            found.retain(|hit| !(hit.kind == HitKind::Inode && is_nameless(hit.owner)));
            let found: Vec<_> = found.iter().map(|hit| (hit.owner, hit.kind, hit.offset, hit.len)).collect();
            assert_eq!((found, gaps), (expected.clone(), vec![]), "{image}");
        }
    }
    kinds.sort_unstable();
    kinds.dedup();
    assert_eq!(kinds.len(), 9, "every kind but unknown and outside is to be met: {kinds:?}");
}

#[test]
fn a_range_past_the_end_is_an_error_unless_the_rescue_stopped_short_of_it() {
    let path = image("demo").path();
    let end = std::fs::metadata(path).unwrap().len();
    let tail: ByteRanges = [end - 512..end + 4096].into_iter().collect();
    assert_refused(
        Filesystem::open(path).unwrap().blocks_holding(&tail),
        ErrorKind::OutOfRange,
        &["past the end"],
    );
    let (found, _) =
        hits(&OpenOptions::new().unreadable(tail.clone()).open(path).unwrap(), tail.as_slice().to_vec());
    let found: Vec<_> = found.iter().map(|hit| (hit.kind, hit.len)).collect();
    assert_eq!(found, [(HitKind::Outside, 4096), (HitKind::Free, 512)]);
}
