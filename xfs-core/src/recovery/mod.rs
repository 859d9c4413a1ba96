//! Log recovery as a mount does it, but in memory, and a listing of what a dirty log holds.
//!
//! `log/` applies the log's items and knows nothing of files. Finishing the intents and freeing unlinked
//! inodes takes a whole `Filesystem` and `edit/`. This module sits above both and joins them. Opening a
//! filesystem calls it, which is the crate's one call from a lower layer to a higher.

mod fragments;
mod listing;
mod mount;

pub use listing::{LogTransaction, LoggedInode};
