//! The log: its state, its transactions, and their replay into memory.
//!
//! ```text
//! ring --head, tail--> records --> transactions --> items --+--> survey: what is cancelled
//!                                                           +--> replay: buffers, inodes, quotas --> overlay
//!                                                           +--> intents: what was left unfinished
//! ```
//!
//! The active part of the log is streamed twice, once for the survey and once for the replay.
//! Memory holds the transactions that are open, and each changed block once.

mod bad_sectors;
mod buffer;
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
mod survey;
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
