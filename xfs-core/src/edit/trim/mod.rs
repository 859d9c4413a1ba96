//! A copy of a filesystem that holds nothing deleted.
//!
//! XFS erases next to nothing: old bytes stay in free blocks, and also inside blocks that are in use.
//! So a trim does not look for what to erase. It starts from a file of holes and copies only the bytes
//! that live metadata points at, which leaves out whatever it does not know of.
//!
//! ```text
//! input ── check ── free the leftovers ──┬── AG headers and trees ──┬── check ── name
//!                   (in an overlay)      ├── inodes and their forks ┤
//!                                        ├── file data              │
//!                                        └── an empty log ──────────┘
//! ```
//!
//! A block that is left out by mistake would be lost, which is why the input must pass its check.
//! Every block keeps its place and its log sequence number.

mod ag;
mod attributes;
mod btree;
mod copier;
mod dabtree;
mod directory;
mod inode;
mod options;
mod outputs;

pub use options::TrimOptions;
pub(super) use outputs::TrimOutputs;
