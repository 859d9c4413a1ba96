//! [`Finisher`], the state that the steps of finishing a replay share, and the order of those steps.

use std::collections::{BTreeMap, HashSet};

use super::changed_inode::ChangedInode;
use super::rt_space::RtSpace;
use crate::addr::{AgNumber, Ino, RtGroupNumber};
use crate::edit::runs::Runs;
use crate::edit::space::Space;
use crate::edit::writer::{Sink, Writer};
use crate::error::{Error, Result};
use crate::format::ag::Agi;
use crate::format::inode::Fork;
use crate::fs::Filesystem;
use crate::log::{Intents, Overlay};

/// The changes so far. All reading is from `fs`, which does not see them.
pub(super) struct Finisher<'fs> {
    pub fs: &'fs Filesystem,
    pub writer: Writer<'fs, Overlay>,
    pub inodes: BTreeMap<Ino, ChangedInode>,
    /// The forks whose old reverse mappings are dropped. The writer has their new ones.
    pub rewritten: HashSet<(Ino, Fork)>,
    /// The forks that do not change, but whose reverse mappings an RUI says are out of date.
    pub lagging: HashSet<(Ino, Fork)>,
    /// Freed blocks, whose reverse mappings are dropped whatever owner they name.
    pub disowned: Runs<()>,
    /// The AGIs that have been written.
    pub agis: BTreeMap<AgNumber, Agi>,
    /// How many extents and runs of reference counts the steps have gone through.
    pub extents_visited: usize,
    /// The realtime groups that change, until they are written.
    pub rt_spaces: BTreeMap<RtGroupNumber, RtSpace>,
    /// The free extents of those that have been written.
    pub rt_free_extents: BTreeMap<RtGroupNumber, u64>,
}

impl Sink for Overlay {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        Overlay::write(self, offset, bytes)
    }
}

impl Filesystem {
    /// Adds to `overlay` what a mount would do next. `self` reads from a clone of it.
    ///
    /// On failure `overlay` is unchanged. Unlinked inodes and staging extents are no inconsistency, so
    /// if damage is in the way of freeing them, they stay and the obstacle is returned.
    pub(crate) fn finish_replay(&self, intents: &Intents, overlay: &mut Overlay) -> Result<Option<Error>> {
        let attempt = |clean_up: bool| {
            let mut finisher = Finisher::new(self, overlay.clone());
            finisher.run(intents, clean_up).map(|()| finisher.writer.new_image)
        };
        let (finished, obstacle) = match attempt(true) {
            Ok(finished) => (finished, None),
            Err(obstacle) => (attempt(false)?, Some(obstacle)),
        };
        *overlay = finished;
        Ok(obstacle)
    }

    /// Frees unlinked inodes and staging extents in the empty `overlay`, although no log asks for it.
    ///
    /// The attribute forks of `incomplete` are written anew, without their incomplete attributes.
    pub(in crate::edit) fn free_leftovers(&self, incomplete: &[Ino], overlay: &mut Overlay) -> Result<()> {
        let mut finisher = Finisher::new(self, overlay.clone());
        incomplete.iter().try_for_each(|&ino| finisher.note_attr_rewrite(ino))?;
        finisher.run(&Intents::default(), true)?;
        *overlay = finisher.writer.new_image;
        Ok(())
    }
}

impl<'fs> Finisher<'fs> {
    fn new(fs: &'fs Filesystem, overlay: Overlay) -> Self {
        Self {
            fs,
            writer: Writer::new(fs, Space::new(fs, 0), overlay),
            inodes: BTreeMap::new(),
            rewritten: HashSet::new(),
            lagging: HashSet::new(),
            disowned: Runs::default(),
            agis: BTreeMap::new(),
            extents_visited: 0,
            rt_spaces: BTreeMap::new(),
            rt_free_extents: BTreeMap::new(),
        }
    }

    fn run(&mut self, intents: &Intents, clean_up: bool) -> Result<()> {
        for intent in intents.in_order() {
            let named =
                |error: Error| error.concerning(format_args!("unfinished {} {:#x}", intent.name, intent.id));
            intent.steps.iter().try_for_each(|step| self.take_step(step)).map_err(named)?;
        }
        if clean_up {
            for ag in self.fs.ags() {
                self.free_unlinked(ag)?;
                self.free_staged(ag)?;
            }
            self.free_rt_staged()?;
        }
        self.write_inodes()?;
        self.list_lagging_forks()?;
        self.write_rt_groups()?;
        self.write_groups()?;
        self.write_superblock(clean_up)
    }
}
