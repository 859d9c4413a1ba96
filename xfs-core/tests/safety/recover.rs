//! Files written out from reverse mappings, against the digests that the kernel gave.

use std::ops::ControlFlow;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use xfs_core::{
    Caveats, ErrorKind, Filesystem, Fork, IfExists, Ino, Monitor, OpenOptions, Recovered, Result, WarningKind,
};
use xfs_testkit::{Scratch, TempDir, crc_offset, image, sha256, temp_dir, xfs_db_field};

use crate::faulty::{Fault, Faulty, faults_for};

struct Out(TempDir);

impl Out {
    fn new() -> Self {
        Self(temp_dir())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("out")
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(self.path()).unwrap()
    }

    fn is_absent(&self) -> bool {
        std::fs::read_dir(self.0.path()).unwrap().next().is_none()
    }

    fn recover(&self, fs: &Filesystem, ino: u64, fork: Fork) -> Result<(Recovered, Caveats)> {
        Ok(fs.recover(Ino(ino), fork, self.path(), IfExists::Replace, &mut Monitor::none())?.into_parts())
    }

    fn recover_data(&self, image: impl AsRef<Path>, ino: u64) -> Result<(Recovered, Caveats)> {
        self.recover(&Filesystem::open(image)?, ino, Fork::Data)
    }
}

#[test]
fn without_its_extent_tree_a_file_comes_out_exactly() {
    let (truth, damaged, out) = (image("rmap-1k").truth(), image("rmap-1k").scratch(), Out::new());
    for block in truth.trees.rmap.iter().flatten().filter(|record| record.bmbt) {
        damaged.write(truth.info.block_offset(block.ag, block.start), &vec![0; 1024 * block.len as usize]);
    }
    let fs = Filesystem::open(&damaged).unwrap();
    assert!(fs.resolve("/files/extents-2500").unwrap().read_at(&mut [0], 0).is_err());

    let names = ["extents-2500", "odd-size", "hole-at-end", "preallocated", "empty", "far"];
    let paths = names
        .map(|name| format!("/files/{name}"))
        .into_iter()
        .chain(["/shared/hot".into(), "/backups/gen007".into()]);
    for file in paths.map(|path| truth.file(path)) {
        let (recovered, caveats) = out.recover(&fs, file.ino, Fork::Data).unwrap();
        assert!(
            recovered.size_exact && caveats.gaps().is_empty() && caveats.warnings().is_empty(),
            "{file:?}"
        );

        let (written, hashed) = (std::fs::File::open(out.path()).unwrap(), file.hashed_range());
        let mut bytes = vec![0; (hashed.end - hashed.start) as usize];
        written.read_exact_at(&mut bytes, hashed.start).unwrap();
        let metadata = written.metadata().unwrap();
        assert_eq!((metadata.len(), Some(sha256(bytes))), (file.size, file.sha256.clone()));
        assert!(metadata.blocks() * 512 < 16 << 20, "{file:?} is not sparse");
    }
}

#[test]
fn without_its_inode_a_file_is_padded_to_a_block_and_says_so() {
    let (truth, damaged, out) = (image("demo").truth(), image("demo").scratch(), Out::new());
    let file = truth.file("/docs/readme.txt");
    damaged.write(truth.info.inode_offset(file.ino), &[0; 512]);

    let (recovered, caveats) = out.recover_data(&damaged, file.ino).unwrap();
    assert_eq!((recovered.size, recovered.size_exact, caveats.gap_count()), (4096, false, 0));
    assert_eq!(caveats.warnings()[0].kind(), WarningKind::UnknownSize);
    assert_eq!(Some(sha256(&out.bytes()[..file.size as usize])), file.sha256);
}

#[test]
fn an_attribute_fork_comes_out_as_its_blocks() {
    let (source, out) = (image("sector-4k"), Out::new());
    let (truth, copy) = (source.truth(), source.scratch());
    let ino = truth.file("/attrs/remote").ino;
    let mut expected = Vec::new();
    for extent in &truth.forks[&ino].attr {
        expected.resize(extent.offset as usize * 4096, 0);
        expected.extend(copy.read(
            truth.info.block_offset(extent.ag.unwrap(), extent.start as u32),
            extent.len as usize * 4096,
        ));
    }
    copy.flip(truth.info.inode_offset(ino));
    out.recover(&Filesystem::open(&copy).unwrap(), ino, Fork::Attr).unwrap();
    assert!(out.bytes() == expected);
}

/// The demo image, with `change` made to the owner and offset of the last mapping of `ino` in AG 1.
fn with_changed_mapping(ino: u64, change: impl Fn(&mut u64, &mut u64)) -> Scratch {
    let (truth, damaged) = (image("demo").truth(), image("demo").scratch());
    let records: Vec<_> = truth.trees.rmap.iter().flatten().filter(|record| record.ag == 1).collect();
    let index = records.iter().rposition(|record| record.owner == ino as i64).unwrap();
    let (mut owner, mut offset) = (ino, records[index].offset);
    change(&mut owner, &mut offset);
    // The root is the only block.
    let root = xfs_db_field(&damaged, &["agf 1"], "rmaproot") as u32;
    damaged.patch(truth.info.block_offset(1, root), 4096, crc_offset::SHORT_BTREE, |block| {
        block[56 + 24 * index + 8..][..16]
            .copy_from_slice(&[owner.to_be_bytes(), offset.to_be_bytes()].concat());
    });
    damaged
}

