//! Setting the checksums of replayed directory blocks that are discontiguous on disk.
//!
//! A directory block may be several filesystem blocks, in different extents. The log has an item for each
//! piece, but the checksum covers them all, so it can be set only once the directory's extents can be read.

use crate::addr::FileBlock;
use crate::device::read_at;
use crate::error::{ErrorKind, Result, Structure};
use crate::format::bytes::BASIC_BLOCK;
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::format::log::BlockHeader;
use crate::fs::{Filesystem, Inode};
use crate::log::{Fragments, Overlay};

/// `fs` reads a snapshot of `overlay` from before this call. A damaged directory is left for its readers to
/// refuse.
pub(super) fn seal_fragments(fs: &Filesystem, fragments: &Fragments, overlay: &mut Overlay) -> Result<()> {
    for &ino in &fragments.directories {
        let sealed = fs.linked_inode(ino).and_then(|inode| match inode.file_type() {
            FileType::Dir => seal_directory(&inode, fragments, overlay),
            _ => Ok(()),
        });
        sealed.or_else(|error| if error.kind() == ErrorKind::Io { Err(error) } else { Ok(()) })?;
    }
    Ok(())
}

fn seal_directory(directory: &Inode<'_>, fragments: &Fragments, overlay: &mut Overlay) -> Result<()> {
    let (geometry, extents) = (directory.geometry(), directory.extents(Fork::Data)?);
    let (per_block, mut block) = (u64::from(geometry.dir_blocks), vec![0; geometry.dir_block_size()]);
    for extent in extents.scan() {
        // A directory block is in pieces only if an extent starts inside it.
        let offset = extent?.offset.0;
        if offset % per_block == 0 {
            continue;
        }
        let first = offset - offset % per_block;
        let byte_of = |offset| {
            let (ag, block, _) =
                directory.metadata_run(Fork::Data, FileBlock(offset), Structure::Directory)?;
            Ok(geometry.byte_of(ag, block))
        };
        let bytes = (first..first + per_block).map(byte_of).collect::<Result<Vec<u64>>>()?;
        if !bytes.iter().any(|byte| fragments.starts.contains(byte)) {
            continue;
        }
        for (part, &byte) in block.chunks_mut(geometry.block_size as usize).zip(&bytes) {
            read_at(overlay, part, byte)?;
        }
        if let Some(header) = BlockHeader::recognise(&block, geometry) {
            header.seal(&mut block);
            overlay.write(bytes[0], &block[..BASIC_BLOCK as usize])?;
        }
    }
    Ok(())
}
