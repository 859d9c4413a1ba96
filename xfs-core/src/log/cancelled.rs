//! Pass 1 of log recovery: finding the items that pass 2, in `replay.rs`, must leave out.
//!
//! A freed metadata block may since have been given to file data, which is not logged. Applying an old item
//! to it would destroy that data. So freeing a buffer logs a *cancel* item (`XFS_BLF_CANCEL`), and no item
//! for that buffer counts in the same transaction or an earlier one. The cancel comes after the items that it
//! voids, which is why the log is read twice.

use std::collections::HashMap;
use std::ops::Range;

use super::item::Item;
use super::memory::MemoryGuard;
use super::ring::Ring;
use super::transactions::Transactions;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::view;
use crate::format::log::{BufferFormat, InodeFormat, QuotaOffFormat, kind};

/// A buffer's daddr, and its length in basic blocks.
pub(super) type BufferId = (u64, u32);

/// The cancelled buffers, and the quota types whose items are void.
#[derive(Default)]
pub(super) struct Cancelled {
    /// The number of the last transaction that cancels each buffer.
    cancels: HashMap<BufferId, u64>,
    /// The types of quota whose accounting was switched off: user 1, project 2, group 4.
    pub quotas_off: u8,
}

impl Cancelled {
    /// Also verifies every record, and refuses unknown items, before anything is applied.
    pub fn of(ring: Ring<'_>, positions: Range<u64>) -> Result<Self> {
        let (mut cancelled, mut guard) = (Self::default(), MemoryGuard::new());
        let (mut transactions, mut number) = (Transactions::new(ring, positions), 0);
        while let Some(transaction) = transactions.next()? {
            guard.allow_for(transaction.size());
            transaction.visit_items(|item| {
                cancelled.note(item, number)?;
                guard.check(cancelled.cancels.len() * 64)
            })?;
            number += 1;
        }
        Ok(cancelled)
    }

    /// Whether an item for `buffer` in the transaction with this number is void.
    pub fn is_cancelled(&self, buffer: BufferId, transaction: u64) -> bool {
        self.cancels.get(&buffer).is_some_and(|&last| last >= transaction)
    }

    fn note(&mut self, item: Item<'_>, transaction: u64) -> Result<()> {
        match item.kind {
            kind::BUFFER => {
                let format: &BufferFormat = view(item.format(), 0)?;
                if format.is_cancel() {
                    self.cancels.insert((format.blkno.get(), format.len.get().into()), transaction);
                }
            }
            kind::QUOTA_OFF => self.quotas_off |= view::<QuotaOffFormat>(item.format(), 0)?.quota_types(),
            kind::INODE | kind::DQUOT | kind::ICREATE => {}
            other if kind::is_intent_or_done(other) => {}
            other => return Err(Error::new(ErrorKind::Unsupported, format_args!("unknown type {other:#x}"))),
        }
        Ok(())
    }
}

/// The buffer that a well-formed buffer or inode item changes.
pub(super) fn buffer_of(item: Item<'_>) -> Option<BufferId> {
    match item.kind {
        kind::BUFFER => {
            view::<BufferFormat>(item.format(), 0).ok().map(|at| (at.blkno.get(), at.len.get().into()))
        }
        kind::INODE => {
            let at = InodeFormat::decode(item.format()).ok()?.location;
            Some((at.blkno.get(), at.len.get()))
        }
        _ => None,
    }
}
