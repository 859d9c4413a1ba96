//! Scans with threads reading ahead, when a block fails or the scan is given up.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::records;
use super::sandbox::{geometry, plant};
use crate::btree::{Blueprint, Tree, Volume, Walk};
use crate::device::Device;
use crate::trees::free_space::{Bno, FreeExtent};

/// Gets the bytes of a leaf, which has no checksum, and may spoil them.
type Fault = fn(&mut [u8]) -> io::Result<()>;

const UNREADABLE: Fault = |_| Err(io::ErrorKind::Other.into());
const SPOILT_AFTER_SOME_RECORDS: Fault = |leaf| {
    leaf[64..72].fill(0);
    Ok(())
};

struct Faulty {
    sound: Arc<dyn Device>,
    offset: u64,
    fault: Fault,
}

impl Device for Faulty {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.sound.read_exact_at(buffer, offset)?;
        match self.offset.checked_sub(offset).filter(|&start| start < buffer.len() as u64) {
            Some(start) => (self.fault)(&mut buffer[start as usize..]),
            None => Ok(()),
        }
    }

    fn size(&self) -> io::Result<u64> {
        self.sound.size()
    }
}

/// For some leaves of a tree of 20 subtrees: the tree with `fault` in that leaf, and the records before it.
fn with_faulty_leaves(fault: Fault, test: impl Fn(&Tree<Bno>, &[FreeExtent])) {
    const PER_LEAF: usize = 10;
    let (rng, geometry) = (&mut xfs_testkit::rng("faults"), geometry(4, 10));
    let records = records::free_extents(rng, 200 * PER_LEAF, &geometry);
    let sound = plant::<Bno>(&records, &Blueprint(vec![200, 20, 1]), &geometry, 0, rng);
    let mut walk = Walk::below(&sound.volume, sound.tree_owner, sound.root_entries());
    let blocks = std::iter::from_fn(|| walk.next_step()?.unwrap().block);
    for (index, leaf) in blocks.filter(|block| block.level == 0).enumerate().step_by(11) {
        let offset = geometry.byte_of(leaf.ag, leaf.block);
        let device = Faulty { sound: Arc::clone(&sound.volume.device), offset, fault };
        let volume = Arc::new(Volume::new(Arc::new(device), geometry.clone(), 1 + index % 4, 0));
        test(&Tree::with_root(&volume, sound.tree_owner, sound.root_entries()), &records[..index * PER_LEAF]);
    }
}

#[test]
fn a_failure_comes_after_the_records_of_the_blocks_before_it() {
    for fault in [UNREADABLE, SPOILT_AFTER_SOME_RECORDS] {
        with_faulty_leaves(fault, |tree, before| {
            let mut found: Vec<_> = tree.scan().collect();
            assert!(found.pop().unwrap().is_err());
            assert!(found.into_iter().map(Result::unwrap).eq(before.iter().copied()));
        });
    }
}

#[test]
fn a_scan_that_is_dropped_leaves_no_thread_behind() {
    with_faulty_leaves(UNREADABLE, |tree, before| {
        let holders = Arc::strong_count(&tree.volume);
        assert!(tree.scan().take(before.len() / 2).all(|record| record.is_ok()));
        assert_eq!(Arc::strong_count(&tree.volume), holders);
    });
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
        |_| std::panic::resume_unwind(Box::new("the device")),
        |tree, _| {
            let panic = catch_unwind(AssertUnwindSafe(|| tree.scan().count())).unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&"the device"));
        },
    );
}
