//! Partly rescued images: every answer that can be given, and no wrong one.

use std::ops::Range;

use xfs_core::{ErrorKind, Filesystem, Hit, HitKind, Ino, LogState, OpenOptions, Owner, WarningKind};
use xfs_testkit::{Image, Scratch, image, rng};

use crate::common::{assert_is, assert_refused, first_byte, hits, warnings};

/// A copy of `image` with `filler` in the `lost` bytes, opened with the knowledge of that.
fn rescued(image: &Image, lost: &[Range<u64>], filler: u8) -> (Filesystem, Scratch) {
    let copy = image.scratch();
    lost.iter().for_each(|range| copy.write(range.start, &vec![filler; (range.end - range.start) as usize]));
    (OpenOptions::new().unreadable(lost.iter().cloned().collect()).open(&copy).unwrap(), copy)
}

#[test]
fn lost_contents_are_an_error_and_not_what_fills_them() {
    let (image, path) = (image("demo"), "/copies/photo.raw");
    let start = first_byte(image, path);
    for filler in [0, 0xa5] {
        let (fs, _copy) = rescued(image, &[start + 512..start + 1024], filler);
        let file = fs.inode(Ino(image.truth().file(path).ino)).unwrap();
        let words = format!("bytes {}-{} of the image were not rescued", start + 512, start + 1023);
        assert_refused(file.read_at(&mut [0; 4096], 0), ErrorKind::Io, &[&words]);
        assert_eq!([0, 1024].map(|offset| file.read_at(&mut [0; 512], offset).unwrap()), [512; 2]);
    }
}

#[test]
fn a_lost_inode_is_named_and_takes_no_neighbour_with_it() {
    let (image, truth) = (image("demo"), image("demo").truth());
    let [lost, kept] = ["/backups/tuesday.img", "/backups/monday.img"].map(|path| truth.file(path).ino);
    let (inode, data) = (truth.info.inode_offset(lost), first_byte(image, "/backups/monday.img"));
    let ranges = [inode..inode + 512, data..data + 512];
    let (found, gaps) = hits(&rescued(image, &ranges, 0).0, ranges);
    let has =
        |ino, kind| found.iter().any(|hit| (hit.owner, hit.kind) == (Some(Owner::Inode(Ino(ino))), kind));
    assert!(has(lost, HitKind::Inode) && has(lost, HitKind::Data) && has(kept, HitKind::Data));
    assert!(!has(kept, HitKind::Inode));
    assert!(
        matches!(&gaps[..], [gap] if gap.contains(&format!("inode {lost}")) && gap.contains("not rescued"))
    );
}

#[test]
fn blocks_of_an_owner_that_cannot_be_read_are_unknown_and_not_free() {
    let (image, truth) = (image("normap"), image("normap").truth());
    let alone =
        |file: &&xfs_testkit::truth::File| file.kind == "dir" && !truth.extents(&file.path).is_empty();
    let directory = truth.files.iter().rfind(alone).unwrap();
    let inode = truth.info.inode_offset(directory.ino);
    let block = first_byte(image, std::str::from_utf8(&directory.path).unwrap());
    let (found, gaps) = hits(&rescued(image, &[inode..inode + 512], 0).0, [block..block + 100]);
    assert_eq!(
        found.iter().map(|hit| (hit.kind, hit.offset, hit.len)).collect::<Vec<_>>(),
        [(HitKind::Unknown, block, 100)]
    );
    assert!(
        gaps[0].starts_with(&format!("inode {} ", directory.ino)) && gaps[0].contains("not rescued"),
        "{gaps:?}"
    );
}

#[test]
fn metadata_that_its_checksum_vouches_for_is_used() {
    let everything = || OpenOptions::new().unreadable([0..u64::MAX].into_iter().collect());
    let fs = everything().open(image("demo").path()).unwrap();
    assert_is(&fs, image("demo"));
    assert_eq!((fs.log_state(), warnings(&fs)), (LogState::Unknown, vec![WarningKind::UnreadableLog]));
    // Version 4 has no checksums.
    assert_refused(
        everything().open(image("v1-inodes").path()).unwrap().root(),
        ErrorKind::Io,
        &["not rescued"],
    );
}

#[test]
fn a_lost_first_sector_gives_way_to_a_secondary_superblock() {
    let (fs, _copy) = rescued(image("demo"), &[0..4096], 0);
    assert!(fs.warnings()[0].to_string().contains("not rescued"));
    assert_is(&fs, image("demo"));
}

#[test]
fn random_losses_in_metadata_leave_the_answer_right_or_say_that_it_is_partial() {
    let (mut rng, mut whole, mut partial) = (rng("rescued"), 0, 0);
    for image in ["demo", "v1-inodes", "ordinary"].map(image) {
        let (sound, copy) = (Filesystem::open(image.path()).unwrap(), image.scratch());
        let everything = [0..sound.origin().image_size];
        let (all, _) = hits(&sound, everything.clone());
        let matters = |hit: &&Hit| {
            matches!(hit.kind, HitKind::Metadata | HitKind::ExtentTree | HitKind::Inode)
                && hit.owner != Some(Owner::Log)
        };
        let targets: Vec<_> = all.iter().filter(matters).collect();
        for _ in 0..20 {
            let target = targets[rng.usize(..targets.len())];
            let start = (target.offset + rng.u64(..target.len)) / 512 * 512;
            let lost = start..start + 512 * rng.u64(1..9);
            let saved = copy.read(start, (lost.end - start) as usize);
            copy.write(start, &vec![if rng.bool() { 0 } else { rng.u8(..) }; saved.len()]);
            let fs = OpenOptions::new().unreadable([lost.clone()].into_iter().collect()).open(&copy).unwrap();
            let (found, gaps) = hits(&fs, everything.clone());
            copy.write(start, &saved);

            // Without its inode, a block's owner is known and its meaning is not.
            let is_sure =
                |hit: &&Hit| gaps.is_empty() || !matches!(hit.kind, HitKind::Data | HitKind::Unknown);
            for hit in found.iter().filter(is_sure) {
                let before = &all[all.partition_point(|it| {
                    (it.owner, it.kind, it.offset) <= (hit.owner, hit.kind, hit.offset)
                }) - 1];
                let is_within = (before.owner, before.kind) == (hit.owner, hit.kind)
                    && hit.offset + hit.len <= before.offset + before.len;
                assert!(is_within, "{image}, {lost:?}: {hit:?}");
            }
            assert!(found == all || !gaps.is_empty(), "{image}, {lost:?}");
            *(if gaps.is_empty() { &mut whole } else { &mut partial }) += 1;
        }
    }
    assert!(whole > 0 && partial > 0, "{whole} whole, {partial} partial");
}
