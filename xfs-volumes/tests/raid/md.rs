//! Arrays that `mdadm` made and the kernel wrote.

use xfs_core::{Assembled, Role};

use crate::forge::{edit_md, long, md_place, put, word};
use crate::oracle::*;
use crate::stack::{Disk, Stack, arrays};

pub fn array(disks: &[Disk]) -> Assembled {
    let [array] = arrays(disks).try_into().unwrap();
    array
}

/// The arrays with nothing amiss, each with how many copies and how many parity chunks it was made with.
fn healthy() -> impl Iterator<Item = (&'static Stack, u64, u64)> {
    let ailing = ["stale", "spare", "recovering", "replacing", "reshaping", "bad-blocks", "unclean", "split"];
    MD.iter().filter(move |stack| !ailing.iter().any(|word| stack.name.contains(word))).map(|stack| {
        match stack.name.split('-').collect::<Vec<_>>()[..] {
            ["raid1", ..] => (stack, stack.disks.len() as u64, 0),
            ["raid10", "n2f2", ..] => (stack, 4, 0),
            ["raid10", layout, ..] => (stack, layout[1..].parse().unwrap(), 0),
            ["raid4" | "raid5", ..] => (stack, 1, 1),
            ["raid6", ..] => (stack, 1, 2),
            _ => (stack, 1, 0),
        }
    })
}

#[test]
fn every_level_and_layout_reads_and_maps_as_the_kernel_wrote_it() {
    assert_eq!(healthy().count(), 39);
    for (stack, copies, parities) in healthy() {
        let reversed: Vec<_> = stack.disks.iter().rev().cloned().collect();
        let array = array(&reversed);
        assert_eq!(array.name, if stack.name.ends_with("0.90") { "md/0" } else { "md/data" });
        assert_eq!(Some(&*array.kind), stack.name.split('-').next());
        assert_says(&stack.truth, &format!("MD_UUID={}\n", array.uuid));
        assert!(array.warnings.is_empty() && array.incomplete.is_none(), "{array:?}");
        let whole = read_as_kernel(stack, "md", &array);
        let device = array.device.unwrap();
        check_odd_reads(&device, &whole);

        let roles = checked_roles(&device, &whole);
        let safe = copies + parities > 1;
        let data = count(&roles, |role| matches!(*role, Role::Data { redundant, .. } if redundant == safe));
        assert_eq!(data, array.size * copies, "{}", stack.name);
        let parity = array.size / (stack.disks.len() as u64 - parities) * parities;
        assert_eq!(count(&roles, |role| *role == Role::Parity), parity, "{}", stack.name);
        assert_eq!(roles[&(0, md_place(&reversed[0]))], Role::Metadata);
    }
}

#[test]
fn any_members_may_be_missing_and_no_byte_is_wrong() {
    for (stack, copies, parities) in healthy() {
        let whole = read_as_kernel(stack, "md", &array(&stack.disks));
        for present in 1..(1u32 << stack.disks.len()) - 1 {
            let disks = stack.disks.iter().enumerate().filter(|(index, _)| present >> index & 1 != 0);
            let disks: Vec<_> = disks.map(|(_, disk)| disk.clone()).collect();
            let (array, lost) = (array(&disks), (stack.disks.len() - disks.len()) as u64);
            let context = format!("{} with members {present:b}: {array:?}", stack.name);
            let Ok(device) = &array.device else {
                assert!(copies + parities == 1 && stack.name != "raid0", "{context}");
                continue;
            };
            let mut failed = whole.len() as u64 - array.size;
            for offset in (0..array.size).step_by(4096) {
                match read(device, offset, 4096) {
                    Ok(bytes) => assert!(bytes == whole[offset as usize..][..4096], "{context}"),
                    Err(error) => {
                        assert_says(error, "is missing");
                        failed += 4096;
                    }
                }
            }
            assert_eq!(array.incomplete.is_some(), failed > 0, "{context}");
            assert!(failed == 0 || lost >= copies + parities, "{context}");
            if failed == 0 {
                assert_says(&array.warnings[0], "degraded");
            }
        }
    }
}

