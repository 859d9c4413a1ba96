//! The output of `xfs_metadump`, read in place as the device that `xfs_mdrestore` would make of it. A dump
//! holds metadata and no file data.

mod container;
mod index;

pub(crate) use container::Metadump;
