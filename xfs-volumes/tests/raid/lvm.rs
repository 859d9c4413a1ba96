//! Volume groups that LVM made and the kernel wrote.

use xfs_core::{Assembled, Role};

use crate::forge::{LVM_AREA, long, lvm_text, thin_blocks};
use crate::oracle::*;
use crate::stack::{Disk, volumes};

pub fn volume(disks: &[Disk], name: &str) -> Assembled {
    let mut all = volumes(disks);
    let index = all.iter().position(|volume| volume.name == name);
    all.swap_remove(index.unwrap_or_else(|| panic!("no {name} among {all:?}")))
}

#[test]
fn every_volume_reads_and_maps_as_the_kernel_wrote_it() {
    let mut kinds = Vec::new();
    for stack in LVM.iter() {
        let reversed: Vec<_> = stack.disks.iter().rev().cloned().collect();
        for name in stack.truth.lines().map(|line| line.split(' ').next().unwrap()) {
            let volume = volume(&reversed, name);
            assert!(volume.incomplete.is_none(), "{volume:?}");
            assert_eq!(volume.warnings.len(), usize::from(stack.name == "outdated"), "{volume:?}");
            let whole = read_as_kernel(stack, name, &volume);
            let device = volume.device.unwrap();
            check_odd_reads(&device, &whole);

            // A thin volume has the blocks of 64 KiB that were written to.
            let written = whole.chunks(65536).filter(|block| block.contains(&b'\n')).count() as u64 * 65536;
            let roles = checked_roles(&device, &whole);
            assert_eq!(count(&roles, |role| matches!(role, Role::Data { redundant: false, .. })), written);
            assert_eq!(roles[&(0, 512)], Role::Metadata);
            kinds.push(volume.kind);
        }
    }
    assert_eq!(kinds, ["linear", "linear", "linear", "linear", "striped", "thin", "thin", "thin", "linear"]);
}

#[test]
fn the_sectors_of_other_volumes_name_them() {
    for (name, other) in [("linear", "vg/other"), ("thin", "vg/changed")] {
        let stack = named(&LVM, name);
        let data = volume(&stack.disks, "vg/data");
        let whole = read_as_kernel(stack, "vg/data", &data);
        let roles = checked_roles(&data.device.unwrap(), &whole);
        let written_to_other = |(member, at): (usize, u64)| stack.disks[member].read(at, 8) == b"b0000000";
        let marked: Vec<_> = roles.iter().filter(|(place, _)| written_to_other(**place)).collect();
        assert!(!marked.is_empty() && marked.iter().all(|(_, role)| **role == Role::Volume(other.into())));
        // The snapshot has two blocks of its own, and one that the origin has replaced.
        let blocks = if name == "thin" { 3 } else { 2 };
        assert_eq!(count(&roles, |role| matches!(role, Role::Volume(_))), blocks * 65536);
        assert!(thin_blocks(&stack.disks).iter().all(|place| roles[place] == Role::Metadata));
    }
}

#[test]
fn a_missing_physical_volume_fails_only_its_own_bytes() {
    for (name, present) in [("linear", 0..1), ("linear", 1..2), ("striped", 0..2), ("striped", 1..3)] {
        let stack = named(&LVM, name);
        let whole = read_as_kernel(stack, "vg/data", &volume(&stack.disks, "vg/data"));
        let disks = &stack.disks[present];
        let partial = volume(disks, "vg/data");
        assert_says(partial.incomplete.unwrap(), "vg/data lacks physical volume");
        let device = partial.device.unwrap();
        let mut readable = 0;
        for offset in (0..partial.size).step_by(512) {
            match read(&device, offset, 512) {
                Ok(bytes) => readable += u64::from(bytes == whole[offset as usize..][..512]),
                Err(error) => assert_says(error, "it is missing"),
            }
        }
        let sectors = disks.iter().flat_map(|disk| (0..disk.len).step_by(512).map(|at| disk.read(at, 8)));
        assert_eq!(readable, sectors.filter(|start| start == b"a0000000").count() as u64);
    }
}

