//! Bytes at an offset, and finding them on disks and in dumps. Nothing here knows XFS's own structures.

mod direct;
mod file;
mod layer;
mod mapfile;
mod masked;
mod memory;
mod metadump;
mod mounts;
mod output;
mod partition;
mod ranges;
mod region;
mod signature;
mod source;
mod text;
mod window;

pub use file::open_image;
pub use layer::{Layer, Role, Segment};
pub use mapfile::{parse_badblocks, parse_ddrescue};
pub(crate) use masked::Masked;
pub(crate) use memory::Memory;
pub(crate) use metadump::Metadump;
pub(crate) use mounts::read_write_mount;
pub use output::{IfExists, OutputFile};
pub use ranges::ByteRanges;
pub(crate) use region::{Choice, Region};
pub(crate) use signature::{Content, identify_by_end};
pub use source::Device;
pub(crate) use source::{read_at, size_of_device};
pub(crate) use window::Window;
