//! Committing an edit: writing the forks and AGs that its draft has changed, and finishing the image.

use std::collections::BTreeMap;
use std::time::{SystemTime, UNIX_EPOCH};

use super::file::{Changes, File, core_mut};
use super::group::{Group, is_written_anew};
use super::reserves::Reserves;
use super::space::no_space;
use super::transaction::Edit;
use super::writer::Writer;
use crate::addr::Ino;
use crate::error::{Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::inode::{Fork, Timestamp};
use crate::monitor::Monitor;
use crate::trees::rmap::RmapRecord;

impl Edit<'_> {
    /// Writes the new image, checks it, syncs it and gives it its name. On failure there is none.
    pub fn commit(self, monitor: &mut Monitor<'_>) -> Result<()> {
        self.expect_intact()?;
        let time = self.time.unwrap_or_else(now);
        let mut files = self.draft.files;
        files.retain(|_, file| file.changes != Changes::default());
        let mut writer = Writer::new(self.draft.fs, self.draft.space, self.new_image);

        // All the old trees go first, so that the new ones find room in a full filesystem.
        for &block in files.values().filter(|file| file.changes.map).flat_map(|file| &file.tree_blocks) {
            writer.space.release(block..block + 1)?;
        }
        files.values_mut().try_for_each(|file| writer.write_file(file, time))?;

        let mut groups = std::mem::take(&mut writer.space.groups);
        groups.retain(|_, group| group.changed);
        let total = groups.len() as u64;
        for (done, group) in (0..).zip(groups.into_values()) {
            monitor.report("writing trees", done, total)?;
            writer.rewrite_ag(group, &files)?;
        }
        writer.finish("the new image failed its check, and was not kept", monitor)
    }
}

impl Writer<'_> {
    fn write_file(&mut self, file: &mut File, time: Timestamp) -> Result<()> {
        if file.changes.map {
            let extents = file.extents(self.fs.geometry());
            self.write_fork((file.ino, &mut file.inode), Fork::Data, &extents, file.blocks_before)?;
        }
        if file.changes.contents {
            let core = core_mut(&mut file.inode);
            core.mtime = core.encode_time(time);
            core.ctime = core.mtime;
        }
        self.write_inode(file.ino, &mut file.inode)
    }

    fn rewrite_ag(&mut self, group: Group, files: &BTreeMap<Ino, File>) -> Result<()> {
        let (fs, ag) = (self.fs, self.fs.ag(group.ag)?);
        let is_outdated = |record: &RmapRecord| match record.owner().ino() {
            Some(ino) => !record.flags().attr && files.get(&ino).is_some_and(|file| file.changes.map),
            None => is_written_anew(record.owner()),
        };
        let mappings = match fs.geometry().has(Feature::Rmap) {
            true => ag
                .rmap()?
                .scan()
                .filter(|record| !record.as_ref().is_ok_and(is_outdated))
                .collect::<Result<_>>()?,
            false => Vec::new(),
        };
        let reserves = Reserves::of(fs, group.ag)?;
        if reserves.surplus(self.write_ag(group, mappings)?) < 0 && reserves.surplus(ag.agf()?) >= 0 {
            let error = no_space("the AG's trees beside what the kernel reserves for them");
            return Err(error.at(Place::of(Structure::Agf).in_ag(ag.number())));
        }
        Ok(())
    }
}

fn now() -> Timestamp {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Timestamp { seconds: elapsed.as_secs() as i64, nanoseconds: elapsed.subsec_nanos() }
}
