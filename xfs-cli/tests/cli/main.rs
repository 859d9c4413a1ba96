//! Runs the built command as a user would.

mod manual;
mod reading;
mod support;
mod usage;