#[test]
fn mappings_that_are_lost_contested_or_beyond_any_file_are_gaps() {
    if !xfs_testkit::requires(&[xfs_testkit::Need::Tool("xfs_db")]) {
        return;
    }
    let (ino, out) = (image("demo").truth().file("/backups/wednesday.img").ino, Out::new());
    let gap = |change: fn(&mut u64, &mut u64)| {
        out.recover_data(with_changed_mapping(ino, change), ino).unwrap().1.gaps()[0].to_string()
    };
    assert!(gap(|owner, _| *owner += 1).contains("number of mapped blocks"));
    assert!(gap(|_, offset| *offset = 0).contains("block at file offset 0: expected one, found both"));
    assert!(gap(|_, offset| *offset = 1 << 53).contains("end of a mapping in its file"));
}

#[test]
fn a_bad_sector_costs_512_bytes_with_or_without_rmap() {
    for (source, path) in [(image("demo"), "/backups/monday.img"), (image("normap"), "/files/odd-size")] {
        let (truth, out) = (source.truth(), Out::new());
        let (file, extent) = (truth.file(path), truth.extents(path)[0]);
        out.recover_data(source.path(), file.ino).unwrap();
        let mut expected = out.bytes();
        assert_eq!(Some(sha256(&expected)), file.sha256);
        expected[1024..1536].fill(0);

        let bad = truth.info.block_offset(extent.ag.unwrap(), extent.start as u32) + 1024;
        let fs =
            OpenOptions::new().open_device(Faulty::new(source.path(), Fault::Bytes(bad..bad + 512))).unwrap();
        let (recovered, caveats) = out.recover(&fs, file.ino, Fork::Data).unwrap();
        assert_eq!((recovered.unreadable, recovered.copied, caveats.gap_count()), (512, file.size - 512, 1));
        assert!(caveats.gaps()[0].to_string().contains("its bytes 1024-1535"), "{caveats:?}");
        assert!(out.bytes() == expected);

        let mut bytes = vec![1; file.size as usize];
        let salvaged = fs.resolve(path).unwrap().salvage_at(&mut bytes, 100).unwrap();
        assert!(bytes[..salvaged.len] == expected[100..]);
        assert!(salvaged.lost.iter().map(|loss| loss.bytes.clone()).eq(std::iter::once(1024..1536)));
    }
}

#[test]
fn a_sound_inode_stands_in_for_an_rmap_tree_that_is_lost() {
    let (demo, out) = (image("demo"), Out::new());
    let (damaged, file) = (demo.scratch(), demo.truth().file("/backups/wednesday.img"));
    (0..demo.truth().info.ag_count).for_each(|ag| damaged.flip(demo.truth().info.header_offset(ag, 1)));
    assert_eq!(out.recover_data(&damaged, file.ino).unwrap().1.gap_count(), 0);
    assert_eq!(Some(sha256(out.bytes())), file.sha256);
}

#[test]
fn a_read_error_at_each_read_is_never_hidden() {
    let (demo, file) = (image("demo"), image("demo").truth().file("/docs/report.txt"));
    let attempt = |fault: Fault| {
        let (device, out) = (Faulty::new(demo.path(), fault.clone()), Out::new());
        let fs = OpenOptions::new().threads(1).open_device(device.clone());
        match fs.and_then(|fs| out.recover(&fs, file.ino, Fork::Data)) {
            Err(_) => assert!(out.is_absent(), "{fault:?}"),
            Ok((_, caveats)) if caveats.gap_count() > 0 => {}
            Ok((recovered, _)) => {
                assert!(!recovered.size_exact || out.bytes().len() as u64 == file.size, "{fault:?}");
                assert_eq!(Some(sha256(&out.bytes()[..file.size as usize])), file.sha256, "{fault:?}");
            }
        }
        device.reads()
    };
    faults_for(&attempt(Fault::None)).into_iter().for_each(|fault| drop(attempt(fault)));
}

#[test]
fn a_refusal_or_a_cancellation_leaves_nothing() {
    let (demo, out) = (image("demo"), Out::new());
    let fs = Filesystem::open(demo.path()).unwrap();
    let ino = demo.truth().file("/backups/monday.img").ino;
    let refusal = |ino: u64, fork: Fork| out.recover(&fs, ino, fork).unwrap_err().kind();
    assert_eq!(refusal(ino, Fork::Attr), ErrorKind::NotFound);
    assert_eq!(refusal(ino + 40, Fork::Data), ErrorKind::NotFound);
    assert_eq!(refusal(demo.truth().file("/docs").ino, Fork::Data), ErrorKind::InvalidInput);
    assert_eq!(out.recover_data(image("parent-v2").path(), ino).unwrap_err().kind(), ErrorKind::NoData);

    let mut halfway = Monitor::new(|progress| match progress.done < 4 << 20 {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    });
    let cancelled = fs.recover(Ino(ino), Fork::Data, out.path(), IfExists::Fail, &mut halfway);
    assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(out.is_absent());
}
