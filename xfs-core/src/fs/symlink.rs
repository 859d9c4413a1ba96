//! Reading a symlink's target, from the inode itself or from remote blocks.

use super::inode::Inode;
use crate::addr::FileBlock;
use crate::error::{Result, Structure, expect_eq, expect_within};
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::format::remote;

const MAX_TARGET_LEN: u64 = 1024;

impl Inode<'_> {
    /// Where a symlink points.
    pub fn target(&self) -> Result<Vec<u8>> {
        self.expect_type(FileType::Symlink)?;
        let target = self.stored_target()?;
        let nuls = target.iter().filter(|&&byte| byte == 0).count();
        expect_eq("NUL bytes in the target", 0, nuls)
            .map_err(|error| error.at(self.place(Structure::Symlink)))?;
        Ok(target)
    }

    fn stored_target(&self) -> Result<Vec<u8>> {
        let plausible = expect_within("length of the target", 1, MAX_TARGET_LEN, self.size());
        plausible.map_err(|error| error.at(self.place(Structure::Symlink)))?;
        if let Some(target) = self.local_data() {
            return Ok(target.to_vec());
        }

        let (geometry, len) = (self.geometry(), self.size() as usize);
        // Blocks are allotted as if each had a header, but each extent has only one.
        let allotted = len.div_ceil(geometry.block_size as usize - remote::header_size(geometry)) as u32;
        let (mut target, mut buffer, mut done) = (Vec::with_capacity(len), Vec::new(), 0);
        while target.len() < len {
            let offset = FileBlock(done.into());
            let blocks = self.metadata_run(Fork::Data, offset, Structure::Symlink)?.2.min(allotted - done);
            let source = self.read_metadata(Structure::Symlink, Fork::Data, (offset, blocks), &mut buffer)?;
            remote::append(&mut target, len, &buffer, remote::SYMLINK_MAGIC, source.origin, geometry)
                .map_err(|error| error.at(source.place))?;
            done += blocks;
        }
        Ok(target)
    }
}
