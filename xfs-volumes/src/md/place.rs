//! The answers that every RAID level gives `layout.rs`: where bytes of the array lie, what bytes of a slot hold,
//! or that only the kernel reads this layout.

use std::io;

use crate::problem::unsupported;

/// Where some consecutive bytes of the array lie.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub slot: usize,
    pub offset: u64,
    pub len: u64,
}

/// What some consecutive bytes of a slot are.
pub(super) enum Content {
    /// The array's bytes from this offset.
    Data(u64),
    Parity,
    Unused,
}

/// The error for an array that only the kernel reads. `why` completes "it".
pub(super) fn left_to_the_kernel(why: &str) -> io::Error {
    unsupported(format!(
        "it {why}: run `mdadm --assemble --readonly /dev/md0 DEVICE...` with all its members, then read /dev/md0"
    ))
}
