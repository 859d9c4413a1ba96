//! Arguments that several verbs share. A verb takes one in with clap's `#[command(flatten)]`, or as a field's
//! type, and so gets the same options, help and errors as the others.

mod disks;
mod edit;
mod file;
mod image;
mod list_file;
mod pair;
pub mod range;
mod rescue;
pub mod sector;
mod source;
mod trim;

pub use disks::DiskArgs;
pub use edit::OutArgs;
pub use file::FileArg;
pub use image::{ImageArgs, cannot_open};
pub use list_file::read_lists;
pub use pair::PairArgs;
pub use source::{Source, SourceArgs};
pub use trim::{TrimPaths, with_suffix};
