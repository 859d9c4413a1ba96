//! The *lives* of an inode number: the files that have had it, each from its creation to its deletion.
//!
//! `di_gen` tells them apart. Freeing an inode adds one to it, so a free inode is the end of the life whose
//! generation is one less.
//!
//! ```text
//! log, oldest first   gen 7, 4 MiB | gen 7, size 0 | gen 8, free | gen 8, 1 KiB ...
//!                     \_ last State _/\________ End ____________/ \_ the next life
//! ```

use std::borrow::Cow;
use std::collections::BTreeMap;

use zerocopy::IntoBytes;

use crate::addr::Ino;
use crate::error::ErrorKind;
use crate::format::bytes::{put, view};
use crate::format::checksum;
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::{self, Dinode, FLAG2_REFLINK, Fork, ForkFormat, Timestamp};
use crate::fs::{Filesystem, Inode, Xattr};
use crate::remains::{LoggedInode, Moment, NOW};

/// Twice as long as Linux keeps written data in memory, by default.
const WRITEBACK_SECONDS: i64 = 60;

/// One file that has had an inode number.
pub(super) struct Life {
    pub ino: Ino,
    generation: u32,
    /// When the log first shows it; 0 for a number's first known life, which may be older than the log.
    pub born: Moment,
    pub is_alive: bool,
    /// The last state in which it had its contents.
    pub state: Option<State>,
    pub end: Option<End>,
    /// Set where only its blocks show that.
    pub was_directory: bool,
    /// The whole inode in that state, or else as it was freed. Not kept for a file that is alive.
    pub bytes: Vec<u8>,
    /// Whether each fork in `bytes` is this life's own.
    pub has_data_fork: bool,
    has_attr_fork: bool,
}

/// The last core that shows a file with its contents.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub moment: Moment,
    pub core: Dinode,
    /// A time at or after its last write.
    written_by: Timestamp,
    /// Whether that write has changed neither the size nor the blocks so far.
    is_write_pending: bool,
}

impl State {
    fn after(earlier: Option<Self>, core: Dinode, moment: Moment) -> Self {
        let space = |core: &Dinode| (core.size, core.nblocks);
        let mut state =
            Self { moment, core, written_by: core.timestamp(core.ctime), is_write_pending: false };
        if let Some(earlier) = earlier {
            let is_written = earlier.core.mtime != core.mtime;
            state.is_write_pending =
                (is_written || earlier.is_write_pending) && space(&earlier.core) == space(&core);
            if !is_written {
                state.written_by = earlier.written_by;
            }
        }
        state
    }
}

/// The times in the first core that shows a file as freed, or as unlinked and emptied.
#[derive(Clone, Copy)]
pub(super) struct End {
    pub moment: Moment,
    pub mtime: Timestamp,
    pub ctime: Timestamp,
}

/// For each inode number that has come up, its lives in order.
#[derive(Default)]
pub(super) struct Lives(BTreeMap<Ino, Vec<Life>>);

impl Lives {
    pub fn of(&self, ino: Ino) -> &[Life] {
        self.0.get(&ino).map_or(&[], Vec::as_slice)
    }

    pub fn of_mut(&mut self, ino: Ino) -> &mut [Life] {
        self.0.get_mut(&ino).map_or(&mut [], Vec::as_mut_slice)
    }

    /// The one that had the number at `moment`, or had it last.
    pub fn at(&self, ino: Ino, moment: Moment) -> Option<&Life> {
        let lives = self.of(ino);
        lives[..lives.partition_point(|life| life.born <= moment)].last()
    }

    pub fn deleted(&self) -> impl Iterator<Item = &Life> {
        self.0.values().flatten().filter(|life| !life.is_alive)
    }

    /// Starts a number's list of lives from its inode on disk. False if that was done before.
    pub fn read_slot(&mut self, fs: &Filesystem, ino: Ino) -> bool {
        let is_new = !self.0.contains_key(&ino);
        if is_new {
            self.add_slot(fs, ino, &fs.on_disk().inode_bytes(ino).unwrap_or_default());
        }
        is_new
    }

