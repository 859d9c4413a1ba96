//! Runs the built command as a user would.

mod absurd;
mod bad_sectors;
mod block_devices;
mod check;
mod editing;
mod imaging;
mod limits;
mod live;
mod manual;
mod map;
mod one_field;
mod reading;
mod recover;
mod sharing;
mod support;
mod usage;
mod volumes;
