//! Arguments that several verbs share.

mod edit;
mod file;
mod image;
mod list_file;
pub mod range;
mod rescue;
pub mod sector;
mod source;

pub use edit::OutArgs;
pub use file::FileArg;
pub use image::ImageArgs;
pub use list_file::read_lists;
pub use source::{Source, SourceArgs};
