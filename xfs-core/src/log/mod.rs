//! The log (journal): whether it is clean, what it holds, and its replay into memory.
//!
//! XFS writes each metadata change to the log first, and to its place on disk some time later. After a crash
//! the disk is a mixture of old and new blocks, and only the log makes it consistent. A mount replays the log
//! onto the disk. We replay it into an [`Overlay`], through which everything above reads, so the input is
//! never written to. `recovery/` calls this at open, and then has `edit/replay/` finish the intents.
//!
//! # How the log nests
//!
//! ```text
//! ring          | old ....... | tail ==== records to replay ==== head | old ....... |
//! record        | header | op | op | op ... |               one write of a log buffer
//! operation     | transaction ID, flags | one region, or part of one |
//! transaction   start, header, item, item ..., commit       a CIL checkpoint; may span many records
//! item          | format region | further regions |         a buffer, inode, dquot, intent or done item
//! ```
//!
//! An LSN is a record's place: its *cycle* (the pass over the ring) and its sector.
//!
//! # The steps of a replay
//!
//! | Step | File |
//! |---|---|
//! | Find the head, and whether an unmount record precedes it | `head.rs`, `bad_sectors.rs` |
//! | Cut off torn writes, and find the tail | `tail.rs` |
//! | Read records, and assemble committed transactions | `records.rs`, `transactions.rs`, `item.rs` |
//! | Pass 1: collect the cancelled buffers | `cancelled.rs` |
//! | Pass 2: apply the items | `replay.rs`, with `buffer.rs`, `inode.rs`, `quota.rs` |
//! | Pair intents with done items | `intents.rs`, `step.rs` |
//! | Afterwards: the new geometry, and swapped forks' owners | `growth.rs`, `owner.rs` |
//!
//! Both passes stream the log. Memory holds the open transactions, and each changed block once.

mod bad_sectors;
mod block_state;
mod buffer;
mod cancelled;
mod growth;
mod head;
mod history;
mod inode;
mod intents;
mod item;
mod memory;
mod overlay;
mod owner;
mod quota;
mod records;
mod replay;
mod ring;
pub(crate) mod step;
mod tail;
mod transactions;
mod unmount;

pub use head::LogState;
pub use ring::Lsn;

pub(crate) use buffer::visit_regions;
pub(crate) use head::LogStatus;
pub(crate) use inode::write_inode;
pub(crate) use intents::Intents;
pub(crate) use item::Item;
pub(crate) use overlay::Overlay;
pub(crate) use replay::{Fragments, Replayed, replay};
pub(crate) use ring::Ring;
pub(crate) use transactions::{Transaction, Transactions};
