//! `SEEK_DATA` and `SEEK_HOLE`. An unwritten extent is a hole, and so is the end of the file.

use xfs_core::{FileBlock, Fork, Inode, Result};

/// The first byte of data at or after `offset`.
pub fn next_data(file: &Inode<'_>, offset: u64, block_size: u64) -> Result<Option<u64>> {
    if offset >= file.size() {
        return Ok(None);
    }
    let blocks = FileBlock(offset / block_size)..=FileBlock((file.size() - 1) / block_size);
    let mut extents = file.extents(Fork::Data)?.overlapping(blocks);
    let written = extents.find(|extent| !extent.as_ref().is_ok_and(|extent| extent.unwritten)).transpose()?;
    let found = written.map(|extent| offset.max(extent.offset.0 * block_size));
    if found != Some(offset) {
        file.confirm_holes(Fork::Data)?;
    }
    Ok(found)
}

/// The first byte of a hole at or after `offset`.
pub fn next_hole(file: &Inode<'_>, offset: u64, block_size: u64) -> Result<Option<u64>> {
    if offset >= file.size() {
        return Ok(None);
    }
    let mut hole = FileBlock(offset / block_size);
    for extent in file.extents(Fork::Data)?.overlapping(hole..=FileBlock((file.size() - 1) / block_size)) {
        match extent? {
            extent if extent.offset <= hole && !extent.unwritten => hole = extent.end(),
            _ => break,
        }
    }
    let found = hole.0.saturating_mul(block_size).clamp(offset, file.size());
    if found < file.size() {
        file.confirm_holes(Fork::Data)?;
    }
    Ok(Some(found))
}
