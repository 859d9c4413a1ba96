//! Collecting every use of a block that the log's history shows, by files and by metadata. `reuse.rs` compares
//! these claims with the extents of deleted files.

use std::collections::HashMap;
use std::ops::Range;

use super::extent_records::{decode, extent_block, span};
use crate::addr::Ino;
use crate::format::inode::{EXTENT_SIZE, FLAG_REALTIME, Fork, ForkFormat};
use crate::fs::Filesystem;
use crate::remains::{Change, LoggedInode, Moment};

/// The uses of blocks that the log shows, each with its first and last moment. Metadata has no inode.
#[derive(Default)]
pub(super) struct Claims(pub HashMap<(Range<u64>, Option<Ino>), (Moment, Moment)>);

impl Claims {
    pub fn add_logged(&mut self, fs: &Filesystem, moment: Moment, change: &Change<'_>) {
        let geometry = fs.geometry();
        match *change {
            Change::Inode(ref logged) => self.add_forks(fs, moment, logged),
            Change::Blocks(ref blocks) => self.add(blocks.clone(), None, moment),
            Change::Bytes { at: 0, bytes, .. } => {
                let Some((header, body)) = extent_block(bytes, geometry).filter(|block| block.0.level == 0)
                else {
                    return;
                };
                let owner = geometry.is_v5().then_some(Ino(header.v5_header.owner));
                self.add_records(fs, body, header.count, (owner, false), moment);
            }
            _ => {}
        }
    }

    fn add_forks(&mut self, fs: &Filesystem, moment: Moment, logged: &LoggedInode<'_>) {
        let (core, geometry) = (&logged.core, fs.geometry());
        let mut bytes = vec![0; geometry.inode_size as usize];
        if !(logged.has_data_fork() || logged.has_attr_fork())
            || logged.write_to(&mut bytes, geometry).is_err()
        {
            return;
        }
        for (fork, format) in [(Fork::Data, core.format), (Fork::Attr, core.aformat)] {
            if format == ForkFormat::Extents as u8 {
                let realtime = fork == Fork::Data && core.flags.get() & FLAG_REALTIME != 0;
                let records = bytes.get(core.fork_range(fork, geometry)).unwrap_or_default();
                let count = core.extent_count(fork) as usize;
                self.add_records(fs, records, count, (Some(logged.ino), realtime), moment);
            }
        }
    }

    fn add_records(
        &mut self,
        fs: &Filesystem,
        bytes: &[u8],
        count: usize,
        (ino, realtime): (Option<Ino>, bool),
        moment: Moment,
    ) {
        let records = bytes.chunks_exact(EXTENT_SIZE).take(count);
        for extent in records.filter_map(|record| decode(fs, ino.unwrap_or(Ino(0)), realtime, record)) {
            self.add(span(&extent, fs.geometry()), ino, moment);
        }
    }

    fn add(&mut self, blocks: Range<u64>, ino: Option<Ino>, moment: Moment) {
        self.0.entry((blocks, ino)).or_insert((moment, moment)).1 = moment;
    }
}
