//! The bottom layer: bytes at an offset, and where those bytes lie in the disks below. Nothing here knows
//! XFS's own structures.
//!
//! | Job | Files |
//! |---|---|
//! | The [`Device`] trait, and the plain devices | `source.rs`, `file.rs`, `direct.rs`, `memory.rs`, `window.rs`, `holes.rs` |
//! | Devices made of devices, and following a byte through them | `layer.rs`, `stack.rs`, `part.rs`, `containers.rs` |
//! | Telling what a disk holds | `signature.rs`, `partition/`, `metadump/` |
//! | Copies of failing disks | `mapfile.rs`, `rescue_command.rs`, `masked.rs` |
//! | Writing an output that can never replace an input | `output.rs`, `inputs.rs`, `privacy.rs`, `storage.rs` |
//! | Noticing that the filesystem is mounted | `mounts.rs`, `mountinfo.rs` |

mod common;
mod containers;
mod direct;
mod file;
mod holes;
mod inputs;
mod layer;
mod mapfile;
mod masked;
mod memory;
mod metadump;
mod mountinfo;
mod mounts;
mod output;
mod part;
mod partition;
mod privacy;
mod ranges;
mod rescue_command;
mod signature;
mod source;
mod stack;
mod storage;
mod text;
mod window;

pub(crate) use common::CommonStorage;
pub use containers::{Assembled, Containers, Membership};
pub use file::open_image;
pub(crate) use holes::written_ranges;
pub(crate) use inputs::Inputs;
pub use layer::{Layer, Role, Segment, Stored};
pub use mapfile::{format_ddrescue_domain, parse_badblocks, parse_ddrescue, parse_ddrescue_for};
pub(crate) use masked::Masked;
pub(crate) use memory::Memory;
pub(crate) use metadump::Metadump;
pub use mountinfo::{MountLine, parse_mountinfo};
pub(crate) use mounts::{Fingerprint, read_write_mount};
pub use output::{IfExists, OutputFile};
pub(crate) use part::Part;
pub(crate) use partition::{PartitionTable, read_partition_table};
pub use ranges::ByteRanges;
pub(crate) use signature::{Content, identify, identify_by_end};
pub use source::Device;
pub(crate) use source::{read_at, size_of_device};
pub(crate) use stack::{Disk, Elsewhere, Stack, lies_on};
pub(crate) use window::Window;
