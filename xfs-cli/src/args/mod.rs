//! Arguments that several verbs share.

mod disks;
mod edit;
mod file;
mod image;
mod list_file;
pub mod range;
mod rescue;
pub mod sector;
mod source;

pub use disks::DiskArgs;
pub use edit::OutArgs;
pub use file::FileArg;
pub use image::{ImageArgs, cannot_open};
pub use list_file::read_lists;
pub use source::{Source, SourceArgs};
