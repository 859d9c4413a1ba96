//! MD superblocks that lie.

use xfs_volumes::internals::md::Member;

use crate::forge::{edit_md, exercise, md_place, put};
use crate::md::array;
use crate::oracle::{MD, assert_says, named, refusal};
use crate::stack::{arrays, device};

#[test]
fn a_wrong_checksum_is_an_error_and_no_superblock_is_none() {
    for name in ["raid1", "raid1-1.1", "raid1-1.0", "raid1-0.90"] {
        let mut disk = named(&MD, name).disks[0].clone();
        let place = md_place(&disk);
        disk.write(place + 40, b"?");
        let error = Member::probe(&device(&disk)).err().unwrap();
        assert_says(error, &format!("the MD superblock at byte {place}: its checksum is wrong"));
        disk.write(place, b"?");
        assert!(Member::probe(&device(&disk)).unwrap().is_none());
    }
}

#[test]
fn a_superblock_that_records_another_place_is_not_this_devices() {
    let mut disk = named(&MD, "raid1-1.0").disks[0].clone();
    edit_md(&mut disk, |block| put(block, 144, &8u64.to_le_bytes()));
    assert!(Member::probe(&device(&disk)).unwrap().is_none());
}

#[test]
fn impossible_fields_are_named() {
    let cases: [(&str, usize, u32, &str); 12] = [
        ("raid5-ls", 8, 1 << 20, "a feature that is unknown"),
        ("raid5-ls", 72, 7, "has a level that is not read"),
        ("raid5-ls", 76, 9, "has the layout 0x9"),
        ("raid5-ls", 84, u32::MAX, "above 2 PiB"),
        ("raid5-ls", 88, 0, "chunk size of 0 bytes"),
        ("raid5-ls", 92, 0, "counts no members"),
        ("raid5-ls", 92, 1, "cannot have 1 members"),
        ("raid5-ls", 128, 0, "lies within the data"),
        ("raid5-ls", 220, u32::MAX, "has room for 1920"),
        ("raid6-ls", 92, 300, "cannot have 300 members"),
        ("raid10-n2-of-3", 76, 0x0202, "cannot have 4 copies on 3 members"),
        ("raid5-0.90", 40, 28, "has room for 27"),
    ];
    for (name, at, value, expected) in cases {
        let mut disks = named(&MD, name).disks.clone();
        disks.iter_mut().for_each(|disk| edit_md(disk, |block| put(block, at, &value.to_le_bytes())));
        match Member::probe(&device(&disks[0])) {
            Err(error) => assert_says(error, expected),
            Ok(_) => assert_says(refusal(&array(&disks)), expected),
        }
    }
}

#[test]
fn random_fields_give_errors_or_maps_that_agree() {
    let (mut rng, mut followed) = (xfs_testkit::rng("forged md"), 0);
    for _ in 0..2000 {
        let mut disks = MD[rng.usize(..MD.len())].disks.clone();
        let mut edit = || {
            let bits = rng.u32(..32);
            (rng.usize(2..68) * 4, rng.u32(..) >> bits)
        };
        let edits = [edit(), edit()];
        let forged = if rng.bool() { disks.len() } else { 1 };
        for disk in &mut disks[..forged] {
            edit_md(disk, |block| edits.iter().for_each(|(at, value)| put(block, *at, &value.to_le_bytes())));
        }
        followed += exercise(&arrays(&disks));
    }
    assert!(followed > 5000, "{followed}");
}
