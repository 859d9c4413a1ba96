//! Listing the transactions of a dirty log with the files that they touch, which shows what was going on at
//! the crash.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::file_type::FileType;
use crate::format::log::{InodeFormat, decode_logged_core, kind};
use crate::fs::{Filesystem, LogState};
use crate::log::{Item, Lsn, Ring, Transaction, Transactions};
use crate::monitor::Monitor;

/// A committed transaction. Since Linux 3.3 each is a checkpoint, which gathers all changes since the last.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogTransaction {
    /// The record in which it starts.
    pub lsn: Lsn,
    /// The number that its operations carry: `tid` in `xfs_logprint`.
    pub id: u32,
    /// The size of its items together.
    pub bytes: u64,
    /// How many items of each type it has, by name: `buffer`, `inode`, `efi` and so on.
    pub items: Vec<(&'static str, u32)>,
    /// The inodes that it changes, in order of their numbers.
    pub inodes: Vec<LoggedInode>,
}

/// An inode as a [`LogTransaction`] leaves it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoggedInode {
    /// Its number.
    pub ino: Ino,
    /// `None` if the transaction frees it.
    pub file_type: Option<FileType>,
    /// Its size in bytes.
    pub size: u64,
    /// The number of its names.
    pub nlink: u32,
    /// Its paths after the replay, or else those on disk. A file that both began and ended in the log has none.
    pub paths: Arc<[Vec<u8>]>,
    /// Tells the files apart that have had this number.
    generation: u32,
}

/// By inode number and generation. `None` until the file is found.
type PathsByFile = HashMap<(Ino, u32), Option<Arc<[Vec<u8>]>>>;

impl Filesystem {
    /// The committed transactions between the log's tail and its head, oldest first. A clean log has none.
    ///
    /// If a record is damaged, the answer has those before it, and a gap.
    pub fn log_transactions(&self, monitor: &mut Monitor<'_>) -> Result<Answer<Vec<LogTransaction>>> {
        let (status, place) = (self.log_status(), Place::of(Structure::Log));
        let absent =
            || Error::new(ErrorKind::NoData, "it is on a device that was not given (logdev)").at(place);
        let ring = self.log_ring().ok_or_else(absent)?;
        status.failure.clone().map_or(Ok(()), Err)?;
        let (mut transactions, mut caveats) = (Vec::new(), Caveats::default());
        if status.state == LogState::Dirty {
            caveats.tolerate(list(ring, status.head, &mut transactions).map_err(|error| error.at(place)));
        }

        let mut paths: PathsByFile =
            transactions.iter().flat_map(|each| &each.inodes).map(|inode| (inode.identity(), None)).collect();
        self.find_paths(&mut paths, monitor)?.report_to(&mut caveats);
        if self.replayed() {
            // Without the log, the disk is not consistent, so what fails there is no damage.
            drop(self.on_disk().find_paths(&mut paths, monitor)?);
        }
        for inode in transactions.iter_mut().flat_map(|each| &mut each.inodes) {
            inode.paths = paths[&inode.identity()].clone().unwrap_or_default();
        }
        Ok(Answer::new(transactions, caveats))
    }

    /// Fills in the missing paths of the files in `paths` that exist in this state of the filesystem.
    fn find_paths(&self, paths: &mut PathsByFile, monitor: &mut Monitor<'_>) -> Result<Answer<()>> {
        let is_here = |ino, generation| {
            self.linked_inode(ino).is_ok_and(|inode| {
                inode.core().generation.get() == generation && inode.core().link_count() > 0
            })
        };
        let sought: HashMap<Ino, u32> = paths
            .iter()
            .filter(|&(&(ino, generation), found)| found.is_none() && is_here(ino, generation))
            .map(|(&identity, _)| identity)
            .collect();
        let (names, caveats) = self.names(sought.keys().copied(), monitor)?.into_parts();
        for names in names.into_iter().filter(|names| !names.paths.is_empty()) {
            paths.insert((names.ino, sought[&names.ino]), Some(names.paths.into()));
        }
        Ok(Answer::new((), caveats))
    }
}

impl LoggedInode {
    fn of(item: Item<'_>, is_v5: bool) -> Result<Self> {
        let core = decode_logged_core(item.region(1)?, is_v5)?;
        Ok(Self {
            ino: Ino(InodeFormat::decode(item.format())?.location.ino.get()),
            file_type: FileType::from_mode(core.mode.get()),
            size: core.size.get(),
            nlink: core.link_count(),
            paths: Arc::default(),
            // Freeing an inode moves it on to its next generation.
            generation: core.generation.get().wrapping_sub(core.is_free().into()),
        })
    }

    fn identity(&self) -> (Ino, u32) {
        (self.ino, self.generation)
    }
}

fn list(ring: Ring<'_>, head: u64, listed: &mut Vec<LogTransaction>) -> Result<()> {
    let mut transactions = Transactions::new(ring, ring.active(head)?.positions);
    while let Some(transaction) = transactions.next()? {
        listed.push(describe(transaction, ring.geometry.is_v5())?);
    }
    Ok(())
}

fn describe(transaction: &Transaction, is_v5: bool) -> Result<LogTransaction> {
    let (mut items, mut inodes) = (BTreeMap::new(), Vec::new());
    transaction.visit_items(|item| {
        *items.entry(kind::name(item.kind).unwrap_or("unknown")).or_default() += 1;
        if item.kind == kind::INODE {
            inodes.push(LoggedInode::of(item, is_v5)?);
        }
        Ok(())
    })?;
    inodes.sort_by_key(|inode| inode.ino);
    let (lsn, id, bytes) = (transaction.lsn, transaction.id, transaction.size() as u64);
    Ok(LogTransaction { lsn, id, bytes, items: items.into_iter().collect(), inodes })
}
