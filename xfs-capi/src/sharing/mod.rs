//! What is shared, and what deleting would free.

mod usage;

mod sharers;

mod used;

mod space_map;

pub use {sharers::*, space_map::*, usage::*, used::*};
