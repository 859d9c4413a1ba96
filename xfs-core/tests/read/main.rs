//! Reading kernel-written images through the public API, held to what `xfs_db` and a mount saw in them.

mod bad_input;
mod costs;
mod files;
mod log;
mod misses;
mod names;
mod ordinary;
mod owners;
mod queries;
mod support;
mod trees;
mod variance;
mod variants;
mod verification;
mod walks;
