//! AG headers, and the nodes and leaves of every B+tree.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::{Family, Sites};

static SITES: LazyLock<Sites> = LazyLock::new(|| Sites::new(Family::Trees, "trees"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SITES), |input: &[u8]| SITES.run(input));
