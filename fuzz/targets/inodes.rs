//! Inodes of each type and fork format, and symlink blocks.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::{Family, Sites};

static SITES: LazyLock<Sites> = LazyLock::new(|| Sites::new(Family::Inodes, "inodes"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SITES), |input: &[u8]| SITES.run(input));
