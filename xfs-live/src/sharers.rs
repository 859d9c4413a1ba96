//! What one mounted file has in common with others.

use std::collections::HashSet;
use std::path::Path;

use rustix::fs::CWD;
use xfs_core::{Answer, ByteRanges, ErrorKind, Monitor, Result, Sharer, for_live};

use crate::extents::FileMap;
use crate::ioctl::FiemapBuffer;
use crate::mount::{Mount, cannot};
use crate::walk::{as_gaps, open_at};

impl Mount {
    /// Each other inode that maps a block of the regular file at `path`, in order of their numbers.
    ///
    /// Pending writes are flushed first.
    pub fn sharers(
        &self,
        path: impl AsRef<Path>,
        with_ranges: bool,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Sharer>>> {
        self.flush()?;
        let own = self.file_map(path.as_ref())?;
        let others = self.others(&own.shared, HashSet::from([own.ino]), self.walker(), monitor)?;
        let sharers = own.into_layout(self.raw.blocksize).sharers(others.runs, with_ranges);
        Ok(for_live::answer(sharers, as_gaps(others.misses)))
    }

    /// The whole blocks, below the larger size, where two regular files do not read from the same place.
    pub fn diff(&self, first: impl AsRef<Path>, second: impl AsRef<Path>) -> Result<ByteRanges> {
        let (first, second) = (self.file_map(first.as_ref())?, self.file_map(second.as_ref())?);
        // What has no place on disk yet may be anything.
        let unplaced: ByteRanges = first.unplaced.iter().chain(&second.unplaced).cloned().collect();
        Ok(first
            .into_layout(self.raw.blocksize)
            .diff(&second.into_layout(self.raw.blocksize))
            .union(&unplaced))
    }

    fn file_map(&self, path: &Path) -> Result<FileMap> {
        if !self.examine(path)?.is_file() {
            let message = format_args!("{} is not a regular file", path.display());
            return Err(for_live::error(ErrorKind::InvalidInput, message));
        }
        let map = open_at(CWD, path)
            .and_then(|file| FileMap::read(&file, self.raw.blocksize, &mut FiemapBuffer::default()));
        map.map_err(|cause| cannot("read", path, cause))
    }
}
