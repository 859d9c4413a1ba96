//! From inodes back to their paths.

use std::collections::BTreeSet;

use xfs_core::{Filesystem, Ino, Label, Monitor, OpenOptions};
use xfs_testkit::{image, rng};

use crate::support::{all, images_and_metadumps, names_of, number, open, open_with};

/// The label of each inode that is in use and has no path, in order of their numbers.
fn labels(name: &str) -> Vec<(u64, Label)> {
    let (fs, mut in_use) = (open(image(name)), Vec::new());
    for ag in fs.ags() {
        for chunk in all(ag.ino().unwrap().scan()) {
            let slots = (0..64).filter(|slot| (chunk.present & !chunk.free) >> slot & 1 != 0);
            in_use.extend(slots.map(|slot| fs.geometry().ino(ag.number(), chunk.start + slot).0));
        }
    }
    names_of(&fs, in_use).iter().filter_map(|names| Some((names.ino.0, names.label?))).collect()
}

fn superblock_field(name: &str, offset: usize) -> u64 {
    number(&image(name).scratch().read(0, 512), offset, 8)
}

#[test]
fn every_inode_has_all_its_paths_alone_and_in_a_batch() {
    for image in images_and_metadumps() {
        let paths = image.truth().paths();
        let mut batches: Vec<Vec<u64>> = vec![paths.keys().copied().collect(), Vec::new()];
        batches.extend(
            paths.iter().filter(|(_, paths)| paths.len() > 1).take(3).map(|(&ino, _)| vec![ino, ino]),
        );
        batches
            .extend([1, 1, 200].map(|count| rng(image.name()).choose_multiple(paths.keys().copied(), count)));
        for (threads, batch) in [1, 4].into_iter().cycle().zip(batches) {
            let found =
                names_of(&open_with(image, OpenOptions::new().threads(threads)), batch.iter().copied());
            assert!(found.iter().map(|names| names.ino.0).eq(BTreeSet::from_iter(batch)), "{image}");
            for names in found {
                assert!(names.paths == paths[&names.ino.0] && names.label.is_none(), "{image}: {names:?}");
            }
        }
    }
}

#[test]
fn an_index_has_the_paths_of_its_own_inodes_only() {
    let (fs, paths) = (open(image("rmap-4k")), image("rmap-4k").truth().paths());
    for parity in [0, 1] {
        let asked = paths.keys().copied().filter(|ino| ino % 2 == parity).map(Ino);
        let index = fs.name_index(asked, &mut Monitor::none()).unwrap().complete().unwrap();
        for (&ino, paths) in &paths {
            let found = index.get(Ino(ino)).map(|names| names.paths);
            assert!(found.map_or(ino % 2 != parity, |found| ino % 2 == parity && found == *paths), "{ino}");
        }
    }
}

#[test]
fn quota_and_realtime_inodes_are_labelled() {
    let fields = [(64, Label::RealtimeBitmap), (72, Label::RealtimeSummary), (160, Label::UserQuota)];
    let expected = |name| fields.map(|(offset, label)| (superblock_field(name, offset), label));
    assert_eq!(labels("realtime"), expected("realtime")[..2]);
    // On v4, project quotas borrow the field of group quotas.
    let project = (superblock_field("v4-quota", 168), Label::ProjectQuota);
    assert_eq!(labels("v4-quota"), [&expected("v4-quota")[..], &[project]].concat());
}

#[test]
fn the_metadata_directory_and_its_files_are_labelled() {
    assert!(labels("metadir").contains(&(superblock_field("metadir", 264), Label::MetadataDirectory)));
    let found = labels("rtgroups-empty");
    let count = |wanted| found.iter().filter(|&&(_, label)| label == wanted).count();
    let of_groups =
        [Label::RealtimeBitmap, Label::RealtimeSummary, Label::RealtimeRmap, Label::RealtimeRefcount];
    assert_eq!((of_groups.map(count), count(Label::MetadataDirectory), found.len()), ([4; 4], 2, 18));
}

#[test]
fn a_file_deleted_while_open_is_labelled() {
    let truth = image("crashed").truth();
    let owners = truth.trees.rmap.iter().flatten().filter_map(|record| u64::try_from(record.owner).ok());
    let nameless: BTreeSet<u64> = owners.filter(|ino| !truth.forks.contains_key(ino)).collect();
    assert_eq!(nameless.len(), 1);
    assert!(labels("crashed").contains(&(*nameless.first().unwrap(), Label::Unlinked)));
}

#[test]
fn a_ruined_directory_cuts_off_only_the_paths_through_it() {
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let ino = |path| truth.file(path).ino;
    copy.flip(truth.info.inode_offset(ino("/shared")) + 300);
    let fs = Filesystem::open(&copy).unwrap();
    let ask = |path| {
        let (mut names, caveats) = fs.names([Ino(ino(path))], &mut Monitor::none()).unwrap().into_parts();
        assert!(caveats.gaps().iter().any(|gap| gap.place().unwrap().ino == Some(Ino(ino("/shared")))));
        let names = names.remove(0);
        (
            names.paths.into_iter().map(|path| String::from_utf8(path).unwrap()).collect::<Vec<_>>(),
            names.label,
        )
    };
    assert_eq!(ask("/files/far"), (vec!["/files/far".to_owned()], None));
    assert_eq!(ask("/shared/stairs/7"), (vec![format!("{}/7", ino("/shared/stairs"))], None));
    assert_eq!(ask("/shared/hot"), (vec![], Some(Label::Unreachable)));
}

#[test]
fn parent_pointers_lead_past_a_ruined_block_of_entries() {
    let (copy, truth) = (image("parent").scratch(), image("parent").truth());
    let block = truth.extents("/dirs/25")[0];
    copy.flip(truth.info.block_offset(block.ag.unwrap(), block.start as u32) + 300);
    let file = truth.files.iter().find(|file| file.path.starts_with(b"/dirs/25/")).unwrap();
    assert_eq!(names_of(&Filesystem::open(&copy).unwrap(), [file.ino])[0].paths, [&file.path[..]]);
}
