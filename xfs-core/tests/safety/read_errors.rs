//! A read error at each read in turn gives an error or a partial answer, never a wrong one.

use std::collections::HashSet;
use std::fs::File;

use xfs_core::{ErrorKind, Filesystem, Ino, OpenOptions};
use xfs_testkit::{Image, Need, Scratch, crc_offset, image, requires, rng, sfdisk};

use crate::faulty::{Fault, Faulty, faults_for};
use crate::operations::{self, OPERATIONS, Operation, Transcript};

/// Opens the image and runs an operation. With one thread, its reads come in the same order each time.
struct Trial<'a> {
    image: &'a Image,
    no_rmap: bool,
    name: &'a str,
    run: &'a dyn Fn(&Filesystem, &mut Transcript),
    rows_stand_alone: bool,
}

impl<'a> Trial<'a> {
    fn of(operation: &'a Operation, image: &'a Image, no_rmap: bool) -> Self {
        let Operation { name, run, rows_stand_alone } = operation;
        Self { image, no_rmap, name, run, rows_stand_alone: *rows_stand_alone }
    }

    fn under(&self, fault: Fault) -> (Transcript, Vec<Fault>) {
        let mut options = OpenOptions::new().threads(1).no_rmap(self.no_rmap);
        if let Some(path) = self.image.rtdev() {
            options = options.rtdev(File::open(path).unwrap());
        }
        if let Some(path) = self.image.logdev() {
            options = options.logdev(File::open(path).unwrap());
        }
        let device = Faulty::new(self.image.path(), fault);
        let mut said = Transcript { rows: Some(Vec::new()), ..Transcript::default() };
        if let Some(fs) = said.ok(options.open_device(device.clone())) {
            (self.run)(&fs, &mut said);
        }
        (said, faults_for(&device.reads()))
    }

    /// Tries at most `limit` of the faults, and returns how many of them showed in the answer.
    fn assert_never_wrong(&self, limit: usize) -> usize {
        let (healthy, mut faults) = self.under(Fault::None);
        let true_rows: HashSet<&String> = healthy.rows.iter().flatten().collect();
        let usual_errors: HashSet<String> = healthy.errors.iter().map(ToString::to_string).collect();
        rng(self.name).shuffle(&mut faults);
        faults.truncate(limit);

        let shows = |fault: &Fault| {
            let (said, _) = self.under(fault.clone());
            let what = format!("{} of {} (no_rmap: {}) with {fault:?}", self.name, self.image, self.no_rmap);
            let is_partial =
                said.qualified || said.errors.iter().any(|error| !usual_errors.contains(&error.to_string()));
            if self.rows_stand_alone || !is_partial {
                let wrong = said.rows.iter().flatten().find(|row| !true_rows.contains(row));
                assert_eq!(wrong, None, "a wrong row from {what}");
            }
            assert!(is_partial || said.rows == healthy.rows, "rows are silently missing from {what}");
            is_partial
        };
        faults.iter().filter(|fault| shows(fault)).count()
    }
}

fn assert_no_operation_is_wrong(image: &Image, limit: usize) {
    let mut shown = 0;
    for no_rmap in [false, true].into_iter().take(1 + usize::from(image.truth().trees.rmap.is_some())) {
        for operation in OPERATIONS {
            shown += Trial::of(operation, image, no_rmap).assert_never_wrong(limit);
        }
    }
    assert!(shown > OPERATIONS.len(), "only {shown} faults had any effect on {image}");
}

#[test]
fn every_read_of_a_small_filesystem() {
    assert_no_operation_is_wrong(image("demo"), usize::MAX);
}

#[test]
fn every_read_of_a_small_v4_filesystem() {
    assert_no_operation_is_wrong(image("v1-inodes"), usize::MAX);
}

#[test]
fn some_reads_of_larger_filesystems() {
    assert_no_operation_is_wrong(image("sector-4k"), 40);
    assert_no_operation_is_wrong(image("parent"), 4);
}

#[test]
fn every_read_of_deep_forks() {
    for path in ["/dirs/2500", "/files/extents-2500", "/attrs/node", "/attrs/largest", "/links/longest"] {
        let run = |fs: &Filesystem, said: &mut Transcript| {
            said.ok(fs.resolve(path)).iter().for_each(|inode| operations::inode(inode, said));
        };
        let trial =
            Trial { image: image("rmap-1k"), no_rmap: false, name: path, run: &run, rows_stand_alone: true };
        assert!(trial.assert_never_wrong(usize::MAX) > 2, "{path}");
    }
}

#[test]
fn a_deleted_inode_does_not_come_back_when_the_inode_tree_is_unreadable() {
    let (truth, stale) = (image("demo").truth(), image("demo").scratch());
    let (file, free) = (truth.file("/latest").ino, truth.file("/latest").ino + 40);
    stale.patch(truth.info.inode_offset(free), 512, crc_offset::INODE, |bytes| {
        bytes.copy_from_slice(&stale.read(truth.info.inode_offset(file), 512));
        bytes[152..160].copy_from_slice(&free.to_be_bytes());
    });
    let agi = truth.info.header_offset(0, 2);
    for (fault, kind) in [(Fault::None, ErrorKind::NotFound), (Fault::Bytes(agi..agi + 512), ErrorKind::Io)] {
        let fs = OpenOptions::new().open_device(Faulty::new(&stale, fault)).unwrap();
        assert_eq!(fs.inode(Ino(free)).unwrap_err().kind(), kind);
        assert!(fs.resolve("/latest").is_ok());
    }
}

#[test]
fn an_unreadable_partition_is_not_passed_over_in_silence() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    let disk = Scratch::blank(70 << 20);
    let starts: Vec<u64> =
        sfdisk(&disk, &["label: dos", ",32M", ",32M"]).iter().map(|sector| sector * 512).collect();
    starts.iter().for_each(|&start| disk.embed(start, image("v1-inodes").path()));
    let fault = Fault::Bytes(starts[0]..starts[0] + (1 << 20));
    let fs = OpenOptions::new().open_device(Faulty::new(&disk, fault)).unwrap();
    assert_eq!(fs.origin().partition, Some(2));
    assert!(fs.warnings()[0].to_string().starts_with("partition 1 may hold XFS too"));
}
