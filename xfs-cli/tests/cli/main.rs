//! Runs the built command as a user would.

mod absurd;
mod bad_sectors;
mod block_devices;
mod changes;
mod changes_shared;
mod check;
mod editing;
mod extract;
mod host_tree;
mod imaging;
mod limits;
mod listing;
mod live;
mod log;
mod manual;
mod map;
mod mount;
mod one_field;
mod orphans;
mod reading;
mod recover;
mod sharing;
mod support;
mod undelete;
mod usage;
mod volumes;