#[test]
fn a_thin_volume_without_a_stripe_of_its_pool_gives_no_zeros_for_it() {
    let stack = named(&LVM, "thin");
    let with_metadata = thin_blocks(&stack.disks)[0].0;
    let partial = volume(&stack.disks[with_metadata..][..1], "vg/data");
    assert!(partial.incomplete.is_some());
    assert_says(read(&partial.device.unwrap(), 0, 65536).unwrap_err(), "it is missing");
    assert_says(refusal(&volume(&stack.disks[1 - with_metadata..][..1], "vg/data")), "it is missing");
}

#[test]
fn the_newest_valid_metadata_is_used() {
    let header = named(&LVM, "wrapped").disks[0].read(LVM_AREA, 512);
    assert!(long(&header, 40) + long(&header, 48) > long(&header, 32), "the text does not wrap");

    let stack = named(&LVM, "outdated");
    let data = volume(&stack.disks, "vg/data");
    read_as_kernel(stack, "vg/data", &data);
    assert_says(&data.warnings[0], "has version 2 of the metadata, and version 3 is used");
    assert_says(lvm_text(&stack.disks[1]), &format!("id = \"{}\"", data.uuid));

    // Only the copy at the end of the second disk is left.
    let stack = named(&LVM, "linear");
    let mut disks = stack.disks.clone();
    disks[0].bad.extend([LVM_AREA..LVM_AREA + 512, 2_000_000..2 << 20]);
    let text = LVM_AREA + long(&disks[1].read(LVM_AREA, 512), 40);
    disks[1].write(text, b"?");
    let data = volume(&disks, "vg/data");
    read_as_kernel(stack, "vg/data", &data);
    assert_says(data.warnings.join("\n"), "at byte 4096: the checksum of its text is wrong");
}

#[test]
fn a_physical_volume_without_metadata_says_so() {
    let alone = volumes(&named(&LVM, "striped").disks[2..]);
    assert_says(refusal(&alone[0]), "give the other disks");
}

#[test]
fn groups_of_one_name_are_kept_apart_and_a_disk_counts_once() {
    let (first, second) = (named(&LVM, "wrapped"), named(&LVM, "striped"));
    let found = volumes(&[&first.disks[..], &second.disks, &first.disks].concat());
    assert_eq!(found.len(), 2);
    read_as_kernel(first, "vg/data", &found[0]);
    read_as_kernel(second, "vg/data", &found[1]);
    assert_says(&found[0].warnings[0], "given twice");
}

#[test]
fn other_segment_types_are_named_with_the_way_on() {
    let disks = &named(&LVM, "others").disks;
    let mut listed: Vec<_> =
        volumes(disks).into_iter().map(|lv| format!("{} {}", lv.name, lv.kind)).collect();
    listed.sort();
    assert_eq!(
        listed,
        ["vg/base linear", "vg/external thin", "vg/mirrored raid1", "vg/old snapshot", "vg/origin linear"]
    );
    for (name, why) in
        [("vg/external", "external origin"), ("vg/mirrored", "type raid1"), ("vg/old", "old-style snapshot")]
    {
        assert_says(refusal(&volume(disks, name)), &format!("{why}: run `lvchange -ay -K {name}`"));
    }
}

#[test]
fn a_prefetch_reaches_the_bytes_that_are_then_read() {
    for (name, offset) in [("striped", 0), ("thin", 1010 << 16)] {
        let mut disks = named(&LVM, name).disks.clone();
        disks.iter_mut().for_each(|disk| disk.prefetched = Default::default());
        volume(&disks, "vg/data").device.unwrap().prefetch(offset, 3 << 16);
        let mut hinted = 0;
        for disk in &mut disks {
            let [run] = &disk.prefetched.lock().unwrap().clone()[..] else { panic!("not one hint") };
            hinted += run.end - run.start;
            disk.write(run.start, &vec![b'!'; (run.end - run.start) as usize]);
        }
        assert_eq!(hinted, 3 << 16);
        assert!(
            read(&volume(&disks, "vg/data").device.unwrap(), offset, 3 << 16).unwrap() == [b'!'; 3 << 16]
        );
    }
}
