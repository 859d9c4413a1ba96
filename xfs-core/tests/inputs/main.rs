//! What can be opened: disks, dumps, damaged copies, and the maps that describe them.

// A list of one range is what these tests mean.
#![allow(clippy::single_range_in_vec_init)]

mod common;
mod disks;
mod errors;
mod finding;
mod foreign;
mod hits;
mod mapfiles;
mod metadumps;
mod mounts;
mod rescued;
mod superblocks;
