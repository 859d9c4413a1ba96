//! What was the machine doing when it stopped?

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{LogTransaction, LoggedInode};

use crate::boundary::{Loans, give, required};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::stat::FILE_TYPES;

/// How many items of one type a transaction has.
#[repr(C)]
pub struct xfslens_log_items {
    /// The type, such as "buffer", "inode" or "efi".
    pub name: *const c_char,
    /// The number of items.
    pub count: u64,
}

/// An inode as a transaction leaves it.
#[repr(C)]
pub struct xfslens_logged_inode {
    /// The inode.
    pub ino: u64,
    /// Its size in bytes.
    pub size: u64,
    /// Its paths after the replay, or else those on disk, and then NULL.
    pub paths: *const *const c_char,
    /// The number of paths.
    pub path_count: u32,
    /// An `XFSLENS_TYPE_` constant, or 0 if the transaction frees the inode.
    pub r#type: u32,
    /// The number of its names.
    pub nlink: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

/// A committed transaction. Since Linux 3.3 each is a checkpoint, which gathers all changes since the last.
#[repr(C)]
pub struct xfslens_log_transaction {
    /// The record in which it starts: the cycle in the upper 32 bits, and the log's sector in the lower.
    pub lsn: u64,
    /// The size of its items together.
    pub bytes: u64,
    /// Its items, counted by type.
    pub items: *const xfslens_log_items,
    /// The inodes that it changes, in order of their numbers.
    pub inodes: *const xfslens_logged_inode,
    /// The number of entries in `items`.
    pub item_count: u32,
    /// The number of inodes.
    pub inode_count: u32,
    /// The number that its operations carry.
    pub id: u32,
    /// Zero.
    pub reserved: [u32; 5],
}

impl xfslens_logged_inode {
    fn new(inode: &LoggedInode, loans: &mut Loans) -> Self {
        Self {
            ino: inode.ino.0,
            size: inode.size,
            paths: loans.lend_list(inode.paths.to_vec()),
            path_count: inode.paths.len() as u32,
            r#type: inode.file_type.map_or(0, |file_type| FILE_TYPES.number(file_type)),
            nlink: inode.nlink,
            reserved: [0; 7],
        }
    }
}

impl xfslens_log_transaction {
    fn new(transaction: LogTransaction, loans: &mut Loans) -> Self {
        let counted = |&(name, count)| xfslens_log_items { name: loans.lend(name), count: u64::from(count) };
        let items = transaction.items.iter().map(counted).collect();
        let inodes = transaction.inodes.iter().map(|inode| xfslens_logged_inode::new(inode, loans)).collect();
        Self {
            lsn: transaction.lsn.0,
            bytes: transaction.bytes,
            items: loans.lend_array(items),
            inodes: loans.lend_array(inodes),
            item_count: transaction.items.len() as u32,
            inode_count: transaction.inodes.len() as u32,
            id: transaction.id,
            reserved: [0; 5],
        }
    }
}

/// Lists the committed transactions between the log's tail and its head, for `xfslens_next_log_transactions()`.
///
/// They come oldest first, and a clean log has none. If a record is damaged, the answer has those before it, and a gap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_log_transactions(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let answer = required(fs, "fs")?.0.log_transactions(&mut unsafe { monitor_of(monitor) }?)?;
        Ok(xfslens_iter::answering(answer, xfslens_log_transaction::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads transactions.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_log_transactions(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_log_transaction,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
