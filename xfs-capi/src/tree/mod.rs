//! The B+trees: six in each AG, and one in each fork.

mod records;

mod kind;

mod lookup;

mod query;

mod iterate;

mod refcount;

pub use {iterate::*, lookup::*, records::*, refcount::*};
