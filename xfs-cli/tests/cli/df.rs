//! `df` and the figures of `info`, against what `xfs_db` and the kernel recorded.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use serde_json::{Value, json};
use xfs_testkit::{
    Image, Need, Truth, crc_offset, image, images, metadumps, requires, rt_group_images, xfs_db_field,
};

use crate::support::{Ran, xfslens};

/// The bytes of each kind.
pub fn kinds(ran: &Ran) -> BTreeMap<String, u64> {
    ran.rows()
        .iter()
        .map(|row| (row["kind"].as_str().unwrap().into(), row["bytes"].as_u64().unwrap()))
        .collect()
}

fn all_images() -> impl Iterator<Item = &'static Image> {
    images().chain(metadumps()).chain(rt_group_images())
}

/// The blocks in some spans, each once.
fn distinct(mut spans: Vec<Range<u64>>) -> u64 {
    spans.sort_by_key(|span| span.start);
    let (mut blocks, mut reached) = (0, 0);
    for span in spans {
        blocks += span.end.saturating_sub(span.start.max(reached));
        reached = reached.max(span.end);
    }
    blocks
}

/// The blocks of each kind that the recorded forks and trees show.
fn model(truth: &Truth) -> BTreeMap<&'static str, u64> {
    let mut spans: BTreeMap<&str, Vec<Range<u64>>> = BTreeMap::new();
    let mut add = |kind, ag: u32, start: u64, len: u64| {
        let start = u64::from(ag) * u64::from(truth.info.ag_blocks) + start;
        spans.entry(kind).or_default().push(start..start + len);
    };
    for file in &truth.files {
        let Some(forks) = truth.forks.get(&file.ino) else { continue };
        forks.attr.iter().for_each(|it| add("attributes", it.ag.unwrap(), it.start, it.len.into()));
        for extent in &forks.data {
            let (Some(ag), len) = (extent.ag, u64::from(extent.len)) else { continue };
            let within =
                file.size.div_ceil(truth.info.block_size.into()).saturating_sub(extent.offset).min(len);
            match &file.kind[..] {
                "dir" => add("directories", ag, extent.start, len),
                "symlink" => add("symlinks", ag, extent.start, len),
                _ => {
                    add(if extent.unwritten { "unwritten" } else { "data" }, ag, extent.start, within);
                    add("preallocated", ag, extent.start + within, len - within);
                }
            }
        }
    }
    let named = truth.paths();
    for record in truth.trees.rmap.iter().flatten() {
        let kind = match record.special_owner() {
            Some("fs") => "headers",
            Some("inobt") => "inode trees",
            Some("refc") => "refcount trees",
            Some(same @ ("log" | "inodes" | "cow")) => same,
            None if record.bmbt && named.contains_key(&(record.owner as u64)) => "extent trees",
            _ => continue,
        };
        add(kind, record.ag, record.start.into(), record.len.into());
    }
    spans.into_iter().map(|(kind, spans)| (kind, distinct(spans))).collect()
}

#[test]
fn the_rows_add_up_and_are_what_xfs_db_saw() {
    for image in all_images() {
        let (truth, rows) =
            (image.truth(), kinds(&xfslens!("df", image.path(), "--no-replay", "--json").exits(0)));
        let block_size = u64::from(truth.info.block_size);
        assert_eq!(rows.values().sum::<u64>(), truth.info.blocks * block_size, "{image}");
        assert!(!rows.contains_key("unknown") && rows.contains_key("available"), "{image}");
        for (kind, blocks) in model(truth) {
            assert_eq!(rows.get(kind).copied().unwrap_or(0), blocks * block_size, "{image}: {kind}");
        }
    }
}

#[test]
fn a_replay_frees_what_was_unlinked_or_staged() {
    let path = image("crashed").path();
    let before = kinds(&xfslens!("df", path, "--no-replay", "--json").exits(0));
    let after = kinds(&xfslens!("df", path, "--json").exits(0));
    assert!(!after.contains_key("unlinked") && !after.contains_key("cow"));
    assert!(before["unlinked"] > 0 && before["cow"] > 0);
    assert_eq!(after["available"], 205_324_288, "what statfs gave after the kernel's replay");
}

#[test]
fn the_free_extents_are_what_xfs_db_saw() {
    for image in all_images() {
        let (truth, rows) =
            (image.truth(), xfslens!("df", image.path(), "--free", "--no-replay", "--json").exits(0).rows());
        assert_eq!(rows.len(), truth.info.ag_count as usize);
        for (ag, row) in (0..).zip(rows) {
            let lens: Vec<u64> =
                truth.trees.bno.iter().filter(|it| it.ag == ag).map(|it| it.len.into()).collect();
            let bucket = |min_len: u64| {
                let lens: Vec<_> = lens.iter().filter(|len| (min_len..2 * min_len).contains(len)).collect();
                let blocks: u64 = lens.iter().copied().sum();
                (blocks > 0).then(|| json!({"min_len": min_len, "extents": lens.len(), "blocks": blocks}))
            };
            let free_inodes: u64 =
                truth.trees.ino.iter().filter(|it| it.ag == ag).map(|it| u64::from(it.free_count)).sum();
            assert_eq!(
                row["buckets"],
                Value::Array((0..32).filter_map(|log| bucket(1 << log)).collect()),
                "{image}"
            );
            assert_eq!(row["longest"], lens.iter().copied().max().unwrap_or(0), "{image}");
            assert_eq!(row["free_inodes"], free_inodes, "{image}");
        }
    }
}

