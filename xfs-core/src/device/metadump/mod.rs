//! The output of `xfs_metadump`, read in place.

mod container;
mod index;

pub(crate) use container::Metadump;
