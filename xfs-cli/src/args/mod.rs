//! Arguments that several verbs share.

mod file;
mod image;
mod list_file;
pub mod range;

pub use file::FileArg;
pub use image::ImageArgs;
pub use list_file::read_lists;
