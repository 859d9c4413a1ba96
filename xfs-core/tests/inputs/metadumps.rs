//! Metadumps, read in place.

use xfs_core::{ErrorKind, Filesystem, Ino, LogState, Mapping, Monitor, OpenOptions, WarningKind};
use xfs_testkit::{Image, Need, Scratch, image, metadumps, requires, run, tool};

use crate::common::{assert_is, assert_refused, warnings};

fn dump(image: &Image, options: &[&str]) -> Option<Scratch> {
    requires(&[Need::Tool("xfs_metadump")]).then(|| {
        let dump = Scratch::blank(0);
        run(tool("xfs_metadump").arg("-f").args(options).arg(image.path()).arg(dump.path()));
        dump
    })
}

fn all_owners(fs: &Filesystem) -> Vec<Mapping> {
    fs.owners(fs.block_set().add_data_device(), &mut Monitor::none()).unwrap().complete().unwrap()
}

/// A version 2 dump of the given extents: a device's number, a byte on it, and contents.
fn version_2(flags: u32, extents: &[(u64, u64, &[u8])]) -> Vec<u8> {
    let mut dump = [*b"XMD2", 2u32.to_be_bytes(), flags.to_be_bytes(), [0; 4], [0; 4], [0; 4]].concat();
    for (device, byte, contents) in extents {
        dump.extend(((device << 54) | (byte / 512)).to_be_bytes());
        dump.extend((contents.len() as u32 / 512).to_be_bytes());
        dump.extend(*contents);
    }
    dump
}

#[test]
fn recorded_dumps_of_both_versions() {
    for dump in metadumps() {
        let fs = Filesystem::open(dump.path()).unwrap();
        assert!(fs.origin().metadump && !fs.origin().obfuscated);
        assert_eq!(warnings(&fs), [], "{dump}");
        assert_is(&fs, dump);
    }
}

#[test]
fn a_dump_answers_as_its_filesystem_does() {
    for image in ["demo", "v1-inodes", "sector-4k"].map(image) {
        let Some(dump) = dump(image, &["-o"]) else { return };
        let fs = Filesystem::open(&dump).unwrap();
        assert_is(&fs, image);
        assert_eq!(all_owners(&fs), all_owners(&Filesystem::open(image.path()).unwrap()));
    }
}

#[test]
fn obfuscation_and_a_dirty_log_are_announced() {
    let Some(dump) = dump(image("crashed"), &[]) else { return };
    let fs = OpenOptions::new().no_replay(true).open(&dump).unwrap();
    assert!(fs.origin().obfuscated);
    assert_eq!(warnings(&fs), [WarningKind::Obfuscated, WarningKind::DirtyLog]);
}

#[test]
fn contents_are_refused_even_where_they_would_be_a_hole() {
    let Some(dump) = dump(image("demo"), &["-o"]) else { return };
    let fs = Filesystem::open(&dump).unwrap();
    let file = fs.inode(Ino(image("demo").truth().file("/vms/scratch.img").ino)).unwrap();
    for offset in [0, 4 << 20] {
        assert_refused(file.read_at(&mut [0; 512], offset), ErrorKind::NoData, &["metadump holds no data"]);
    }
}

#[test]
fn a_cut_or_damaged_dump_is_refused() {
    let Some(dump) = dump(image("demo"), &["-o"]) else { return };
    let (v1, v2) = (std::fs::read(&dump).unwrap(), version_2(0, &[(0, 0, &[1; 1024])]));
    let open = |bytes: &[u8]| OpenOptions::new().open_bytes(bytes.to_vec());
    for cut in [&v1[..4], &v1[..600], &v1[..32768], &v1[..v1.len() - 1], &v2[..10], &v2[..30], &v2[..600]] {
        assert_refused(open(cut), ErrorKind::Io, &["metadump", &format!("truncated at byte {}", cut.len())]);
    }
    let cases = [
        (&v1, 32768, ErrorKind::Damaged, "index at byte 32768"),
        (&v1, 5, ErrorKind::Damaged, "sectors in a batch"),
        (&v1, 8, ErrorKind::Damaged, "sector address"),
        (&v2, 15, ErrorKind::Unsupported, "incompatible flags 0xfe"),
        (&v2, 24, ErrorKind::Damaged, "device"),
        (&v2, 32, ErrorKind::Io, "truncated"),
    ];
    for (dump, byte, kind, word) in cases {
        let mut damaged = dump.clone();
        damaged[byte] = 0xff;
        assert_refused(open(&damaged), kind, &[word]);
    }
}

#[test]
fn version_2_carries_an_external_log_and_later_extents_win() {
    let image = image("external-log");
    let (superblock, log) = (image.scratch().read(0, 4096), std::fs::read(image.logdev().unwrap()).unwrap());
    let extents = [(0, 0, &[7; 8192][..]), (0, 0, &superblock), (1, 0, &log), (2, 0, &[9; 512])];
    let open =
        |flags, count: usize| OpenOptions::new().open_bytes(version_2(flags, &extents[..count])).unwrap();
    assert_eq!(open(0x8, 4).log_state(), LogState::Clean);
    assert_eq!(open(0, 2).log_state(), LogState::Unknown);
    assert_eq!(warnings(&open(0x1 | 0x4, 2)), [WarningKind::Obfuscated, WarningKind::DirtyLog]);
}
