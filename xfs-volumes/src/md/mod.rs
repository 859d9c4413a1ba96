//! Linux MD RAID: superblocks and arrays.
//!
//! [`Member::probe`] reads one device's superblock, and `assemble` makes arrays of such members.
//! A *slot* is a position in an array, which `mdadm` calls the device role. The superblocks say which
//! member fills each slot, and the layout says which bytes of the array each slot holds.

mod assemble;
mod device;
mod galois;
mod layout;
mod member;
mod parity;
mod place;
mod raid0;
mod raid10;
mod rebuild;
mod slot;
mod super0;
mod super1;

pub use assemble::assemble;
pub use member::Member;

/// An array, as `assemble` gives it.
pub type Array = crate::Assembled;
