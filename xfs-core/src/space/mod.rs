//! Where is the space? What `df` shows on a mount, what holds each byte, and how free space is cut up.
//!
//! `capacity` reads only the AG headers and repeats the kernel's arithmetic at mount (`reserves`).
//! `survey` adds a pass over the AGs' trees and the inodes (`files`), and fills the rows of `report`.
//! `free_space` reads the free-space trees, and asks `inode_chunks` whether new inodes still fit.

mod capacity;
mod files;
mod free_space;
mod inode_chunks;
mod report;
mod reserves;
mod survey;

pub use capacity::Capacity;
pub use free_space::{AgFreeSpace, FreeSpaceTally, warn_about_inodes};
pub use inode_chunks::ChunkShape;
pub use report::{SpaceReport, SpaceRow, SpaceTally, SpaceUse};
pub(crate) use reserves::{Reserves, free_list_len, reserve_pool, rt_trees_reserve};
