//! The value of an ACL, on its way to Linux's form.

#![no_main]

use std::sync::LazyLock;

use xfs_core::Xattr;
use xfs_fuzz::{options, seed, unpack};

/// Only the library makes attributes, so this one is changed into an ACL.
static MODEL: LazyLock<Xattr> = LazyLock::new(|| {
    let entry = |tag: u32| [&tag.to_be_bytes()[..], &[0, 0, 0, 77, 0, 6, 0, 0]].concat();
    seed("acl", [[vec![0, 0, 0, 5], [0x01, 0x02, 0x04, 0x10, 0x20].map(entry).concat()].concat()]);
    let fs = options().open_device(unpack("demo.img")).unwrap();
    let mut xattr = fs.resolve("/docs/report.txt").unwrap().xattrs().unwrap().next().unwrap().unwrap();
    xattr.name = b"trusted.SGI_ACL_FILE".to_vec();
    xattr
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&MODEL), |input: &[u8]| {
    let mut stored = MODEL.clone();
    stored.value = input.to_vec();
    if let Ok(posix) = stored.to_posix_acl() {
        assert_eq!(posix.unwrap().value.len(), 4 + (input.len() - 4) / 12 * 8);
    }
});