/// A sector is redundant just if the array reads the same when that sector fails.
#[test]
fn redundancy_is_claimed_where_a_bad_sector_is_made_good() {
    let cases =
        [("raid5-ls", 0), ("raid5-ls", 1), ("raid6-ls", 1), ("raid6-ls", 2), ("raid1", 1), ("raid1", 2)];
    let more = [("raid10-n2-of-3", 1), ("raid10-f3-of-4", 2), ("raid5-recovering", 0), ("raid0", 0)];
    for (name, missing) in cases.into_iter().chain(more) {
        let stack = named(&MD, name);
        let disks = &stack.disks[missing..];
        let sound = array(disks);
        let whole = read_as_kernel(stack, "md", &sound);
        for ((member, at), role) in checked_roles(&sound.device.unwrap(), &whole).into_iter().step_by(7) {
            let Role::Data { offset, redundant } = role else { continue };
            let mut disks = disks.to_vec();
            disks[member].bad.push(at..at + 512);
            match read(&array(&disks).device.unwrap(), offset, 512) {
                Ok(bytes) => {
                    assert!(redundant && bytes == whole[offset as usize..][..512], "{name} {offset}")
                }
                Err(error) => {
                    assert!(!redundant, "{name}: {error}");
                    assert_says(&error, &format!("byte {offset} of md/data: "));
                    assert_says(&error, &format!("fails at its byte {at}: bad sector"));
                }
            }
        }
    }
}

#[test]
fn every_member_may_have_bad_sectors_in_one_chunk() {
    for (stack, copies, parities) in healthy().filter(|(stack, ..)| !stack.name.starts_with("raid10")) {
        let sound = array(&stack.disks);
        let whole = read_as_kernel(stack, "md", &sound);
        let (mut disks, spare) = (stack.disks.clone(), copies + parities - 1);
        let members = disks.len() as u64;
        for (&(member, at), role) in &checked_roles(&sound.device.unwrap(), &whole) {
            if matches!(role, Role::Data { .. } | Role::Parity)
                && (at / 512 + member as u64) % members < spare
            {
                disks[member].bad.push(at..at + 512);
            }
        }
        read_as_kernel(stack, "md", &array(&disks));
    }
}

#[test]
fn stale_members_and_spares_are_left_out() {
    let cases = [
        ("raid1-stale", 0),
        ("raid5-stale", 0),
        ("raid5-stale-0.90", 0),
        ("raid5-spare", 3),
        ("raid1-split", 0),
    ];
    for (name, unused) in cases {
        let stack = named(&MD, name);
        let array = array(&stack.disks);
        let whole = read_as_kernel(stack, "md", &array);
        match name {
            "raid5-spare" => assert!(array.warnings.is_empty(), "{array:?}"),
            "raid1-split" => assert_says(&array.warnings[0], "member 0 is left out: it has run apart"),
            _ => assert_says(&array.warnings[0], "member 0 is left out: it is stale"),
        }
        let roles = checked_roles(&array.device.unwrap(), &whole);
        assert!(roles.range((unused, 0)..(unused + 1, 0)).all(|(_, role)| *role == Role::Unused));
        assert!(roles.contains_key(&(unused, 0)));
    }
}

#[test]
fn a_member_one_event_behind_still_counts() {
    let stack = named(&MD, "raid5-ls");
    for (lead, warnings) in [(1, 0), (2, 2)] {
        let mut disks = stack.disks.clone();
        for disk in &mut disks[1..] {
            edit_md(disk, |block| put(block, 200, &(long(block, 200) + lead).to_le_bytes()));
        }
        assert_eq!(array(&disks).warnings.len(), warnings);
    }
}

#[test]
fn a_member_is_used_as_far_as_it_is_rebuilt_or_present() {
    let stack = named(&MD, "raid5-recovering");
    let recovering = array(&stack.disks);
    read_as_kernel(stack, "md", &recovering);
    assert_says(recovering.warnings.join("\n"), "member 1 is still being rebuilt: only 32768 bytes");
    let device = array(&stack.disks[1..]).device.unwrap();
    assert!(read(&device, 0, 65536).is_ok());
    assert_says(read(&device, 65536, 16384).unwrap_err(), "is rebuilt only up to byte 49152");

    let stack = named(&MD, "raid5-ls");
    let mut disks = stack.disks.clone();
    disks[2].len = 50_000;
    let truncated = array(&disks);
    read_as_kernel(stack, "md", &truncated);
    assert_says(&truncated.warnings[0], "member 2 is truncated");
}

