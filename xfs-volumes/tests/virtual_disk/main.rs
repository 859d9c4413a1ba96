//! Virtual disks that QEMU's tools wrote, held against what those tools read from them.

mod forge;
mod forged;
mod formats;
mod links;
mod qemu;
mod reads;
mod vhdx_log;
