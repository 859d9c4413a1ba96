//! One engine for all of XFS's B+trees.
//!
//! A [`TreeKind`] says what differs between trees. `verify` turns a block's bytes into records or
//! links, and is the only way in. `load` is the way out: it makes a new tree of sorted records.
//!
//! | To | Use | Which goes |
//! |---|---|---|
//! | Ask about one position, or many | `point`, `covering` | Straight down through the `cache` |
//! | Ask about an interval | `overlap` | Along a `path`, which reads what the cache lacks |
//! | Seek a key and step | `cursor` | The same way |
//! | See every block, and go on after damage | `walk` | Past the cache, through buffers of its own |
//! | See every record | `scan` | By walks, on several threads in a large tree |
//!
//! `node` is the form that a block has in the cache, and follows a lookup through it. `confirm` keeps
//! a wrong key from hiding records from a query, and `rekey` finds the leaves in spite of one.

mod batch;
mod budget;
mod cache;
mod claims;
mod confirm;
mod confirmed;
mod covering;
mod cursor;
mod kind;
mod load;
#[cfg(test)]
mod model_tests;
mod node;
mod overlap;
mod path;
mod point;
mod query;
mod read_ahead;
mod rekey;
mod scan;
mod tree;
mod verify;
mod volume;
mod walk;

pub(crate) use batch::Batch;
pub(crate) use confirmed::Confirmed;
pub use cursor::{Cursor, KeyRange, Seek};
pub use kind::TreeKind;
#[cfg(test)]
pub(crate) use kind::capacity;
pub(crate) use kind::{Coordinate, Scope, Shape, TreeOwner};
pub(crate) use load::{Blueprint, load, write_leaf_root, write_records};
pub use overlap::Overlapping;
pub use point::Point;
pub(crate) use rekey::rekey;
pub use scan::Scan;
pub use tree::Tree;
pub(crate) use verify::{BlockInfo, Entries, Keys, Link, visit_list};
pub(crate) use volume::Volume;
pub(crate) use walk::{Step, Walk};
