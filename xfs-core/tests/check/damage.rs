//! What findings hold, and damage that takes more than one field to make.

use xfs_core::{AgBlock, AgNumber, ByteRanges, Code, Finding, Ino, OpenOptions, Report, Structure, Verdict};
use xfs_testkit::{Image, Need, Scratch, crc_offset, image, requires, xfs_db_field, xfs_db_write};

use crate::support::{check, check_with, codes, messages};

#[track_caller]
fn checked(copy: &Scratch, expected: &[&str]) -> Report {
    let report = check(copy);
    assert_eq!(codes(&report), expected, "{}", messages(&report));
    report
}

fn patch_inode(image: &Image, copy: &Scratch, path: &str, change: impl FnOnce(&mut [u8])) {
    let (truth, info) = (image.truth(), &image.truth().info);
    copy.patch(info.inode_offset(truth.file(path).ino), info.inode_size as usize, crc_offset::INODE, change);
}

fn paths(finding: &Finding) -> Vec<&str> {
    finding.paths.iter().map(|path| str::from_utf8(path).unwrap()).collect()
}

fn be32(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

fn set_be32(bytes: &mut [u8], at: usize, value: u32) {
    bytes[at..at + 4].copy_from_slice(&value.to_be_bytes());
}

#[test]
fn a_finding_has_its_place_values_and_paths() {
    let (image, path) = (image("demo"), "/docs/report.txt");
    let copy = image.scratch();
    patch_inode(image, &copy, path, |inode| set_be32(inode, 16, 7));
    let report = checked(&copy, &["link-count"]);
    let [finding] = report.findings() else { panic!("{}", messages(&report)) };
    assert_eq!(
        (finding.place.structure, finding.place.ino),
        (Structure::Inode, Some(Ino(image.truth().file(path).ino)))
    );
    assert_eq!((finding.expected.as_deref(), finding.found.as_deref()), (Some("2"), Some("7")));
    assert_eq!(paths(finding), ["/docs/report-final.txt", path]);
    assert_eq!(report.verdict(), Verdict::Damaged);
}

#[test]
fn a_cross_link_names_both_files_with_or_without_rmap() {
    for (name, expected) in [
        ("rmap-4k", &["cross-link", "rmap-missing", "rmap-extra", "leaked"][..]),
        ("v4-512", &["cross-link", "leaked"]),
    ] {
        let (image, [victim, intruder]) = (image(name), ["/names/case", "/names/-rf"]);
        let (copy, truth) = (image.scratch(), image.truth());
        let [from, to] = [victim, intruder].map(|path| truth.info.inode_offset(truth.file(path).ino));
        let fork = if truth.info.version == 5 { 176 } else { 100 };
        copy.write(to + fork, &copy.read(from + fork, 16));
        if truth.info.version == 5 {
            patch_inode(image, &copy, intruder, |_| {});
        }
        let report = checked(&copy, expected);
        let (finding, extent) = (&report.findings()[0], truth.extents(victim)[0]);
        assert_eq!(paths(finding), [victim, intruder]);
        assert_eq!(
            (finding.place.ag, finding.place.block),
            (extent.ag.map(AgNumber), Some(AgBlock(extent.start as u32)))
        );
    }
}

#[test]
fn a_wrong_refcount_names_the_sharers() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let copy = image("demo").scratch();
    xfs_db_write(&copy, &["agf 1", "addr refcntroot", "write -d recs[1].refcount 2"]);
    let report = checked(&copy, &["refcount"]);
    let finding = &report.findings()[0];
    assert_eq!((finding.expected.as_deref(), finding.found.as_deref()), (Some("3"), Some("2")));
    assert_eq!(paths(finding), ["/backups/monday.img", "/backups/tuesday.img", "/backups/wednesday.img"]);
}

#[test]
fn a_record_cut_in_two_is_only_unmerged() {
    let image = image("demo");
    let info = &image.truth().info;
    // Where the AGF names the root, the size of a record, and where a record keeps its file offset.
    for (root_at, size, offset_at) in [(88, 12, None), (24, 24, Some(20))] {
        let copy = image.scratch();
        let root = be32(&copy.read(info.header_offset(0, 1) + info.block_offset(1, 0), 512), root_at);
        copy.patch(info.block_offset(1, root), 4096, crc_offset::SHORT_BTREE, |block| {
            let last = 56 + (usize::from(block[7]) - 1) * size;
            block.copy_within(last..last + size, last + size);
            block[7] += 1;
            let (len, new) = (be32(block, last + 4), last + size);
            set_be32(block, last + 4, len - 1);
            set_be32(block, new + 4, 1);
            for at in [Some(0), offset_at].into_iter().flatten() {
                set_be32(block, new + at, be32(block, last + at) + len - 1);
            }
        });
        _ = checked(&copy, &["unmerged"]);
    }
}

