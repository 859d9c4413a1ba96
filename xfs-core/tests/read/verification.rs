//! Each check of a tree block refuses a block that is changed in just that way, and names the block.

use xfs_core::{AgBlock, AgNumber, Error, ErrorKind, Filesystem, Fork, Result, Structure, Tree, TreeKind};
use xfs_testkit::{Image, Scratch, crc_offset, image};

use crate::support::{assert_fails, number, set_number};

const FILE: &str = "/files/extents-2500";
const LEVEL: usize = 4;
const COUNT: usize = 6;

/// A tree of several levels in a copy of an image, found without the code under test.
struct Subject {
    image: &'static Image,
    copy: Scratch,
    structure: Structure,
    /// Bytes in a record, and in the keys of one pointer.
    sizes: (usize, usize),
    /// A node whose children are leaves.
    node: (u32, u32),
}

impl Subject {
    fn all() -> Vec<Self> {
        // The offsets of the tree's root and height in the AGF, or for the inode tree in the AGI.
        vec![
            Self::in_ag("rmap-1k", Structure::BnoTree, (8, 8), (16, 28)),
            Self::in_ag("rmap-1k", Structure::CntTree, (8, 8), (20, 32)),
            Self::in_ag("rmap-1k", Structure::RmapTree, (24, 40), (24, 36)),
            Self::in_ag("rmap-1k", Structure::RefcountTree, (12, 4), (88, 92)),
            Self::in_ag("v4-quota", Structure::BnoTree, (8, 8), (16, 28)),
            Self::in_ag("v4-512", Structure::InoTree, (16, 4), (20, 24)),
            Self::in_file("rmap-1k"),
            Self::in_file("v4-512"),
        ]
    }

    fn in_ag(
        name: &str,
        structure: Structure,
        sizes: (usize, usize),
        (root, height): (usize, usize),
    ) -> Self {
        let (image, copy) = (image(name), image(name).scratch());
        let (info, sector) = (&image.truth().info, if structure == Structure::InoTree { 2 } else { 1 });
        let field = |ag, offset| number(&copy.read(info.header_offset(ag, sector), 512), offset, 4) as u32;
        let ag = (0..info.ag_count).max_by_key(|&ag| field(ag, height)).unwrap();
        let node = (ag, field(ag, root));
        Self { image, copy, structure, sizes, node }.at_lowest_node()
    }

    fn in_file(name: &str) -> Self {
        let (image, copy) = (image(name), image(name).scratch());
        let info = &image.truth().info;
        let inode = copy.read(info.inode_offset(image.truth().file(FILE).ino), info.inode_size as usize);
        let fork = &inode[if info.version == 5 { 176 } else { 100 }..];
        let fork_size = if inode[82] == 0 { fork.len() } else { 8 * usize::from(inode[82]) };
        let node = info.split_fsblock(number(fork, 4 + (fork_size - 4) / 16 * 8, 8));
        Self { image, copy, structure: Structure::ExtentTree, sizes: (16, 8), node }.at_lowest_node()
    }

    fn at_lowest_node(mut self) -> Self {
        while number(&self.read(self.node), LEVEL, 2) > 1 {
            self.node = self.child(0);
        }
        assert_eq!(number(&self.read(self.node), LEVEL, 2), 1);
        self
    }

    fn is_v5(&self) -> bool {
        self.image.truth().info.version == 5
    }

    /// Picks the value for the short or the long form of block.
    fn by_form(&self, short: usize, long: usize) -> usize {
        if self.structure == Structure::ExtentTree { long } else { short }
    }

    fn header_size(&self) -> usize {
        if self.is_v5() { self.by_form(56, 72) } else { self.by_form(16, 24) }
    }

    fn capacity(&self, entry_size: usize) -> usize {
        (self.image.truth().info.block_size as usize - self.header_size()) / entry_size
    }

    fn record_at(&self, index: usize) -> std::ops::Range<usize> {
        self.header_size() + index * self.sizes.0..self.header_size() + (index + 1) * self.sizes.0
    }

    fn pointer_at(&self, index: usize) -> usize {
        let (keys, pointer) = (self.sizes.1, self.by_form(4, 8));
        self.header_size() + self.capacity(keys + pointer) * keys + index * pointer
    }

    fn pointer(&self, index: usize) -> u64 {
        number(&self.read(self.node), self.pointer_at(index), self.by_form(4, 8))
    }

    fn child(&self, index: usize) -> (u32, u32) {
        match self.structure {
            Structure::ExtentTree => self.image.truth().info.split_fsblock(self.pointer(index)),
            _ => (self.node.0, self.pointer(index) as u32),
        }
    }

    fn read(&self, (ag, block): (u32, u32)) -> Vec<u8> {
        let info = &self.image.truth().info;
        self.copy.read(info.block_offset(ag, block), info.block_size as usize)
    }

