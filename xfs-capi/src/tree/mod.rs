//! The B+trees: six in each AG, and one in each fork.

mod records;

mod kind;

mod lookup;

mod many;

mod query;

mod iterate;

mod refcount;

pub use {iterate::*, lookup::*, many::*, records::*, refcount::*};
