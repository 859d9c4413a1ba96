//! LVM2: physical volumes, volume groups and logical volumes.
//!
//! [`PhysicalVolume::probe`] reads one device's label and its copies of the group's metadata.
//! `assemble` takes the newest copy of each group, and makes a device of each logical volume in it.

mod assemble;
mod group;
mod label;
mod metadata;
mod open;
mod striped;
mod text;
mod thin;

pub use assemble::assemble;
pub use label::PhysicalVolume;

/// A logical volume, as `assemble` gives it.
pub type LogicalVolume = crate::Assembled;
