//! One iterator type for every kind of record.

mod aim;

mod source;

mod handle;

mod caveats;

pub use aim::*;
pub use caveats::*;
pub use handle::*;
pub(crate) use source::{Gaps, Source, Yield, fill, listing};
