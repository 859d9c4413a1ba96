//! What the workspace's tests share: the images of `testdata/`, the answers recorded for them, ways to
//! damage a copy, and the XFS tools as oracles.
//!
//! Everything here panics on failure, with the cause, since its only callers are tests.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod cache;
pub mod damage;
mod image;
mod mount;
mod scratch;
mod tools;
pub mod truth;

pub use cache::temp_dir;
pub use fastrand::Rng;
pub use image::{Image, image, images, metadumps, rt_group_images};
pub use mount::{LoopDevice, Mount};
pub use scratch::{Scratch, crc_offset};
pub use tempfile::TempDir;
pub use tools::{Need, mkfs, requires, run, sfdisk, tool, xfs_db, xfs_db_field, xfs_db_write, xfs_repair_n};
pub use truth::{Truth, sha256};

/// A generator that gives the same numbers for the same `label` on every run.
///
/// Set `XFSLENS_TEST_SEED` to a number to explore other sequences.
pub fn rng(label: &str) -> Rng {
    let seed: u32 = std::env::var("XFSLENS_TEST_SEED")
        .map_or(0, |seed| seed.parse().expect("XFSLENS_TEST_SEED is a 32-bit number"));
    Rng::with_seed(u64::from(seed) << 32 | u64::from(crc32c::crc32c(label.as_bytes())))
}
