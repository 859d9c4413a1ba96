//! Reads LVM, MD RAID and virtual disks without the kernel, each as a device on top of devices.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod lvm;
pub mod md;
pub mod virtual_disk;

mod assembled;
mod problem;
mod striping;

pub use assembled::Assembled;
