//! The walk in order of names, as its callers see it: an iterator, and a quicker form for large trees.
//!
//! Both take their entries from the rounds that `rounds` reads.

use std::ops::ControlFlow;
use std::sync::mpsc;

use super::rounds::{Round, Rounds};
use crate::error::Result;
use crate::fs::{Filesystem, Inode};
use crate::parallel;

/// The most entries in a round of a [`WalkTree`], which holds a copy of each one's inode.
const INODES_PER_ROUND: usize = 4096;
/// The same for [`Inode::walk_with`], which holds only what its caller wants of them.
const DESCRIPTIONS_PER_ROUND: usize = 32_768;

/// A name that a [`WalkTree`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct WalkEntry<'fs> {
    /// The path from the directory where the walk began, without a leading `/`.
    pub path: Vec<u8>,
    /// What it names.
    pub inode: Inode<'fs>,
}

/// Everything below a directory: depth first, each directory's names in byte order.
///
/// What cannot be read gives an error, and the walk goes on. Symlinks are not followed.
pub struct WalkTree<'fs> {
    fs: &'fs Filesystem,
    rounds: Rounds<'fs>,
    round: Round<Inode<'fs>>,
}

impl<'fs> Inode<'fs> {
    /// Walks this directory down to `max_depth` levels: 1 lists only its own entries.
    pub fn walk(&self, max_depth: usize) -> Result<WalkTree<'fs>> {
        let rounds = Rounds::new(self, max_depth, INODES_PER_ROUND)?;
        Ok(WalkTree { fs: self.fs, rounds, round: Round::default() })
    }

    /// Like [`walk`](Self::walk), for a large tree: it copies no inode, and reads while the caller works.
    ///
    /// `describe` takes what is wanted from each inode. It runs on other threads and ahead of the
    /// walk, and may see an inode twice. `visit` gets each path and description in the walk's order,
    /// on this thread, until it breaks.
    ///
    /// ```no_run
    /// # use std::ops::ControlFlow;
    /// let fs = xfs_core::Filesystem::open("disk.img")?;
    /// let _: ControlFlow<()> = fs.root()?.walk_with(usize::MAX, |inode| inode.size(), |entry| {
    ///     match entry {
    ///         Ok((path, size)) => println!("{size} {}", path.escape_ascii()),
    ///         Err(error) => eprintln!("{error}"),
    ///     }
    ///     ControlFlow::Continue(())
    /// })?;
    /// # Ok::<(), xfs_core::Error>(())
    /// ```
    pub fn walk_with<T: Send, B>(
        &self,
        max_depth: usize,
        describe: impl Fn(&Inode<'_>) -> T + Sync,
        mut visit: impl FnMut(Result<(&[u8], T)>) -> ControlFlow<B>,
    ) -> Result<ControlFlow<B>> {
        let mut rounds = Rounds::new(self, max_depth, DESCRIPTIONS_PER_ROUND)?;
        let mut next_round = || rounds.next(&describe);
        let mut visit_round = |mut round: Round<T>| {
            while let Some(entry) = round.next() {
                visit(entry)?;
            }
            ControlFlow::Continue(())
        };
        if self.fs.volume.threads > 1 {
            // The next rounds are read while the caller is busy with this one. Hanging up stops the reader.
            let (sender, receiver) = mpsc::sync_channel(1);
            let read = || {
                let sender = sender;
                while next_round().is_some_and(|round| sender.send(round).is_ok()) {}
            };
            if let Ok(flow) =
                parallel::with_background(read, || receiver.into_iter().try_for_each(&mut visit_round))
            {
                return Ok(flow);
            }
        }
        Ok(std::iter::from_fn(next_round).try_for_each(visit_round))
    }
}

impl<'fs> Iterator for WalkTree<'fs> {
    type Item = Result<WalkEntry<'fs>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(entry) = self.round.next() {
                return Some(entry.map(|(path, inode)| WalkEntry { path: path.to_vec(), inode }));
            }
            let fs = self.fs;
            self.round = self.rounds.next(&|inode: &Inode<'_>| inode.copied(fs))?;
        }
    }
}
