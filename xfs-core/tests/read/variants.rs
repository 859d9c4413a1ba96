//! Legal forms that no kernel at hand writes, made by patching images as the format describes them.

use std::fs::File;

use xfs_core::{BlockAddr, ErrorKind, Feature, Filesystem, Fork, Ino, Monitor, OpenOptions, Owner, RtBlock};
use xfs_testkit::{Scratch, crc_offset, image};

use crate::support::{all, assert_fails, assert_walk_as_recorded, number, read, set_number};

const REFLINK: u64 = 0x4;
const ZONED: u64 = 0x200;
const ZONE_GAPS: u64 = 0x400;
const FILE: &str = "/links/original";

/// `metadir` with three realtime groups of 1000 blocks, and a file of 3 blocks from `start` in the last.
///
/// The groups have no metadata files, so their owners can only be derived, and only without reflink.
fn with_realtime_groups(incompat: u64, section_start: u64, start: u128) -> Scratch {
    let (copy, truth) = (image("metadir").scratch(), image("metadir").truth());
    copy.patch(0, 512, crc_offset::SUPERBLOCK, |sb| {
        let sizes = [(16, 8, 3000), (24, 8, 3000), (272, 4, 3), (276, 4, 1000), (280, 1, 10)];
        let zones = [
            (212, 4, number(sb, 212, 4) & !REFLINK),
            (216, 4, number(sb, 216, 4) | incompat),
            (288, 8, section_start),
        ];
        sizes.into_iter().chain(zones).for_each(|(at, width, value)| set_number(sb, at, width, value));
    });
    assert_eq!(truth.extents(FILE).len(), 1);
    copy.patch(truth.info.inode_offset(truth.file(FILE).ino), 512, crc_offset::INODE, |inode| {
        inode[91] |= 1;
        inode[176..192].copy_from_slice(&((2 << 10 | start) << 21 | 3).to_be_bytes());
    });
    copy
}

#[test]
fn zones_place_a_files_blocks() {
    let data_blocks = image("metadir").truth().info.blocks;
    for (incompat, section_start, block) in
        [(ZONED, 0, 2005), (ZONED, data_blocks, 2005), (ZONED | ZONE_GAPS, 0, 2053)]
    {
        let (copy, rtdev) = (with_realtime_groups(incompat, section_start, 5), Scratch::blank(16 << 20));
        let holder = if section_start == 0 { &rtdev } else { &copy };
        holder.write((section_start + block + 1) * 4096, b"second block");
        let fs = OpenOptions::new().rtdev(File::open(&rtdev).unwrap()).open(&copy).unwrap();
        let features = [Feature::Zoned, Feature::ZoneGaps].map(|feature| fs.geometry().features.has(feature));
        assert_eq!(features, [incompat & ZONED != 0, incompat & ZONE_GAPS != 0]);

        let file = fs.resolve(FILE).unwrap();
        assert_eq!(read(&file, 4096..4108), b"second block", "features {incompat:#x}");
        let answer = fs.owners(fs.block_set().add_realtime_section(), &mut Monitor::none()).unwrap();
        let (free, used): (Vec<_>, Vec<_>) =
            answer.complete().unwrap().into_iter().partition(|mapping| mapping.owner == Owner::Free);
        let used: Vec<_> = used.iter().map(|mapping| (mapping.start, mapping.len, mapping.owner)).collect();
        let data = (BlockAddr::Realtime(RtBlock(block)), 3, Owner::Inode(file.ino()));
        assert_eq!(used, [data]);
        let free_blocks: u64 = free.iter().map(|mapping| mapping.len).sum();
        assert_eq!(free_blocks, 3000 - 3);
    }
}

#[test]
fn a_realtime_extent_must_not_leave_its_group() {
    let fs = Filesystem::open(with_realtime_groups(0, 0, 998)).unwrap();
    assert_fails(fs.resolve(FILE).unwrap().extents(Fork::Data), ErrorKind::Damaged, &["realtime extent"]);
}

/// The first 64-bit v5 kernels used one slot fewer than the 119 that fit.
#[test]
fn a_free_list_may_wrap_at_either_end_of_its_ring() {
    let info = &image("demo").truth().info;
    let derived = |copy: &Scratch| {
        let fs = OpenOptions::new().no_rmap(true).open(copy).unwrap();
        fs.owners(fs.block_set().add_data_device(), &mut Monitor::none()).unwrap().complete().unwrap()
    };
    for slots in [119, 118] {
        let (copy, agf_at) = (image("demo").scratch(), info.header_offset(0, 1));
        let (before, agf) = (derived(&copy), copy.read(agf_at, 512));
        let [first, count] = [40, 48].map(|field| number(&agf, field, 4) as usize);
        assert!(count > 2);
        copy.patch(info.header_offset(0, 3), 512, crc_offset::AGFL, |agfl| {
            agfl[36..][..4 * slots].rotate_left(4 * (first + 2));
        });
        copy.patch(agf_at, 512, crc_offset::AGF, |agf| {
            set_number(agf, 40, 4, slots as u64 - 2);
            set_number(agf, 44, 4, count as u64 - 3);
        });
        assert_eq!(derived(&copy), before, "{slots} slots");
    }
}

#[test]
fn features_that_an_old_kernel_wrote_one_field_too_far_count() {
    let copy = image("v1-inodes").scratch();
    assert_eq!(copy.read(200, 4), copy.read(204, 4));
    copy.write(200, &[0; 4]);
    let fs = Filesystem::open(&copy).unwrap();
    assert!(fs.geometry().features.has(Feature::Ftype));
    assert_walk_as_recorded(&fs, image("v1-inodes"), "/");
}

#[test]
fn an_attribute_that_was_being_set_is_not_listed() {
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let ino = truth.file("/attrs/leaf").ino;
    let (leaf, flags_of_first_entry) = (truth.forks[&ino].attr[0], 86);
    let at = truth.info.block_offset(leaf.ag.unwrap(), leaf.start as u32);
    copy.patch(at, 4096, crc_offset::HASH_INDEX, |block| block[flags_of_first_entry] |= 0x80);
    let fs = Filesystem::open(&copy).unwrap();
    let listed = all(fs.inode(Ino(ino)).unwrap().xattrs().unwrap());
    assert_eq!(listed.len() + 1, truth.file("/attrs/leaf").xattrs.as_ref().unwrap().len());
}