    /// The same, with the slot's `bytes` at hand.
    pub fn add_slot(&mut self, fs: &Filesystem, ino: Ino, bytes: &[u8]) {
        self.0.entry(ino).or_insert_with(|| {
            let core = Dinode::decode(bytes, ino, fs.geometry()).ok().filter(|core| was_used(core));
            let on_disk = core.map(|core| {
                let mut life = Life::new(fs, ino, core, 0);
                life.bytes = if life.is_alive { Vec::new() } else { bytes.to_vec() };
                (life.has_data_fork, life.has_attr_fork) = (true, !core.is_free());
                life.observe(core, 0);
                life
            });
            on_disk.into_iter().collect()
        });
    }

    pub fn add_logged(&mut self, fs: &Filesystem, moment: Moment, logged: &LoggedInode<'_>) {
        let (ino, core, geometry) = (logged.ino, &logged.core, fs.geometry());
        self.read_slot(fs, ino);
        let lives = self.0.entry(ino).or_default();
        // A logged core continues the last life, or else the one read from disk, which waits at the front of
        // the list until the log reaches it. Any other generation starts a new life.
        let is_meant = |life: &Life| life.generation == generation_of(core);
        if !lives.last().is_some_and(is_meant) {
            let from_disk = lives.first().is_some_and(|life| is_meant(life) && life.last_seen() == 0);
            let mut life = if from_disk { lives.remove(0) } else { Life::new(fs, ino, core, moment) };
            life.born = moment;
            lives.push(life);
            lives[0].born = 0;
        }
        let Some(life) = lives.last_mut() else { return };
        let has_contents = life.observe(core, moment);
        if life.is_alive {
            return;
        }
        if has_contents {
            life.bytes.resize(geometry.inode_size as usize, 0);
            let is_sound = logged.write_to(&mut life.bytes, geometry).is_ok();
            life.has_data_fork = is_sound && (life.has_data_fork || logged.has_data_fork());
            life.has_attr_fork = is_sound && (life.has_attr_fork || logged.has_attr_fork());
        } else if life.bytes.is_empty() {
            life.bytes = core.as_bytes().to_vec();
            life.bytes.resize(geometry.inode_size as usize, 0);
        }
    }
}

impl Life {
    fn new(fs: &Filesystem, ino: Ino, core: &Dinode, born: Moment) -> Self {
        let generation = generation_of(core);
        let is_free = |bytes: Vec<u8>| Dinode::decode(&bytes, ino, fs.geometry()).is_ok_and(Dinode::is_free);
        let is_alive = match fs.inode(ino) {
            Ok(inode) => inode.core().generation.get() == generation,
            // An inode that cannot be read is damaged, not deleted.
            Err(error) => error.kind() != ErrorKind::NotFound && !fs.inode_bytes(ino).is_ok_and(is_free),
        };
        let (state, end, bytes) = (None, None, Vec::new());
        let (was_directory, has_data_fork, has_attr_fork) = (false, false, false);
        Self {
            ino,
            generation,
            born,
            is_alive,
            state,
            end,
            was_directory,
            bytes,
            has_data_fork,
            has_attr_fork,
        }
    }

    /// Takes in a later core, and tells whether the file still has its contents in it.
    fn observe(&mut self, core: &Dinode, moment: Moment) -> bool {
        // The size of an unlinked file goes to 0 before the first of its blocks is freed.
        let has_contents = !core.is_free() && (core.link_count() > 0 || core.size.get() > 0);
        self.was_directory |= FileType::from_mode(core.mode.get()) == Some(FileType::Dir);
        if has_contents {
            (self.state, self.end) = (Some(State::after(self.state, *core, moment)), None);
        } else if self.end.is_none_or(|end| end.moment == 0) {
            self.end =
                Some(End { moment, mtime: core.timestamp(core.mtime), ctime: core.timestamp(core.ctime) });
        }
        has_contents
    }

    pub fn last_seen(&self) -> Moment {
        self.end.map(|end| end.moment).or(self.state.map(|state| state.moment)).unwrap_or(0)
    }

