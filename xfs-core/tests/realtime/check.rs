//! The cross-reference of the realtime groups.

use xfs_core::{Label, Monitor, OpenOptions, RtGroupNumber, Severity};
use xfs_testkit::{Scratch, crc_offset, image};

use crate::damage::{Damaged, ENTRIES};
use crate::support::{number, set_number};
use crate::{images, open, recorded, replayed};

#[test]
fn sound_groups_give_no_finding() {
    for (image, _) in images() {
        let report = replayed(image, image.path()).check(&mut Monitor::none()).unwrap();
        assert_eq!(report.findings(), [], "{image}");
    }
}

#[test]
fn staged_blocks_are_a_notice_in_each_group() {
    let report = open(image("rt-crashed")).check(&mut Monitor::none()).unwrap();
    assert!(report.findings().iter().all(|finding| finding.severity == Severity::Notice));
    let staged =
        recorded("rt-crashed").refcount.iter().flatten().filter(|record| record.cow && record.ag == 0);
    let blocks: u32 = staged.map(|record| record.len).sum();
    let in_first = report.findings().iter().find(|finding| finding.place.rt_group == Some(RtGroupNumber(0)));
    assert!(in_first.unwrap().message.ends_with(&format!(" {blocks}")), "{in_first:?}");
}

#[test]
fn each_structure_is_held_against_the_others() {
    use Label::{RealtimeBitmap, RealtimeRefcount, RealtimeRmap, RealtimeSummary};

    let used_block = recorded("rt-reflink").rmap.iter().find(|record| record.ag == 1).unwrap().start as usize;
    type Change<'a> = &'a dyn Fn(&Damaged);
    let cases: [(&str, Change<'_>, &[&str]); 13] = [
        // The file offset of the second record.
        (
            "rt-1k",
            &|it| it.add_in_leaf(RealtimeRmap, 1, (ENTRIES + 24 + 16, 8), 1),
            &["rmap-missing", "rmap-extra"],
        ),
        (
            "zoned-internal",
            &|it| it.add_in_leaf(RealtimeRmap, 3, (ENTRIES + 24 + 16, 8), 1),
            &["rmap-missing", "rmap-extra"],
        ),
        // The flag of an attribute fork.
        (
            "rt-1k",
            &|it| it.add_in_leaf(RealtimeRmap, 1, (ENTRIES + 24 + 16, 8), 1 << 63),
            &["bad-tree-block"],
        ),
        ("rt-1k", &|it| it.add_in_leaf(RealtimeRmap, 1, (8, 8), 9), &["sibling"]),
        ("rt-reflink", &|it| it.add_in_leaf(RealtimeRefcount, 2, (ENTRIES + 8, 4), 1000), &["refcount"]),
        ("rt-reflink", &|it| it.flip_bit(RealtimeBitmap, 1, used_block), &["free-and-owned"]),
        ("rt-reflink", &|it| it.flip_bit(RealtimeBitmap, 0, 0), &["free-and-owned"]),
        ("rt-reflink", &|it| it.flip_bit(RealtimeBitmap, 4, 10_239), &["leaked"]),
        ("rt-reflink", &|it| it.flip_bit(RealtimeSummary, 3, 0), &["realtime-summary"]),
        (
            "zoned-internal",
            &|it| it.patch_inode(it.file(RealtimeRmap, 2), |inode| inode[131] ^= 1),
            &["zone-counter"],
        ),
        // The flag of a realtime file.
        ("rt-1k", &|it| it.patch_inode(it.file(RealtimeRmap, 1), |inode| inode[91] |= 1), &["bad-inode"]),
        // The project, which is the group.
        (
            "rt-1k",
            &|it| it.patch_inode(it.file(RealtimeSummary, 2), |inode| inode[21] = 3),
            &["bad-realtime-file"],
        ),
        (
            "rt-1k",
            &|it| {
                it.copy.patch(0, 512, crc_offset::SUPERBLOCK, |sb| {
                    set_number(sb, 152, 8, number(sb, 152, 8) - 1)
                })
            },
            &["superblock-counter"],
        ),
    ];
    for (index, (name, change, expected)) in cases.into_iter().enumerate() {
        let damaged = Damaged::new(name);
        change(&damaged);
        let mut codes = damaged.codes();
        codes.retain(|&code| code != "not-checked");
        assert_eq!(codes, expected, "case {index}");
    }
}

#[test]
fn the_realtime_superblock_is_held_against_the_primary() {
    let image = image("rt-1k");
    for (offset, sealed, words) in [
        (0, true, "magic"),
        (11, true, "padding"),
        (12, true, "label"),
        (40, true, "UUID"),
        (900, true, "zero"),
        (900, false, "checksum"),
    ] {
        let device = Scratch::copy_of(image.rtdev().unwrap());
        device.flip(offset);
        if sealed {
            device.fix_crc(0, 1024, 4);
        }
        let fs = OpenOptions::new().rtdev(std::fs::File::open(&device).unwrap()).open(image.path()).unwrap();
        let report = fs.check(&mut Monitor::none()).unwrap();
        let [finding] = report.findings() else { panic!("{:?}", report.findings()) };
        assert_eq!(finding.severity, Severity::Damage);
        assert!(
            finding.message.starts_with("realtime superblock") && finding.message.contains(words),
            "{finding}"
        );
    }
}
