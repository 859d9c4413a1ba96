//! Runs the built command as a user would.

mod bad_sectors;
mod manual;
mod reading;
mod support;
mod usage;