#[test]
fn an_unfinished_replacement_gives_way_to_the_member_that_it_replaces() {
    let stack = named(&MD, "raid5-replacing");
    let reversed: Vec<_> = stack.disks[1..].iter().rev().cloned().collect();
    read_as_kernel(stack, "md", &array(&reversed));
    let without_original = array(&[0, 2, 3].map(|index| stack.disks[index].clone()));
    read_as_kernel(stack, "md", &without_original);
    assert_says(&without_original.warnings[0], "member 1 is still being rebuilt");
}

#[test]
fn listed_bad_blocks_are_not_read() {
    let stack = named(&MD, "raid5-bad-blocks");
    let mut disks = stack.disks.clone();
    disks[1].write((2048 + 48) * 512, &[b'x'; 4096]);
    let listed = array(&disks);
    read_as_kernel(stack, "md", &listed);
    assert_says(&listed.warnings[0], "member 1 has a list of bad blocks");
    let degraded = array(&stack.disks[1..]).device.unwrap();
    assert_says(read(&degraded, 0, listed.size).unwrap_err(), "member 1 lists its byte 1073152 as bad");
}

#[test]
fn the_parity_of_an_unclean_array_is_doubted() {
    let stack = named(&MD, "raid5-unclean");
    let unclean = array(&stack.disks);
    let whole = read_as_kernel(stack, "md", &unclean);
    assert_says(&unclean.warnings[0], "rebuilt from its parity may be wrong");
    let roles = checked_roles(&unclean.device.unwrap(), &whole);
    assert_eq!(count(&roles, |role| matches!(role, Role::Data { redundant: true, .. })), 0);
    read_as_kernel(stack, "md", &array(&stack.disks[1..]));

    // The first stripe's parity is wrong except for the one sector that needs it.
    let mut disks = stack.disks.clone();
    disks[0].bad.push(16384..16384 + 512);
    disks[2].write(16384 + 512, &[0xff; 8192 - 512]);
    read_as_kernel(stack, "md", &array(&disks));
}

#[test]
fn what_cannot_be_laid_out_is_named() {
    let why = refusal(&array(&named(&MD, "raid5-reshaping").disks));
    assert_says(&why, "md/data cannot be read: it is in the middle of a reshape: run `mdadm --assemble");

    let mut disks = named(&MD, "raid0-original").disks.clone();
    disks.iter_mut().for_each(|disk| edit_md(disk, |block| block[9] &= !0x10));
    assert_says(refusal(&array(&disks)), "default_layout");
}

#[test]
fn a_superblock_from_a_big_endian_machine_is_read() {
    let stack = named(&MD, "raid5-stale-0.90");
    let mut disks = stack.disks.clone();
    for disk in &mut disks {
        let place = md_place(disk);
        let little = disk.read(place, 4096);
        let mut words: Vec<u32> = (0..1024).map(|index| word(&little, index * 4)).collect();
        // The halves of the two event counts change places.
        words.swap(39, 40);
        words.swap(41, 42);
        disk.write(place, &words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>());
    }
    let (little, big) = (array(&stack.disks), array(&disks));
    read_as_kernel(stack, "md", &big);
    assert_eq!((big.uuid, big.warnings), (little.uuid, little.warnings));
}

#[test]
fn arrays_are_told_apart_and_a_member_counts_once() {
    let (first, second) = (named(&MD, "raid1-1.1"), named(&MD, "raid5-la"));
    let found = arrays(&[&first.disks[..1], &second.disks, &first.disks].concat());
    read_as_kernel(first, "md", &found[0]);
    read_as_kernel(second, "md", &found[1]);
    assert_says(&found[0].warnings[0], "given twice");
}

#[test]
fn a_prefetch_reaches_each_member_as_one_run() {
    let mut disks = named(&MD, "raid0").disks.clone();
    disks.iter_mut().for_each(|disk| disk.prefetched = Default::default());
    array(&disks).device.unwrap().prefetch(0, 6 * 8192);
    for disk in disks {
        assert_eq!(*disk.prefetched.lock().unwrap(), std::slice::from_ref(&(16384..32768)));
    }
}
