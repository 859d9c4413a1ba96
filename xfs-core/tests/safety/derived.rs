//! On healthy images, what the mappings give is what is on disk.

use xfs_core::{ErrorKind, Filesystem, Fork, Ino, Monitor, OpenOptions};
use xfs_testkit::{image, images, metadumps, rng, truth};

#[test]
fn refcounts_equal_the_trees() {
    for (image, no_rmap) in images().chain(metadumps()).flat_map(|image| [(image, false), (image, true)]) {
        let fs = OpenOptions::new().no_replay(true).no_rmap(no_rmap).open(image.path()).unwrap();
        let mut derived = Vec::new();
        for ag in fs.geometry().ag_numbers() {
            let records = fs.derive_refcounts(ag, &mut Monitor::none()).unwrap().complete().unwrap();
            derived.extend(records.iter().map(|record| truth::Refcount {
                ag: ag.0,
                start: record.start.0,
                len: record.len,
                refcount: record.refcount,
                cow: record.cow,
            }));
        }
        assert!(
            derived == image.truth().trees.refcount.as_deref().unwrap_or_default(),
            "{image}, no_rmap: {no_rmap}"
        );
    }
}

/// The kernel need not join extents that continue each other.
fn joined(extents: &[truth::Extent]) -> Vec<truth::Extent> {
    let mut extents = extents.to_vec();
    extents.dedup_by(|next, kept| {
        let len = u64::from(kept.len);
        let continues =
            truth::Extent { offset: kept.offset + len, start: kept.start + len, len: next.len, ..*kept }
                == *next;
        kept.len += if continues { next.len } else { 0 };
        continues
    });
    extents
}

#[test]
fn extents_equal_the_forks() {
    for image in images().chain(metadumps()).filter(|image| image.truth().trees.rmap.is_some()) {
        let (fs, mut rng) =
            (OpenOptions::new().no_replay(true).open(image.path()).unwrap(), rng(image.name()));
        let forks = &image.truth().forks;
        for (&ino, forks) in forks
            .iter()
            .filter(|(_, of)| of.data.len() > 1 || !of.attr.is_empty() || rng.usize(..forks.len()) < 20)
        {
            for (fork, recorded) in [(Fork::Data, &forks.data), (Fork::Attr, &forks.attr)] {
                let derived =
                    fs.derive_extents(Ino(ino), fork, &mut Monitor::none()).unwrap().complete().unwrap();
                let derived = derived.iter().map(|extent| truth::Extent {
                    offset: extent.offset.0,
                    ag: extent.start.ag().map(|ag| ag.0),
                    start: extent.start.block(),
                    len: extent.len,
                    unwritten: extent.unwritten,
                });
                assert!(derived.eq(joined(recorded)), "{image}: {fork:?} fork of inode {ino}");
            }
        }
    }
}

#[test]
fn extents_need_rmap_and_an_inode_number() {
    let refusal = |name: &str, ino: u64| {
        let fs = Filesystem::open(image(name).path()).unwrap();
        fs.derive_extents(Ino(ino), Fork::Data, &mut Monitor::none()).unwrap_err().kind()
    };
    assert_eq!(refusal("normap", 131), ErrorKind::Unsupported);
    assert_eq!(refusal("demo", 1 << 40), ErrorKind::NotFound);
    // On disk, this number stands for the log.
    assert_eq!(refusal("demo", -4_i64 as u64), ErrorKind::NotFound);
}
