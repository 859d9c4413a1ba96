//! What survives of things that the metadata no longer leads to. `deleted/` puts deleted files together from
//! this evidence, and `extract/` names orphans with it.
//!
//! XFS erases nothing that it frees. Old inodes, directory entries and tree blocks stay where they were
//! (`scan.rs`), and the log keeps copies of them in the order in which they changed (`journal.rs`).
//! `seen_names.rs` collects the names found in both.

mod journal;
mod scan;
mod seen_names;

pub(crate) use journal::{Change, LoggedInode, Moment, NOW, read_journal};
pub(crate) use scan::{free_space, scan_blocks};
pub(crate) use seen_names::{SeenName, SeenNames, ownerless_blocks, visit_entry_blocks};
