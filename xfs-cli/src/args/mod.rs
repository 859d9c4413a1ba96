//! Arguments that several verbs share.

mod file;
mod image;
pub mod range;

pub use file::FileArg;
pub use image::ImageArgs;
