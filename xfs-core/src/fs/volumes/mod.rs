//! Finding the filesystem among disks, partitions, arrays and logical volumes.
//!
//! `disks` opens the files that the user gave. `survey` finds what lies on them, to any depth, with
//! `sets` for arrays and volume groups; each find is a `node`. `choose` picks the volume to open, or
//! `explain` says why there is none. `list` describes them all, and `scan` reads whole disks for what no
//! table names. `side` opens the realtime device and the external log.

mod choose;
mod disks;
mod explain;
mod list;
mod node;
mod scan;
mod sets;
mod side;
mod survey;

pub(super) use choose::{Choice, Chosen};
pub(super) use disks::{Input, Source, paths_of};
pub use list::VolumeInfo;
pub(super) use survey::Survey;
