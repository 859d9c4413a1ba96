//! Forging images that claim far more than they hold. Offsets are those of the on-disk layouts.

use xfs_testkit::{Scratch, Truth, crc_offset, image};

/// A field's offset and its length in bytes.
pub type Field = (usize, usize);

pub mod sb {
    use super::Field;

    pub const DBLOCKS: Field = (8, 8);
    pub const RBLOCKS: Field = (16, 8);
    pub const REXTENTS: Field = (24, 8);
    pub const AGBLOCKS: Field = (84, 4);
    pub const AGCOUNT: Field = (88, 4);
    pub const RBMBLOCKS: Field = (92, 4);
    pub const LOGSTART: Field = (48, 8);
    pub const LOGBLOCKS: Field = (96, 4);
    pub const AGBLKLOG: Field = (124, 1);
    pub const ICOUNT: Field = (128, 8);
    pub const DIRBLKLOG: Field = (192, 1);
    pub const RGCOUNT: Field = (272, 4);
    pub const RGEXTENTS: Field = (276, 4);
    pub const RGBLKLOG: Field = (280, 1);
}

pub mod inode {
    use super::Field;

    pub const MODE: Field = (2, 2);
    pub const FORMAT: Field = (5, 1);
    pub const NLINK: Field = (16, 4);
    pub const SIZE: Field = (56, 8);
    pub const NBLOCKS: Field = (64, 8);
    pub const NEXTENTS: Field = (76, 4);
    pub const ANEXTENTS: Field = (80, 2);
    pub const FORKOFF: Field = (82, 1);
    pub const AFORMAT: Field = (83, 1);
    pub const NEXT_UNLINKED: Field = (96, 4);
    /// Where the data fork starts on v4.
    pub const V4_FORK: usize = 100;
}

pub fn set(bytes: &mut [u8], fields: &[(Field, u64)]) {
    for &((at, len), value) in fields {
        bytes[at..][..len].copy_from_slice(&value.to_be_bytes()[8 - len..]);
    }
}

pub fn extent(offset: u64, fsblock: u64, len: u64) -> [u8; 16] {
    (u128::from(offset) << 73 | u128::from(fsblock) << 21 | u128::from(len)).to_be_bytes()
}

/// A copy of a test image. The blocks that it makes are v4's, and of 4 KiB.
pub struct Forgery {
    pub image: Scratch,
    pub truth: &'static Truth,
    /// The next of AG 0's free blocks, whose numbers are their fsblocks too.
    next_free: u64,
}

impl Forgery {
    pub const BLOCK: usize = 4096;
    /// The records in a block of an extent tree, or its pointers.
    pub const FAN_OUT: usize = 254;

    pub fn of(name: &str) -> Self {
        let truth = image(name).truth();
        let longest = truth.trees.bno.iter().filter(|free| free.ag == 0).max_by_key(|free| free.len);
        Self { image: image(name).scratch(), truth, next_free: longest.unwrap().start.into() }
    }

    fn change(&self, offset: u64, len: u32, checksum_at: usize, change: impl FnOnce(&mut [u8])) {
        let mut bytes = self.image.read(offset, len as usize);
        change(&mut bytes);
        self.image.write(offset, &bytes);
        if self.truth.info.version == 5 {
            self.image.fix_crc(offset, len as usize, checksum_at);
        }
    }

    /// Changes a header of every AG: 0 is the superblock, 1 the AGF, 2 the AGI.
    pub fn headers(self, sector: u32, fields: &[(Field, u64)]) -> Self {
        let checksum_at = [crc_offset::SUPERBLOCK, crc_offset::AGF, crc_offset::AGI][sector as usize];
        for ag in 0..self.truth.info.ag_count {
            let offset = self.truth.info.header_offset(ag, sector);
            self.change(offset, self.truth.info.sector_size, checksum_at, |bytes| set(bytes, fields));
        }
        self
    }

    pub fn change_inode(&self, ino: u64, change: impl FnOnce(&mut [u8])) {
        self.change(self.truth.info.inode_offset(ino), self.truth.info.inode_size, crc_offset::INODE, change);
    }

