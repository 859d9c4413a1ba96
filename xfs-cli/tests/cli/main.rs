//! Runs the built command as a user would.

mod reading;
mod support;
mod usage;
