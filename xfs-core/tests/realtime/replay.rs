//! What a mount does to realtime space after a crash.

use xfs_core::Owner;
use xfs_testkit::image;

use crate::support::all;
use crate::{recorded, replayed};

#[test]
fn staged_blocks_are_freed() {
    let (fs, rt) = (replayed(image("rt-crashed"), image("rt-crashed").path()), recorded("rt-crashed"));
    assert_eq!((fs.replayed(), fs.warnings()), (true, vec![]));
    for (number, group) in (0..).zip(fs.rt_groups()) {
        assert!(all(group.rmap().unwrap().scan()).iter().all(|record| record.owner() != Owner::Cow));
        let shared = rt.refcount.iter().flatten().filter(|record| record.ag == number && !record.cow);
        let found =
            all(group.refcount().unwrap().scan()).into_iter().map(|it| (it.start.0, it.len, it.refcount));
        assert_eq!(Vec::from_iter(found), Vec::from_iter(shared.map(|it| (it.start, it.len, it.refcount))));
    }
}
