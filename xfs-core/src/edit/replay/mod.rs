//! The second half of log recovery: what a mount does once `log/` has applied the plain items. It lives in
//! `edit/` because it changes trees, but it writes to the overlay in memory. `output.rs` saves the result as
//! an image with a clean log.
//!
//! 1. Carry out the unfinished intents, in log order (`steps.rs`, `attributes.rs`, `exchange.rs`).
//! 2. Free the inodes on the AGI unlinked lists (`unlinked.rs`, `inode_trees.rs`).
//! 3. Free the leftover CoW staging extents (`groups.rs`, `rt_groups.rs`).
//! 4. Write the changed inodes, rtgroups and AGs, and recount the superblock (`counters.rs`).
//!
//! **Invariant.** Forks, free space and reference counts change as the intents say, but reverse mappings are
//! not followed step by step. At the end, those of every fork that an intent named are derived from the fork
//! itself. So it does not matter how much of an RUI the kernel had done before the crash.
//!
//! Only the groups whose blocks change owners are read.

mod attributes;
mod changed_inode;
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
