//! What a mount does to realtime space after a crash.

use xfs_core::{OpenOptions, Owner};
use xfs_testkit::image;

use crate::recorded;
use crate::support::{all, open_with};

#[test]
fn staged_blocks_are_freed() {
    let (fs, rt) = (open_with(image("rt-crashed"), OpenOptions::new()), recorded("rt-crashed"));
    assert_eq!((fs.replayed(), fs.warnings()), (true, vec![]));
    for (number, group) in (0..).zip(fs.rt_groups()) {
        assert!(all(group.rmap().unwrap().scan()).iter().all(|record| record.owner() != Owner::Cow));
        let shared = rt.refcount.iter().flatten().filter(|record| record.ag == number && !record.cow);
        let found =
            all(group.refcount().unwrap().scan()).into_iter().map(|it| (it.start.0, it.len, it.refcount));
        assert_eq!(Vec::from_iter(found), Vec::from_iter(shared.map(|it| (it.start, it.len, it.refcount))));
    }
}
