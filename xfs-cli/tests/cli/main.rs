//! Runs the built command as a user would.

mod absurd;
mod bad_sectors;
mod check;
mod limits;
mod manual;
mod reading;
mod recover;
mod support;
mod usage;