    pub fn inode(self, path: &str, fields: &[(Field, u64)]) -> Self {
        self.change_inode(self.truth.file(path).ino, |bytes| set(bytes, fields));
        self
    }

    /// The block that [`block`](Self::block) will return next.
    pub fn next_block(&self) -> u64 {
        self.next_free
    }

    pub fn block(&mut self, fill: impl FnOnce(&mut [u8])) -> u64 {
        let mut bytes = vec![0; Self::BLOCK];
        fill(&mut bytes);
        self.image.write(self.next_free * Self::BLOCK as u64, &bytes);
        self.next_free += 1;
        self.next_free - 1
    }

    fn extent_block(&mut self, level: u64, count: usize, fill: impl FnOnce(&mut [u8])) -> u64 {
        self.block(|bytes| {
            bytes[..4].copy_from_slice(b"BMAP");
            set(bytes, &[((4, 2), level), ((6, 2), count as u64), ((8, 8), u64::MAX), ((16, 8), u64::MAX)]);
            fill(&mut bytes[24..]);
        })
    }

    pub fn extent_leaf(&mut self, extents: &[[u8; 16]]) -> u64 {
        self.extent_block(0, extents.len(), |body| {
            body[..16 * extents.len()].copy_from_slice(extents.as_flattened())
        })
    }

    /// `children` are first offsets and blocks.
    pub fn extent_node(&mut self, level: u64, children: &[(u64, u64)]) -> u64 {
        self.extent_block(level, children.len(), |body| {
            for (index, &(key, child)) in children.iter().enumerate() {
                set(body, &[((8 * index, 8), key), ((8 * (Self::FAN_OUT + index), 8), child)]);
            }
        })
    }

    /// A full node over full leaves, which map each offset from 0 on to the block that `place` gives.
    pub fn full_extent_tree(&mut self, place: impl Fn(u64) -> u64) -> u64 {
        let leaf = |first: u64| {
            let extents: Vec<_> =
                (first..).take(Self::FAN_OUT).map(|offset| extent(offset, place(offset), 1)).collect();
            (first, self.extent_leaf(&extents))
        };
        let leaves: Vec<_> = (0..).step_by(Self::FAN_OUT).take(Self::FAN_OUT).map(leaf).collect();
        self.extent_node(1, &leaves)
    }

    /// Makes `node`, which is below a root at `level`, the data fork of a v4 inode of 256 bytes.
    pub fn plant(&self, ino: u64, level: u64, node: u64) {
        let extents = (Self::FAN_OUT * Self::FAN_OUT) as u64;
        self.change_inode(ino, |bytes| {
            set(
                bytes,
                &[(inode::FORMAT, 3), (inode::NEXTENTS, extents), (inode::ANEXTENTS, 0), (inode::FORKOFF, 0)],
            );
            set(bytes, &[(inode::SIZE, extents * Self::BLOCK as u64), (inode::NBLOCKS, extents + 255)]);
            set(
                &mut bytes[inode::V4_FORK..],
                &[((0, 2), level), ((2, 2), 1), ((4, 8), 0), ((4 + 9 * 8, 8), node)],
            );
        });
    }

    /// A full block of a directory without file types, whose entries all name `ino`.
    pub fn directory_block(&mut self, ino: u64) -> u64 {
        self.block(|bytes| {
            bytes[..4].copy_from_slice(b"XD2D");
            for at in (16..Self::BLOCK).step_by(16) {
                set(bytes, &[((at, 8), ino), ((at + 8, 1), 4), ((at + 14, 2), at as u64)]);
                bytes[at + 9..][..4].copy_from_slice(format!("{at:04}").as_bytes());
            }
        })
    }

    /// The numbers of the regular files, of which the mixed workload has two thousand.
    pub fn files(&self) -> Vec<u64> {
        let files = self.truth.files.iter().filter(|file| file.kind == "file" && file.nlink == 1);
        files.map(|file| file.ino).collect()
    }
}
