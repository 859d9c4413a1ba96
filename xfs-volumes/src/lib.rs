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

mod formats;
mod lvm;
mod md;
mod problem;
mod striping;
mod virtual_disk;

/// The parsers, for this project's tests and fuzz targets. They may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub mod lvm {
        pub use crate::lvm::{PhysicalVolume, assemble};
    }
    pub mod md {
        pub use crate::md::{Member, assemble};
    }
    pub mod virtual_disk {
        pub use crate::virtual_disk::{Links, VirtualDisk, open};
    }
}

pub use formats::Formats;
use xfs_core::Assembled;