/// What `info` says that df would show as used and as available.
pub fn figures(path: &Path) -> [u64; 2] {
    let info = &xfslens!("info", path, "--json").exits(0).rows()[0];
    ["used_bytes", "available_bytes"].map(|field| info[field].as_u64().unwrap())
}

/// Few kernels mount these. The figures are the size and the available bytes of `statfs` under Linux 7.2.
#[test]
fn v4_and_realtime_images_give_what_the_kernel_did() {
    for (name, size, available) in [
        ("realtime", 335_544_320, 321_613_824),
        ("rt-1k", 335_544_320, 328_196_096),
        ("rt-crashed", 335_544_320, 297_201_664),
        ("rt-reflink", 335_544_320, 297_213_952),
        ("rtgroups-empty", 268_435_456, 241_467_392),
        ("v4-512", 257_949_696, 250_649_600),
        ("v4-quota", 268_435_456, 235_827_200),
        ("zoned-internal", 356_515_840, 342_589_440),
    ] {
        // A new v4 mount takes the free-space trees for available, until it first reads their AGs.
        let (slack, [used, ours]) =
            (if name.starts_with("v4") { 64 << 10 } else { 0 }, figures(image(name).path()));
        assert!(
            used + ours == size && (available - slack..=available).contains(&ours),
            "{name}: {used}, {ours}"
        );
    }
    // The data device, which the mount point shows once the root no longer sends files to the realtime section.
    for (name, available) in
        [("rt-reflink", 57873 << 12), ("rt-1k", 215_807 << 10), ("zoned-internal", 58737 << 12)]
    {
        assert_eq!(
            kinds(&xfslens!("df", image(name).path(), "--json").exits(0))["available"],
            available,
            "{name}"
        );
    }
}

#[test]
fn after_damage_the_rows_still_add_up_and_none_is_too_large() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let (sound, truth) = (image("rmap-4k"), image("rmap-4k").truth());
    let expected = kinds(&xfslens!("df", sound.path(), "--json").exits(0));
    let ag = truth.trees.refcount.as_ref().unwrap()[0].ag;
    let root = |header: &str, field| {
        truth.info.block_offset(ag, xfs_db_field(sound.path(), &[&format!("{header} {ag}")], field) as u32)
    };
    for (what, offset, info_knows) in [
        ("AGF", truth.info.header_offset(ag, 1), false),
        ("AGI", truth.info.header_offset(ag, 2), false),
        ("AGFL", truth.info.header_offset(ag, 3), true),
        ("free-space tree", root("agf", "bnoroot"), true),
        ("refcount tree", root("agf", "refcntroot"), true),
        ("inode tree", root("agi", "root"), true),
        ("inode", truth.info.inode_offset(truth.file("/files/extents-2500").ino), true),
    ] {
        let copy = sound.scratch();
        copy.flip(offset + 60);
        let rows = kinds(&xfslens!("df", copy.path(), "--json").fails_with(&[what, "incomplete"]));
        assert_eq!(rows.values().sum::<u64>(), expected.values().sum::<u64>(), "{what}");
        assert!(rows["unknown"] > 0, "{what}");
        for (kind, bytes) in rows.iter().filter(|(kind, _)| !matches!(&kind[..], "unknown" | "free")) {
            assert!(*bytes <= expected[kind], "{what}: {kind}");
        }
        if what == "refcount tree" {
            assert_eq!(rows["data"], expected["data"]);
        }
        let info = xfslens!("info", copy.path(), "--json").exits(0);
        assert_eq!(
            [info.rows()[0]["available_bytes"].is_u64(), info.stderr.is_empty()],
            [info_knows; 2],
            "{what}"
        );
    }
}

#[test]
fn blocks_that_are_claimed_twice_or_not_at_all_are_reported() {
    let (sound, truth) = (image("demo"), image("demo").truth());
    let inode = truth.info.inode_offset(truth.file("/docs/notes.txt").ino);
    // The last byte of the file's first extent record is the lowest of its length.
    let copy = sound.scratch();
    copy.patch(inode, 512, crc_offset::INODE, |bytes| bytes[176 + 15] += 3);
    let rows = kinds(&xfslens!("df", copy.path(), "--json").fails_with(&["3 blocks are claimed twice"]));
    assert_eq!(rows.values().sum::<u64>(), 64 << 20);

    // These bytes are its number of extents.
    let copy = sound.scratch();
    copy.patch(inode, 512, crc_offset::INODE, |bytes| bytes[76..80].fill(0));
    let rows = kinds(&xfslens!("df", copy.path(), "--json").fails_with(&["neither free nor owned"]));
    assert_eq!(
        rows["unknown"],
        truth.extents("/docs/notes.txt").iter().map(|it| u64::from(it.len) << 12).sum::<u64>()
    );
}
