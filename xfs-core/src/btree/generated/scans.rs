//! Scans with threads reading ahead, when a block fails or the scan is given up.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::records;
use super::sandbox::{geometry, plant};
use crate::btree::{Blueprint, Tree, Volume, Walk};
use crate::device::Device;
use crate::trees::free_space::{Bno, FreeExtent};

/// Calls `fault` instead of reading the byte at `offset`.
struct Faulty {
    sound: Arc<dyn Device>,
    offset: u64,
    fault: fn() -> io::Result<()>,
}

impl Device for Faulty {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if (offset..offset + buffer.len() as u64).contains(&self.offset) {
            return (self.fault)();
        }
        self.sound.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.sound.size()
    }
}

/// For some leaves of a tree of 20 subtrees: the tree with `fault` in that leaf, and the records before it.
fn with_faulty_leaves(fault: fn() -> io::Result<()>, test: impl Fn(&Tree<Bno>, &[FreeExtent])) {
    const PER_LEAF: usize = 10;
    let (rng, geometry) = (&mut xfs_testkit::rng("faults"), geometry(5, 10));
    let records = records::free_extents(rng, 200 * PER_LEAF, &geometry);
    let sound = plant::<Bno>(&records, &Blueprint(vec![200, 20, 1]), &geometry, 0, rng);
    let mut walk = Walk::below(&sound.volume, sound.home, sound.root.to_entries());
    let blocks = std::iter::from_fn(|| walk.next_step()?.unwrap().block);
    for (index, leaf) in blocks.filter(|block| block.level == 0).enumerate().step_by(11) {
        let offset = geometry.byte_of(leaf.ag, leaf.block);
        let device = Faulty { sound: Arc::clone(&sound.volume.device), offset, fault };
        let volume = Arc::new(Volume::new(Arc::new(device), geometry.clone(), 1 + index % 4, 0));
        test(&Tree::with_root(&volume, sound.home, sound.root.to_entries()), &records[..index * PER_LEAF]);
    }
}

#[test]
fn a_failure_comes_after_all_the_records_before_it() {
    with_faulty_leaves(
        || Err(io::ErrorKind::Other.into()),
        |tree, before| {
            let mut found: Vec<_> = tree.scan().collect();
            assert!(found.pop().unwrap().is_err());
            assert!(found.into_iter().map(Result::unwrap).eq(before.iter().copied()));
        },
    );
}

#[test]
fn a_scan_that_is_dropped_leaves_no_thread_behind() {
    with_faulty_leaves(
        || Err(io::ErrorKind::Other.into()),
        |tree, before| {
            let holders = Arc::strong_count(&tree.volume);
            assert!(tree.scan().take(before.len() / 2).all(|record| record.is_ok()));
            assert_eq!(Arc::strong_count(&tree.volume), holders);
        },
    );
}

#[test]
fn a_scan_that_has_ended_keeps_no_thread() {
    let (rng, geometry) = (&mut xfs_testkit::rng("end"), geometry(5, 10));
    let records = records::free_extents(rng, 400, &geometry);
    let tree = plant::<Bno>(&records, &Blueprint(vec![200, 20, 1]), &geometry, 0, rng);
    let mut scan = tree.scan();
    assert!(Arc::strong_count(&tree.volume) > 1, "the helpers hold the volume");
    assert_eq!(scan.by_ref().count(), records.len());
    assert_eq!(Arc::strong_count(&tree.volume), 1);
}

#[test]
fn a_panic_of_the_device_reaches_the_caller() {
    with_faulty_leaves(
        || std::panic::resume_unwind(Box::new("the device")),
        |tree, _| {
            let panic = catch_unwind(AssertUnwindSafe(|| tree.scan().count())).unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&"the device"));
        },
    );
}
