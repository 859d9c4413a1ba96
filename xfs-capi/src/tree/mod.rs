//! The B+trees: six in each AG, two in each realtime group, and one in each fork.

mod group;

mod records;

mod kind;

mod lookup;

mod many;

mod query;

mod iterate;

mod refcount;

pub use {group::*, iterate::*, lookup::*, many::*, records::*, refcount::*};
