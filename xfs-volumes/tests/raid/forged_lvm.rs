//! LVM labels, metadata and thin pools that lie.

use xfs_core::{Role, Segment};
use xfs_volumes::internals::lvm::PhysicalVolume;

use crate::forge::*;
use crate::lvm::volume;
use crate::oracle::{LVM, assert_says, named, read, refusal};
use crate::stack::{Disk, device, volumes};

/// The disks of a stack whose physical volumes each have one metadata area, with this text in it.
fn with_text(stack: &str, text: &str) -> Vec<Disk> {
    let mut disks = named(&LVM, stack).disks[..2].to_vec();
    disks.iter_mut().for_each(|disk| set_lvm_text(disk, text.as_bytes()));
    disks
}

#[test]
fn a_damaged_label_is_an_error() {
    let sound = &named(&LVM, "striped").disks[0];
    let mut disk = sound.clone();
    disk.write(600, b"?");
    assert_says(
        PhysicalVolume::probe(&device(&disk)).err().unwrap(),
        "label in sector 1: its checksum is wrong",
    );
    disk.write(512, b"?");
    assert!(PhysicalVolume::probe(&device(&disk)).unwrap().is_none());

    let mut disk = sound.clone();
    edit_lvm_headers(&mut disk, |label, _| label[64..].fill(1));
    assert_says(PhysicalVolume::probe(&device(&disk)).err().unwrap(), "does not fit");

    let mut disk = sound.clone();
    edit_lvm_headers(&mut disk, |_, header| {
        [32, 48].into_iter().for_each(|at| put(header, at, &(1u64 << 40).to_le_bytes()))
    });
    assert_says(refusal(&volumes(&[disk])[0]), "above 16 MiB");
}

#[test]
fn impossible_metadata_is_named() {
    let text = lvm_text(&named(&LVM, "striped").disks[0]);
    let deep = "a { ".repeat(100_000);
    let cases = [
        ("extent_size = 128", "extent_size = 0", "no valid extent_size"),
        ("extent_count = 6", "extent_count = 18446744073709551615", "no valid extent_count"),
        ("start_extent = 6", "start_extent = 7", "do not meet at byte 393216"),
        ("segment_count = 3", "segment_count = 4", "no valid segment_count"),
        ("stripe_count = 3", "stripe_count = 0", "no valid stripe_count"),
        ("stripe_size = 16", "stripe_size = 0", "no valid stripe_size"),
        ("stripe_size = 16", "stripe_size = 24", "no valid stripe_size"),
        ("\"pv1\", 0", "\"pv0\", 1", "data and data both use byte"),
        ("\"pv1\", 0", "\"pv1\", 15", "reaches past the end of pv1"),
        ("\"pv1\", 0", "\"pv9\", 0", "no valid stripes"),
        ("pv1 {", "pv0 {", "describes pv0 twice"),
        ("seqno =", "seqno", "line 3 of its text has a name with neither"),
        ("seqno", &deep, "nested more than 16 deep"),
    ];
    for (from, to, expected) in cases {
        assert!(text.contains(from), "{from}");
        assert_says(refusal(&volumes(&with_text("striped", &text.replacen(from, to, 1)))[0]), expected);
    }
}

#[test]
fn volumes_in_flux_or_in_a_cycle_are_refused() {
    let cases = [
        ("others", "cow_store", "merging_store", "vg/origin", "being merged"),
        ("striped", "\"pv1\", 0", "\"data\", 0", "vg/data", "type pvmove"),
        ("thin", "pool = \"pool_tdata\"", "pool = \"data\"", "vg/data", "vg/data has a segment of type thin"),
        ("thin", "thin_pool = \"pool\"", "thin_pool = \"data\"", "vg/data", "no thin pool"),
        ("thin", "device_id = 1", "device_id = 9", "vg/data", "has no device 9"),
        ("thin", "chunk_size = 128", "chunk_size = 256", "vg/data", "block size"),
    ];
    for (stack, from, to, name, expected) in cases {
        let text = lvm_text(&named(&LVM, stack).disks[0]).replace(from, to);
        assert_says(refusal(&volume(&with_text(stack, &text), name)), expected);
    }
}