#[test]
fn the_free_list_of_an_old_kernel_is_a_notice() {
    let image = image("demo");
    let (copy, info) = (image.scratch(), &image.truth().info);
    let agf = copy.read(info.header_offset(1, 1), 512);
    let (first, count) = (be32(&agf, 40) as usize, be32(&agf, 48));
    // The ring has 119 slots. This one starts in slot 117, and goes on in slot 0.
    copy.patch(info.header_offset(1, 3), 512, crc_offset::AGFL, |list| {
        let blocks = list[36 + 4 * first..][..4 * count as usize].to_vec();
        list[36 + 4 * 117..][..4].copy_from_slice(&blocks[..4]);
        list[36..][..blocks.len() - 4].copy_from_slice(&blocks[4..]);
    });
    copy.patch(info.header_offset(1, 1), 512, crc_offset::AGF, |agf| {
        set_be32(agf, 40, 117);
        set_be32(agf, 44, count - 2);
    });
    assert_eq!(checked(&copy, &["short-free-list"]).verdict(), Verdict::Clean);
}

#[test]
fn parent_pointers_must_mirror_the_entries() {
    let (image, path) = (image("parent"), "/files/odd-size");
    // The name's last byte, then the last of the parent's number and of its generation.
    for (from_value, words) in [(-1, "entry \"odd-siz"), (7, "entry \"odd-size"), (11, "generation")] {
        let copy = image.scratch();
        patch_inode(image, &copy, path, |inode| {
            let value = inode.windows(8).position(|name| name == b"odd-size").unwrap() + 8;
            inode[value.wrapping_add_signed(from_value)] ^= 1;
        });
        let report = checked(&copy, &["parent-pointer"]);
        assert!(report.findings()[0].message.contains(words), "{}", messages(&report));
    }
}

#[test]
fn the_realtime_bitmap_and_summary() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let image = image("realtime");
    let (info, first_block) = (&image.truth().info, "u3.bmx[0].startblock");
    let start = |field: &str| {
        let (ag, block) = info.split_fsblock(xfs_db_field(image.path(), &["sb 0", field], first_block));
        info.block_offset(ag, block)
    };
    let (bitmap, summary) = (start("addr rbmino"), start("addr rsumino"));
    // The first extent is in use, and the last of the first block is free.
    for (byte, code) in [(bitmap, "free-and-owned"), (bitmap + 4095, "leaked"), (summary, "realtime-summary")]
    {
        let copy = image.scratch();
        copy.flip(byte);
        _ = checked(&copy, &[code]);
    }
    let copy = image.scratch();
    xfs_db_write(&copy, &["sb 0", "addr rsumino", "write -d core.size 100000"]);
    _ = checked(&copy, &["bad-realtime-file"]);
}

#[test]
fn a_log_of_another_filesystem() {
    let log = std::fs::File::open(image("demo").path()).unwrap();
    let report = check_with(OpenOptions::new().logdev(log), image("external-log").path()).unwrap();
    assert_eq!(codes(&report), ["bad-log"]);
}

#[test]
fn a_truncated_image() {
    let image = image("demo");
    let copy = image.scratch();
    copy.set_len(image.truth().info.block_offset(3, 0));
    let report = check(&copy);
    assert_eq!((codes(&report)[0], report.verdict()), ("truncated", Verdict::Damaged));
    assert!(
        report.findings()[1..].iter().all(|finding| finding.code == Code::NotChecked),
        "{}",
        messages(&report)
    );
}

#[test]
fn a_bad_sector_leaves_the_verdict_incomplete() {
    let image = image("demo");
    let (copy, truth) = (image.scratch(), image.truth());
    let root = truth.info.inode_offset(truth.file("/").ino);
    copy.write(root, &[0; 512]);
    let lost = ByteRanges::from_iter(Some(root..root + 512));
    let report = check_with(OpenOptions::new().unreadable(lost), &copy).unwrap();
    assert_eq!(
        (codes(&report)[0], report.verdict()),
        ("unreadable", Verdict::Incomplete),
        "{}",
        messages(&report)
    );
}

#[test]
fn thousands_of_ruined_inodes_make_a_short_report_for_any_number_of_threads() {
    let image = image("rmap-4k");
    let (copy, truth) = (image.scratch(), image.truth());
    let ruined: Vec<_> = truth.files.iter().filter(|file| file.path.starts_with(b"/dirs/2500/")).collect();
    assert!(ruined.len() > 1000);
    ruined.iter().for_each(|file| copy.flip(truth.info.inode_offset(file.ino) + 20));
    let report = checked(&copy, &["checksum"]);
    assert!(
        report.findings().len() <= 100 && report.findings().iter().all(|finding| finding.paths.len() == 1)
    );
    assert_eq!(report.findings().iter().map(|finding| 1 + finding.omitted).sum::<u64>(), ruined.len() as u64);
    for threads in [1, 7] {
        assert_eq!(check_with(OpenOptions::new().threads(threads), &copy).unwrap(), report);
    }
}