    /// The error that both of the tree's readers give while `block` is changed.
    fn outcome(&self, block: (u32, u32), fix_crc: bool, change: impl FnOnce(&mut [u8])) -> Result<()> {
        let (offset, original) = (self.image.truth().info.block_offset(block.0, block.1), self.read(block));
        let mut changed = original.clone();
        change(&mut changed);
        self.copy.write(offset, &changed);
        if fix_crc && self.is_v5() {
            self.copy.fix_crc(
                offset,
                changed.len(),
                self.by_form(crc_offset::SHORT_BTREE, crc_offset::LONG_BTREE),
            );
        }
        let fs = Filesystem::open(&self.copy).unwrap();
        let ag = fs.ag(AgNumber(self.node.0)).unwrap();
        let outcome = match self.structure {
            Structure::BnoTree => ag.bno().and_then(read_both_ways),
            Structure::CntTree => ag.cnt().and_then(read_both_ways),
            Structure::InoTree => ag.ino().and_then(read_both_ways),
            Structure::RmapTree => ag.rmap().and_then(read_both_ways),
            Structure::RefcountTree => ag.refcount().and_then(read_both_ways),
            _ => fs.resolve(FILE).unwrap().extents(Fork::Data).and_then(read_both_ways),
        };
        self.copy.write(offset, &original);
        println!("{} of {}: {outcome:?}", self.structure.name(), self.image);
        outcome
    }

    #[track_caller]
    fn assert_blames(&self, error: &Error, (ag, block): (u32, u32)) {
        let place = error.place().unwrap();
        assert_eq!(
            (place.structure, place.ag, place.block),
            (self.structure, Some(AgNumber(ag)), Some(AgBlock(block)))
        );
    }

    /// Changes `block`, and expects damage about `what` at `blamed`.
    #[track_caller]
    fn assert_refuses_at(
        &self,
        block: (u32, u32),
        blamed: (u32, u32),
        what: &str,
        change: impl FnOnce(&mut [u8]),
    ) {
        let error =
            assert_fails(self.outcome(block, true, change), ErrorKind::Damaged, &[what, "expected", "found"]);
        self.assert_blames(&error, blamed);
    }

    #[track_caller]
    fn assert_refuses(&self, block: (u32, u32), what: &str, change: impl FnOnce(&mut [u8])) {
        self.assert_refuses_at(block, block, what, change);
    }
}

/// A scan and a cursor verify apart from each other. They must agree, and end after an error.
fn read_both_ways<K: TreeKind>(tree: &Tree<K>) -> Result<()> {
    let (mut scan, mut cursor) = (tree.scan(), tree.cursor());
    loop {
        match (scan.next().transpose(), cursor.forward()) {
            (Ok(None), Ok(None)) => return Ok(()),
            (Ok(scanned), Ok(stepped)) => assert_eq!(scanned, stepped),
            (scanned, stepped) => {
                assert_eq!(scanned.unwrap_err().to_string(), stepped.as_ref().unwrap_err().to_string());
                assert!(scan.next().is_none() && matches!(cursor.forward(), Ok(None)));
                return stepped.map(drop);
            }
        }
    }
}

#[test]
fn a_block_must_say_what_and_where_it_is() {
    for tree in Subject::all() {
        for block in [tree.node, tree.child(0)] {
            tree.outcome(block, true, |_| {}).unwrap();
            tree.assert_refuses(block, "magic", |bytes| bytes[3] ^= 1);
            tree.assert_refuses(block, "level", |bytes| bytes[LEVEL + 1] ^= 1);
            if tree.is_v5() {
                tree.assert_refuses(block, "own address", |bytes| bytes[tree.by_form(23, 31)] ^= 2);
                tree.assert_refuses(block, "UUID", |bytes| bytes[tree.by_form(47, 55)] ^= 1);
                tree.assert_refuses(block, "owner", |bytes| bytes[tree.by_form(51, 63)] ^= 1);
                let last_bit_flipped = tree.outcome(block, false, |bytes| *bytes.last_mut().unwrap() ^= 1);
                tree.assert_blames(
                    &assert_fails(last_bit_flipped, ErrorKind::Checksum, &["checksum"]),
                    block,
                );
            }
        }
    }
}

#[test]
fn a_block_must_hold_at_least_one_entry_and_no_more_than_fit() {
    for tree in Subject::all() {
        for (block, entry_size) in
            [(tree.node, tree.sizes.1 + tree.by_form(4, 8)), (tree.child(0), tree.sizes.0)]
        {
            for count in [0, tree.capacity(entry_size) as u64 + 1, 0xffff] {
                tree.assert_refuses(block, "number of entries", |bytes| set_number(bytes, COUNT, 2, count));
            }
        }
    }
}

