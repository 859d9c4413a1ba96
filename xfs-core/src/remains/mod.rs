//! What survives of things that the metadata no longer leads to: the evidence for orphans and deleted files.
//!
//! XFS erases nothing that it frees. Old inodes, directory entries and tree blocks stay where they
//! were, and the log keeps copies of them with the order in which they changed.

mod journal;
mod scan;
mod sightings;

pub(crate) use journal::{Change, LoggedInode, Moment, NOW, read_journal};
pub(crate) use scan::{free_space, scan_blocks};
pub(crate) use sightings::{Sighting, Sightings, unsigned_blocks, visit_entry_blocks};
