//! Reads LVM, MD RAID and virtual disks without the kernel, each as a device on top of devices.
//!
//! ```no_run
//! use xfs_core::OpenOptions;
//!
//! let options = OpenOptions::new().containers(xfs_volumes::Formats::new()).with("disk1.img");
//! for volume in options.volumes("disk0.img")? {
//!     println!("{:?} holds {}", volume.name, volume.content);
//! }
//! let fs = options.volume("vg/data").open("disk0.img")?;
//! # Ok::<(), xfs_core::Error>(())
//! ```
//!
//! This crate knows nothing of XFS. `xfs-core` walks the nesting and asks [`Formats`] at each step.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

// Tests and fuzz targets reach the parsers through these. They are no part of the stable interface.
#[doc(hidden)]
pub mod lvm;
#[doc(hidden)]
pub mod md;
#[doc(hidden)]
pub mod virtual_disk;

mod formats;
mod problem;
mod striping;

pub use formats::Formats;
pub use xfs_core::Assembled;
