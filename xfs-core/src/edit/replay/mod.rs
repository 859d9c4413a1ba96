//! What a mount does after the log's plain items: the unfinished intents, the unlinked inodes, the
//! leftovers of copies on write and the counters. And writing the result as an image with a clean log.
//!
//! Forks, free space and reference counts change as the intents say. Reverse mappings are not
//! followed step by step: those of every fork that an intent names are taken from the fork as it
//! ends up. Only the groups whose blocks change owners are read, and their trees are bulk-loaded.

mod attributes;
mod counters;
mod exchange;
mod finish;
mod groups;
mod inode_trees;
mod inodes;
mod output;
mod rt_groups;
mod rt_space;
mod steps;
mod unlinked;

pub use output::ReplayOptions;
