//! Finding the structures of a realtime group in a copy of an image, and changing them.

use xfs_core::{BlockAddr, Filesystem, Fork, Ino, Label, Monitor};
use xfs_testkit::{Image, Scratch, crc_offset, image};

use crate::support::{number, set_number};

/// Where the data fork starts in an inode, and the records or keys in a block of a tree.
const FORK: usize = 176;
pub const ENTRIES: usize = 72;

pub struct Damaged {
    pub image: &'static Image,
    pub copy: Scratch,
    sound: Filesystem,
}

impl Damaged {
    pub fn new(name: &str) -> Self {
        Self { image: image(name), copy: image(name).scratch(), sound: crate::open(image(name)) }
    }

    pub fn open(&self) -> Filesystem {
        crate::replayed(self.image, &self.copy)
    }

    pub fn codes(&self) -> Vec<&'static str> {
        let report = self.open().check(&mut Monitor::none()).unwrap();
        let mut codes: Vec<_> = report.findings().iter().map(|finding| finding.code.name()).collect();
        codes.dedup();
        codes
    }

    /// A group's metadata file.
    pub fn file(&self, label: Label, group: u32) -> u64 {
        let child = |directory: Ino, name: &str| {
            self.sound.inode(directory).unwrap().lookup(name.as_bytes()).unwrap().unwrap()
        };
        let directory = child(Ino(number(&self.copy.read(0, 512), 264, 8)), "rtgroups");
        child(directory, &label.name().replace("realtime ", &format!("{group}."))).0
    }

    pub fn patch_inode(&self, ino: u64, change: impl FnOnce(&mut [u8])) {
        self.copy.patch(self.image.truth().info.inode_offset(ino), 512, crc_offset::INODE, change);
    }

    /// The offset of the leftmost leaf of a tree that has blocks.
    pub fn first_leaf(&self, label: Label, group: u32) -> u64 {
        let info = &self.image.truth().info;
        let inode = self.copy.read(info.inode_offset(self.file(label, group)), 512);
        let (keys, in_root, in_block) = if label == Label::RealtimeRmap { (40, 48, 48) } else { (4, 16, 12) };
        let room = usize::from(inode[82]) * 8 - 4;
        let mut pointer = number(&inode, FORK + 4 + room / in_root * keys, 8);
        loop {
            let (ag, block) = info.split_fsblock(pointer);
            let bytes = self.copy.read(info.block_offset(ag, block), info.block_size as usize);
            if number(&bytes, 4, 2) == 0 {
                return info.block_offset(ag, block);
            }
            pointer = number(&bytes, ENTRIES + (bytes.len() - ENTRIES) / in_block * keys, 8);
        }
    }

    /// Adds to the `len`-byte number at `offset` of that leaf.
    pub fn add_in_leaf(&self, label: Label, group: u32, (offset, len): (usize, usize), more: u64) {
        let size = self.image.truth().info.block_size as usize;
        self.copy.patch(self.first_leaf(label, group), size, crc_offset::LONG_BTREE, |leaf| {
            set_number(leaf, offset, len, number(leaf, offset, len).wrapping_add(more));
        });
    }

    /// Inverts the bit of `index` in the first block of a bitmap or a summary.
    pub fn flip_bit(&self, label: Label, group: u32, index: usize) {
        let (info, file) =
            (&self.image.truth().info, self.sound.inode(Ino(self.file(label, group))).unwrap());
        let first = file.extents(Fork::Data).unwrap().scan().next().unwrap().unwrap();
        let BlockAddr::Data(ag, block) = first.start else { panic!("{first:?}") };
        self.copy.patch(info.block_offset(ag.0, block.0), info.block_size as usize, 4, |block| {
            let word = 48 + index / 32 * 4;
            set_number(block, word, 4, number(block, word, 4) ^ 1 << (index % 32));
        });
    }
}
