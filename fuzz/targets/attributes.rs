//! Attributes in the inode, their leaves and nodes, and remote values.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::{Family, Sites};

static SITES: LazyLock<Sites> = LazyLock::new(|| Sites::new(Family::Attributes, "attributes"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SITES), |input: &[u8]| SITES.run(input));
