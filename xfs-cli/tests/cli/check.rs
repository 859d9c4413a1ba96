//! `xfslens check`: its rows and its exit statuses.

use serde_json::json;
use xfs_testkit::{crc_offset, image};

use crate::support::xfslens;

#[test]
fn a_healthy_image_has_no_rows() {
    let demo = image("demo").path();
    assert_eq!(xfslens!("check", demo).exits(0).text(), "clean: no damage found\n");
    assert!(xfslens!("check", demo, "--json").exits(0).rows().is_empty());
}

#[test]
fn damage_is_a_row_with_place_values_and_paths() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let ino = truth.file("/docs/notes.txt").ino;
    copy.patch(truth.info.inode_offset(ino), 512, crc_offset::INODE, |inode| inode[19] = 3);
    let rows = xfslens!("check", copy.path(), "--json").exits(1).rows();
    let [row] = &rows[..] else { panic!("{rows:?}") };
    let fields = ["severity", "code", "ag", "ino", "expected", "found", "paths"].map(|name| &row[name]);
    assert_eq!(json!(fields), json!(["damage", "link-count", ino >> 15, ino, "1", "3", ["/docs/notes.txt"]]));

    let ran = xfslens!("check", copy.path()).exits(1);
    let message = row["message"].as_str().unwrap();
    assert_eq!(
        ran.text(),
        format!("damage [link-count] {message}\n    /docs/notes.txt\ndamaged: 1 finding of damage\n")
    );
}

#[test]
fn a_dirty_log_makes_the_verdict_provisional_unless_it_is_replayed() {
    xfslens!("check", image("crashed").path()).exits(0);
    let rows = xfslens!("check", image("crashed").path(), "--json", "--no-replay").exits(3).rows();
    assert!(rows[0]["code"] == "dirty-log" && rows.iter().all(|row| row["severity"] == "notice"), "{rows:?}");
}

#[test]
fn a_sector_that_was_not_rescued_leaves_the_answer_incomplete() {
    let (copy, info) = (image("demo").scratch(), &image("demo").truth().info);
    let (agf, map) = (info.header_offset(1, 1), copy.sibling("map"));
    copy.write(agf, &[0; 512]);
    let (after, end) = (agf + 512, info.blocks * u64::from(info.block_size));
    let blocks = format!("0 +\n0 {agf:#x} +\n{agf:#x} 0x200 -\n{after:#x} {:#x} +\n", end - after);
    std::fs::write(&map, blocks).unwrap();
    let ran = xfslens!("check", copy.path(), "--ddrescue", map, "--json").fails_with(&["could not be read"]);
    assert_eq!(ran.rows()[0]["code"], "unreadable");
}
