//! `recover`, and `extents --from-rmap`.

use std::fs;

use serde_json::json;
use xfs_testkit::{Scratch, image, sha256};

use crate::support::xfslens;

const FILE: &str = "/backups/wednesday.img";

/// The demo image with zeros for the inode of [`FILE`], and that inode's number.
fn without_inode() -> (Scratch, String) {
    let (truth, damaged) = (image("demo").truth(), image("demo").scratch());
    damaged.write(truth.info.inode_offset(truth.file(FILE).ino), &[0; 512]);
    (damaged, truth.file(FILE).ino.to_string())
}

#[test]
fn a_file_without_an_inode_is_recovered_by_number_or_path() {
    let ((damaged, ino), file) = (without_inode(), image("demo").truth().file(FILE));
    xfslens!("cat", damaged.path(), FILE).exits(2);
    for (name, out) in [(&*ino, damaged.sibling("by-number")), (FILE, damaged.sibling("by-path"))] {
        let ran = xfslens!("recover", damaged.path(), name, "-o", out, "--json").exits(0);
        assert!(ran.stderr.contains("the exact size is unknown"), "{}", ran.stderr);
        let row = &ran.rows()[0];
        assert_eq!(
            [&row["ino"], &row["size"], &row["size_exact"]],
            [&json!(file.ino), &json!(file.size), &json!(false)]
        );
        assert_eq!(Some(sha256(fs::read(out).unwrap())), file.sha256);
    }
}

#[test]
fn its_extents_are_those_that_the_inode_had() {
    let (damaged, ino) = without_inode();
    let rows = xfslens!("extents", damaged.path(), ino, "--from-rmap", "--json").exits(0).rows();
    let recorded = image("demo").truth().extents(FILE).iter();
    let row = |e: &xfs_testkit::truth::Extent| json!({"offset": e.offset, "ag": e.ag, "start": e.start, "len": e.len, "flags": []});
    assert_eq!(rows, recorded.map(row).collect::<Vec<_>>());
}

#[test]
fn out_is_replaced_only_when_asked_and_the_image_never() {
    let (damaged, ino) = without_inode();
    let (out, link) = (damaged.sibling("out"), damaged.sibling("link"));
    fs::write(&out, "precious").unwrap();
    xfslens!("recover", damaged.path(), ino, "-o", out).fails_with(&["exists"]);
    xfslens!("recover", damaged.path(), "190", "-o", out, "--force")
        .fails_with(&["no block belongs", "it is free"]);
    assert_eq!(fs::read(&out).unwrap(), b"precious");
    xfslens!("recover", damaged.path(), ino, "-o", out, "--force").exits(0);
    assert_eq!(fs::metadata(&out).unwrap().len(), image("demo").truth().file(FILE).size);

    fs::hard_link(damaged.path(), &link).unwrap();
    xfslens!("recover", damaged.path(), ino, "-o", link, "--force").fails_with(&["is an input"]);
    assert_eq!(damaged.read(0, 4), b"XFSB");
}

#[test]
fn blocks_that_a_rescue_missed_are_named() {
    let (truth, (damaged, ino)) = (image("demo").truth(), without_inode());
    let first = truth.extents(FILE)[0];
    let (map, out) = (damaged.sibling("map"), damaged.sibling("out"));
    let lost = truth.info.block_offset(first.ag.unwrap(), first.start as u32 + 1);
    fs::write(&map, format!("0 + 1\n{lost} 8192 -\n")).unwrap();
    let ran = xfslens!("recover", damaged.path(), ino, "-o", out, "--ddrescue", map, "--json");
    assert_eq!(ran.fails_with(&["its bytes 4096-12287", "incomplete"]).rows()[0]["unreadable"], 8192);
    assert!(fs::read(out).unwrap().starts_with(b"Monday, block 0"));
}

#[test]
fn without_rmap_the_inode_is_needed() {
    let (truth, damaged) = (image("normap").truth(), image("normap").scratch());
    let (file, out) = (truth.file("/files/odd-size"), damaged.sibling("out"));
    xfslens!("recover", damaged.path(), "/files/odd-size", "-o", out).exits(0);
    assert_eq!(Some(sha256(fs::read(&out).unwrap())), file.sha256);
    fs::remove_file(&out).unwrap();
    damaged.flip(truth.info.inode_offset(file.ino));
    xfslens!("recover", damaged.path(), "/files/odd-size", "-o", out).fails_with(&["without rmapbt"]);
    assert!(!out.exists());
}
