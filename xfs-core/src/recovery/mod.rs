//! What a mount does about a dirty log, done in memory, and a listing of what that log holds.

mod fragments;
mod listing;
mod mount;

pub use listing::{LogTransaction, LoggedInode};
