//! Directories in the inode, and their blocks of entries, hashes and free space.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::{Family, Sites};

static SITES: LazyLock<Sites> = LazyLock::new(|| Sites::new(Family::Directories, "directories"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SITES), |input: &[u8]| SITES.run(input));
