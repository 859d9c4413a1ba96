//! `du`, `shared` and `diff` on a mounted XFS. The kernel gives the extents, and the core does the arithmetic.

mod extents;
mod ioctl;
mod mount;
mod questions;
mod reverse;
mod survey;
mod walk;

pub use mount::LiveOptions;
pub use questions::{diff, sharers, usage};