#[test]
fn keys_must_rise() {
    for tree in Subject::all() {
        let (start, (record, keys)) = (tree.header_size(), tree.sizes);
        for (block, size) in [(tree.node, keys), (tree.child(0), record)] {
            tree.assert_refuses(block, "order of keys", |bytes| bytes[start..][..2 * size].rotate_left(size));
            tree.assert_refuses(block, "order of keys", |bytes| {
                bytes.copy_within(start..start + size, start + size)
            });
        }
    }
}

#[test]
fn a_child_must_lie_between_its_parents_keys() {
    for tree in Subject::all() {
        let (leaf, next) = (tree.child(0), tree.read(tree.child(1)));
        let count = number(&tree.read(leaf), COUNT, 2) as usize;
        tree.assert_refuses(leaf, "first key", |bytes| {
            bytes.copy_within(tree.record_at(1).start..tree.record_at(count - 1).end, tree.header_size());
            set_number(bytes, COUNT, 2, count as u64 - 1);
        });
        // In the rmap tree the stolen record may show in the high key first.
        let what = if tree.structure == Structure::RmapTree { "st key" } else { "last key" };
        tree.assert_refuses(leaf, what, |bytes| {
            bytes[tree.record_at(count - 1)].copy_from_slice(&next[tree.record_at(0)])
        });
    }
}

/// A high key that is too low would hide owners from the overlap query.
#[test]
fn an_rmap_leaf_must_reach_exactly_its_parents_high_key() {
    let tree = Subject::all().into_iter().find(|tree| tree.structure == Structure::RmapTree).unwrap();
    let high_block = tree.header_size() + 20;
    tree.assert_refuses_at(tree.node, tree.child(0), "highest key", |bytes| {
        set_number(bytes, high_block, 4, number(bytes, high_block, 4) - 1);
    });
    tree.assert_refuses(tree.child(0), "highest key", |bytes| {
        set_number(bytes, tree.record_at(3).start + 4, 4, 50_000)
    });
}

/// Old kernels copied the flag into keys, and did not clear it when the blocks were written.
#[test]
fn an_unwritten_flag_in_an_rmap_key_is_no_damage() {
    let tree = Subject::all().into_iter().find(|tree| tree.structure == Structure::RmapTree).unwrap();
    let flag_both_keys =
        |bytes: &mut [u8]| [12, 32].iter().for_each(|at| bytes[tree.header_size() + 40 + at] |= 0x20);
    tree.outcome(tree.node, true, flag_both_keys).unwrap();
}

#[test]
fn a_pointer_must_stay_inside_an_ag_and_past_its_headers() {
    for tree in Subject::all() {
        let width = tree.by_form(4, 8);
        for pointer in [0, tree.image.truth().info.ag_blocks.into(), u64::MAX] {
            tree.assert_refuses(tree.node, "pointer", |bytes| {
                set_number(bytes, tree.pointer_at(1), width, pointer)
            });
        }
    }
}

#[test]
fn a_cycle_or_a_child_named_twice_ends_the_walk() {
    for tree in Subject::all() {
        let point_at = |pointer| {
            let (at, width) = (tree.pointer_at(1), tree.by_form(4, 8));
            move |bytes: &mut [u8]| set_number(bytes, at, width, pointer)
        };
        let ag_span = u64::from(tree.image.truth().info.ag_blocks.next_power_of_two());
        let itself = tree.by_form(0, 1) as u64 * u64::from(tree.node.0) * ag_span + u64::from(tree.node.1);
        tree.assert_refuses(tree.node, "level", point_at(itself));
        tree.assert_refuses_at(tree.node, tree.child(0), "first key", point_at(tree.pointer(0)));
    }
}

#[test]
fn a_record_must_make_sense_alone() {
    // The offset and width of a field in a record, a bad value, and the word for it.
    let cases = |structure| match structure {
        Structure::BnoTree | Structure::CntTree => {
            vec![(4, 4, 0, "free extent"), (4, 4, 1 << 30, "free extent")]
        }
        Structure::InoTree => vec![(7, 1, 65, "free inodes"), (0, 4, 1 << 31, "inode chunk")],
        Structure::RefcountTree => vec![(8, 4, 1, "reference count"), (4, 4, u64::MAX, "extent")],
        Structure::RmapTree => {
            vec![
                (4, 4, 0, "mapping"),
                (8, 8, -2i64 as u64, "owner"),
                (8, 8, 1 << 50, "owner"),
                (16, 8, 1 << 55, "flags"),
            ]
        }
        _ => vec![(13, 3, 0, "extent"), (8, 1, 0xff, "extent")],
    };
    for tree in Subject::all() {
        for (offset, width, value, what) in cases(tree.structure) {
            let at = tree.record_at(2).start + offset;
            tree.assert_refuses(tree.child(0), what, |bytes| set_number(bytes, at, width, value));
        }
    }
}