#[test]
fn a_forged_mapping_tree_fails_the_read() {
    const INTERNAL: u32 = 1;
    const LEAF: u32 = 2;
    fn value(node: &[u8], index: usize) -> usize {
        32 + 8 * (word(node, 20) as usize + index)
    }
    type Edit = fn(&mut [u8]);
    let cases: [(u32, Edit, &str); 5] = [
        (INTERNAL, |node| node.copy_within(8..16, value(node, 0)), "not those that its parent expects"),
        (INTERNAL, |node| node.copy_within(value(node, 0)..value(node, 1), value(node, 1)), "parent expects"),
        (
            INTERNAL,
            |node| {
                node.copy_within(8..16, value(node, 0));
                put(node, 16, &1u32.to_le_bytes());
            },
            "more than 16 levels",
        ),
        (LEAF, |node| put(node, 16, &u32::MAX.to_le_bytes()), "no node of a mapping tree"),
        (LEAF, |node| put(node, value(node, 0), &u64::MAX.to_le_bytes()), "of a pool of 384"),
    ];
    let sound = &named(&LVM, "thin").disks;
    let places = thin_blocks(sound);
    for (flags, edit, expected) in cases {
        let mut disks = sound.clone();
        for &place in &places {
            edit_thin(&mut disks, place, |node| {
                // The tree of devices has three entries.
                if word(node, 4) == flags && word(node, 24) == 8 && (flags == INTERNAL || word(node, 16) > 3)
                {
                    edit(node);
                }
            });
        }
        let data = volume(&disks, "vg/data");
        assert_says(read(&data.device.unwrap(), 0, data.size).unwrap_err(), expected);
    }

    let mut disks = sound.clone();
    places.iter().for_each(|&(disk, at)| disks[disk].write(at + 4000, b"?"));
    assert_says(refusal(&volume(&disks, "vg/data")), "block 0 of vg/pool_tmeta: its checksum is wrong");
}

/// The pool grows by 512 GiB, and all mappings move so that the index of 2^22 blocks ends in their midst.
#[test]
fn a_large_pool_is_mapped_back_window_by_window() {
    let text = lvm_text(&named(&LVM, "thin").disks[0]);
    let (head, data) = text.split_once("pool_tdata {").unwrap();
    let more = r#"segment_count = 2
        segment2 { start_extent = 384 extent_count = 8388608 type = "striped" stripe_count = 1 stripes = ["pv0", 1000] }"#;
    let head = head.replace("\npe_count = ", "\npe_count = 9999");
    let mut disks =
        with_text("thin", &format!("{head}pool_tdata {{{}", data.replacen("segment_count = 1", more, 1)));
    for place in thin_blocks(&disks) {
        edit_thin(&mut disks, place, |node| {
            let (is_leaf, entries) = (word(node, 4) == 2, word(node, 16) as usize);
            for at in (0..entries).filter(|_| is_leaf && entries > 3).map(|index| 32 + 8 * (252 + index)) {
                put(node, at, &(long(node, at) + (((1 << 22) - 292) << 24)).to_le_bytes());
            }
        });
    }
    let device = volume(&disks, "vg/data").device.unwrap();
    let layer = device.as_layer().unwrap();
    let (mut down, mut up, mut snapshot) = (Vec::new(), Vec::new(), 0);
    layer.map_down(0..u64::MAX, &mut |segment| down.push(segment)).unwrap();
    down.sort_by_key(|segment| segment.bytes.start);
    let mut sort = |segment: Segment| match &segment.role {
        Role::Data { .. } => up.push(segment),
        Role::Volume(name) if **name == *"vg/changed" => snapshot += segment.bytes.end - segment.bytes.start,
        role => assert_eq!(*role, Role::Unused),
    };
    layer.map_up(down[0].member, 1 << 30..1 << 40, &mut sort).unwrap();
    assert!(up.len() > 290 && up == down);
    assert_eq!(snapshot, 3 << 16);
}

#[test]
fn random_numbers_give_errors_or_maps_that_agree() {
    let (mut rng, mut followed) = (xfs_testkit::rng("forged lvm"), 0);
    let thin = &named(&LVM, "thin").disks;
    let places = thin_blocks(thin);
    for round in 0..600 {
        let bits = if rng.bool() { rng.u32(..64) } else { rng.u32(56..64) };
        let number = rng.u64(..) >> bits;
        let stack = ["striped", "thin", "others"][round % 3];
        let text = lvm_text(&named(&LVM, stack).disks[0]);
        let mut words: Vec<_> = text.split_inclusive([' ', '\n', ',']).map(str::to_owned).collect();
        let mut numbers: Vec<_> =
            words.iter_mut().filter(|word| word.as_bytes()[0].is_ascii_digit()).collect();
        let index = rng.usize(..numbers.len());
        *numbers[index] = format!("{number}\n");
        followed += exercise(&volumes(&with_text(stack, &words.concat())));

        let (mut disks, at) = (thin.clone(), [rng.usize(1..90), rng.usize(512..530)][round % 2] * 4);
        edit_thin(&mut disks, places[rng.usize(..places.len())], |block| {
            put(block, at, &number.to_le_bytes())
        });
        followed += exercise(&volumes(&disks));
    }
    assert!(followed > 1000, "{followed}");
}
