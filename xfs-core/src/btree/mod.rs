//! One engine for all of XFS's B+trees.
//!
//! A [`TreeKind`] says what differs between trees. `verify` turns a block's bytes into records or
//! links, and is the only way in. Two readers sit on it: [`Tree`] keeps what it has verified and
//! answers lookups, and `Walk` streams every block through buffers of its own. `load` is the way
//! out: it turns sorted records into the blocks of a new tree. `confirm` keeps a wrong key from
//! hiding records from a lookup, and `rekey` finds the leaves in spite of one.

mod batch;
mod budget;
mod claims;
mod confirm;
mod covering;
mod cursor;
#[cfg(test)]
mod generated;
mod kind;
mod load;
mod node;
mod overlap;
mod path;
mod query;
mod read_ahead;
mod rekey;
mod scan;
mod tree;
mod verify;
mod volume;
mod walk;

pub(crate) use batch::Batch;
pub use cursor::{Cursor, KeyRange, Seek};
pub use kind::TreeKind;
#[cfg(test)]
pub(crate) use kind::capacity;
pub(crate) use kind::{Coordinate, Scope, Shape, TreeOwner};
pub(crate) use load::{Blueprint, load, write_leaf_root, write_records};
pub use overlap::Overlapping;
pub(crate) use rekey::rekey;
pub use scan::Scan;
pub use tree::Tree;
pub(crate) use verify::{BlockInfo, Entries, Keys, Link, visit_list};
pub(crate) use volume::Volume;
pub(crate) use walk::{Step, Walk};