    /// The first moment at which another file can have been given its blocks.
    pub fn released(&self) -> Moment {
        match (self.end, self.state) {
            _ if self.is_alive => NOW,
            (None, Some(State { moment: moment @ 1.., .. })) => moment + 1,
            _ => self.last_seen(),
        }
    }

    /// The core of its last state, or else of its end.
    pub fn core(&self) -> Option<&Dinode> {
        self.state.as_ref().map(|state| &state.core).or_else(|| view(&self.bytes, 0).ok())
    }

    /// Empty unless it is known to be this life's own.
    pub fn data_fork(&self, geometry: &Geometry) -> &[u8] {
        let core = self.core().filter(|_| self.has_data_fork);
        core.and_then(|core| self.bytes.get(core.fork_range(Fork::Data, geometry))).unwrap_or_default()
    }

    /// The time of its end, or else the last at which it is known to have been there.
    pub fn last_time(&self) -> Option<Timestamp> {
        self.end.map(|end| end.ctime).or_else(|| self.core().map(|core| core.timestamp(core.ctime)))
    }

    pub fn created(&self) -> Option<Timestamp> {
        self.core().filter(|core| core.version >= 3).map(|core| core.timestamp(core.crtime))
    }

    pub fn file_type(&self) -> Option<FileType> {
        FileType::from_mode(self.core()?.mode.get()).or(self.was_directory.then_some(FileType::Dir))
    }

    pub fn may_share(&self) -> bool {
        self.state.is_some_and(|state| state.core.has_flag2(FLAG2_REFLINK))
    }

    /// Whether the size in its last state is its final size. `looks_unfinished` says that its extents suggest
    /// not.
    ///
    /// Two things can make it too small:
    ///
    /// - A write and the deletion fall in one checkpoint, which shows only the end. The end's mtime then
    ///   differs from the last state's.
    /// - A write sets the mtime at once but the on-disk size only after writeback, which never comes if the
    ///   file is deleted first.
    pub fn is_size_final(&self, last_break: Moment, looks_unfinished: bool) -> bool {
        let Some(State { moment, core, written_by, is_write_pending }) = self.state else { return false };
        let is_confirmed = match self.end {
            Some(end) => end.mtime == core.timestamp(core.mtime),
            None => core.link_count() == 0,
        };
        let has_settled =
            self.last_time().is_some_and(|end| end.seconds - written_by.seconds > WRITEBACK_SECONDS);
        let has_landed = has_settled || !(is_write_pending || looks_unfinished);
        is_confirmed && has_landed && !(moment + 1..=self.released()).contains(&last_break)
    }

    /// The inode in its last state. Without one, an empty private `file_type` with the freed inode's owner and times.
    pub fn inode<'fs>(&self, fs: &'fs Filesystem, file_type: FileType) -> Option<Inode<'fs>> {
        let mut bytes = self.bytes.clone();
        if self.state.is_none() {
            let mut core = *self.core()?;
            core.mode.set(if file_type == FileType::Symlink { 0o120_777 } else { 0o100_600 });
            (core.forkoff, core.size) = (0, 0.into());
            core.set_fork(Fork::Data, ForkFormat::Extents, 0);
            core.set_fork(Fork::Attr, ForkFormat::Extents, 0);
            put(&mut bytes, 0, &core);
            if fs.geometry().is_v5() {
                checksum::seal(&mut bytes, inode::CHECKSUM_AT);
            }
        }
        Inode::decode(fs, self.ino, Cow::Owned(bytes)).ok()
    }

    /// The attributes that were in the inode itself. Blocks of them are not trusted once they are free.
    pub fn xattrs(&self, inode: &Inode<'_>) -> Vec<Xattr> {
        let is_known = self.has_attr_fork && inode.format(Fork::Attr) == ForkFormat::Local;
        let xattrs = is_known.then(|| inode.xattrs().ok()).flatten();
        xattrs.into_iter().flatten().filter_map(Result::ok).collect()
    }
}

/// Whether an inode has ever held a file. Those of a new chunk have no times.
pub(super) fn was_used(core: &Dinode) -> bool {
    !core.is_free() || core.ctime.get() != 0
}

fn generation_of(core: &Dinode) -> u32 {
    core.generation.get().wrapping_sub(core.is_free().into())
}
