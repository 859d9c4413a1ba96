//! Finding the filesystem among disks, partitions, arrays and logical volumes.
//!
//! `disks` opens the files that the user gave. `survey` finds what lies on them, to any depth, and
//! `choose` picks the volume to open or `explain` says why there is none. `list` describes them all, and
//! `scan` reads whole disks for what no table names.

mod choose;
mod disks;
mod explain;
mod list;
mod scan;
mod side;
mod survey;

pub(super) use choose::{Choice, Chosen};
pub(super) use disks::{Input, Source, paths_of};
pub use list::VolumeInfo;
pub(super) use survey::Survey;
