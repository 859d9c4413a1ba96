//! A destroyed primary superblock, and the external log.

use std::fs::File;

use xfs_core::{AgNumber, ErrorKind, Filesystem, Ino, Label, LogState, Monitor, OpenOptions, WarningKind};
use xfs_testkit::{Need, crc_offset, image, images, mkfs, requires, xfs_db_field};

use crate::common::{MIB, assert_is, assert_refused, warnings};

#[test]
fn a_secondary_stands_in_on_every_image() {
    for image in images().filter(|image| image.truth().info.ag_count > 1) {
        let (copy, options) = (image.scratch(), OpenOptions::new().no_replay(true));
        copy.write(0, &[0; 512]);
        let fs = options.open(&copy).unwrap_or_else(|error| panic!("{image}: {error}"));
        assert_eq!(warnings(&fs)[0], WarningKind::SecondarySuperblock);
        assert_ne!(fs.origin().superblock_ag, AgNumber(0));
        assert_is(&fs, image);
        // With the other headers gone too, it takes a search.
        copy.write(0, &vec![0xa5; 4 * image.truth().info.sector_size as usize]);
        assert_is(&options.open(&copy).unwrap(), image);
    }
}

#[test]
fn a_bad_checksum_is_named_in_the_warning_or_else_the_error() {
    let (copy, info) = (image("demo").scratch(), &image("demo").truth().info);
    for ag in 0..info.ag_count - 1 {
        copy.flip(info.header_offset(ag, 0) + 110);
        let fs = Filesystem::open(&copy).unwrap();
        assert!(fs.warnings()[0].to_string().starts_with("superblock: checksum"));
        assert_is(&fs, image("demo"));
    }
    copy.flip(info.header_offset(info.ag_count - 1, 0) + 110);
    assert_refused(Filesystem::open(&copy), ErrorKind::Checksum, &["superblock"]);
}

#[test]
fn an_unknown_feature_is_not_got_round() {
    let copy = image("demo").scratch();
    copy.patch(0, 512, crc_offset::SUPERBLOCK, |superblock| superblock[216] |= 0x40);
    assert_refused(Filesystem::open(&copy), ErrorKind::Unsupported, &[]);
}

#[test]
fn a_secondary_from_before_growing_gives_way_to_a_newer_one() {
    let (copy, info) = (image("demo").scratch(), &image("demo").truth().info);
    copy.write(0, &[0; 512]);
    copy.patch(info.header_offset(1, 0), 512, crc_offset::SUPERBLOCK, |superblock| {
        superblock[8..16].copy_from_slice(&(3 * u64::from(info.ag_blocks)).to_be_bytes());
        superblock[88..92].copy_from_slice(&3u32.to_be_bytes());
    });
    assert_is(&Filesystem::open(&copy).unwrap(), image("demo"));
}

#[test]
fn the_inodes_that_only_the_primary_names_are_worked_out() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    let made = mkfs(512 * MIB, "-d agcount=16");
    let [root, bitmap] = ["rootino", "rbmino"].map(|field| Ino(xfs_db_field(&made, &["sb 0"], field)));
    made.write(0, &[0; 512]);
    let fs = Filesystem::open(&made).unwrap();
    assert_eq!(fs.root().unwrap().ino(), root);
    let names = fs.names([bitmap], &mut Monitor::none()).unwrap().complete().unwrap();
    assert_eq!(names[0].label, Some(Label::RealtimeBitmap));
}

#[test]
fn the_search_goes_past_a_stranger_to_where_no_guess_leads() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    let made = mkfs(300 * MIB, "-d agsize=90m");
    made.embed(2 * MIB, image("demo").path());
    made.write(0, &[0; 2048]);
    let fs = Filesystem::open(&made).unwrap();
    assert_eq!(fs.geometry().blocks * u64::from(fs.geometry().block_size), 300 * MIB);
}

#[test]
fn an_external_log_is_read_if_it_is_given_and_is_the_right_one() {
    let (image, options) = (image("external-log"), OpenOptions::new);
    assert_eq!(options().open(image.path()).unwrap().log_state(), LogState::Unknown);
    let with_log = |path| options().logdev(File::open(path).unwrap()).open(image.path()).unwrap();
    assert_eq!(with_log(image.logdev().unwrap()).log_state(), LogState::Clean);
    let wrong = with_log(image.path());
    assert_eq!((wrong.log_state(), warnings(&wrong)), (LogState::Unknown, vec![WarningKind::UnreadableLog]));
}
