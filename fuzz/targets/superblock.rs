//! Primary superblocks, and secondary ones that have to stand in.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::{Family, Sites};

static SITES: LazyLock<Sites> = LazyLock::new(|| Sites::new(Family::Superblocks, "superblock"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SITES), |input: &[u8]| SITES.run(input));
