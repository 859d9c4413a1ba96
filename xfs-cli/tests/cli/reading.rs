//! `info`, `dump`, `extents`, `ls`, `stat` and `cat` against what `xfs_db` and the kernel recorded.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Value, json};
use xfs_testkit::{image, images, sha256};

use crate::support::{bytes, xfslens};

fn pick(row: &Value, keys: &[&str]) -> Value {
    keys.iter().map(|&key| row[key].clone()).collect()
}

#[test]
fn info_gives_the_recorded_geometry() {
    for image in images().filter(|image| image.logdev().is_none()) {
        let info = &image.truth().info;
        let rows = xfslens!("info", image.path(), "--json").exits(0).rows();
        let keys = [
            "version",
            "block_size",
            "sector_size",
            "inode_size",
            "blocks",
            "ag_count",
            "ag_blocks",
            "uuid",
            "log",
        ];
        let recorded = json!([
            info.version,
            info.block_size,
            info.sector_size,
            info.inode_size,
            info.blocks,
            info.ag_count,
            info.ag_blocks,
            info.uuid,
            info.log
        ]);
        assert_eq!(pick(&rows[0], &keys), recorded, "{}", image.name());
    }
}

#[test]
fn an_external_log_is_unknown_until_it_is_given() {
    let image = image("external-log");
    assert_eq!(xfslens!("info", image.path(), "--json").rows()[0]["log"], "unknown");
    assert_eq!(
        xfslens!("info", image.path(), "--json", "--logdev", image.logdev().unwrap()).rows()[0]["log"],
        "clean"
    );
}

#[test]
fn answers_without_a_replay_come_with_a_warning() {
    assert!(
        xfslens!("dump", image("crashed").path(), "bno", "--no-replay")
            .exits(0)
            .stderr
            .contains("warning: the log is dirty")
    );
    assert_eq!(xfslens!("dump", image("rmap-4k").path(), "bno").exits(0).stderr, "");
}

#[test]
fn dump_lists_each_tree() {
    let image = image("crashed");
    let trees = &image.truth().trees;
    let dump = |tree: &str, keys: &[&str]| -> Vec<Value> {
        xfslens!("dump", image.path(), tree, "--json", "--no-replay")
            .exits(0)
            .rows()
            .iter()
            .map(|row| pick(row, keys))
            .collect()
    };
    for (tree, recorded) in [("bno", &trees.bno), ("cnt", &trees.cnt)] {
        let recorded: Vec<Value> =
            recorded.iter().map(|free| json!([free.ag, free.start, free.len])).collect();
        assert_eq!(dump(tree, &["ag", "start", "len"]), recorded);
    }
    for (tree, recorded) in [("ino", &trees.ino), ("fino", trees.fino.as_ref().unwrap())] {
        let recorded: Vec<Value> =
            recorded.iter().map(|c| json!([c.ag, c.start_ino, c.count, c.free_count])).collect();
        assert_eq!(dump(tree, &["ag", "start_ino", "count", "free_count"]), recorded);
    }
    let recorded: Vec<Value> =
        trees.refcount.iter().flatten().map(|r| json!([r.ag, r.start, r.len, r.refcount, r.cow])).collect();
    assert_eq!(dump("refcount", &["ag", "start", "len", "refcount", "cow"]), recorded);

    let recorded = trees.rmap.iter().flatten().map(|r| {
        let flags = [("unwritten", r.unwritten), ("attr", r.attr), ("bmbt", r.bmbt)];
        let flags: Vec<&str> = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
        json!([r.ag, r.start, r.len, r.special_owner().map_or(json!(r.owner), Value::from), r.offset, flags])
    });
    assert_eq!(
        dump("rmap", &["ag", "start", "len", "owner", "offset", "flags"]),
        recorded.collect::<Vec<_>>()
    );
}

#[test]
fn a_long_table_has_every_row_under_one_heading() {
    let image = image("rmap-4k");
    let recorded = image.truth().trees.rmap.as_ref().unwrap();
    assert!(recorded.len() > 2000);
    let ran = xfslens!("dump", image.path(), "rmap").exits(0);
    let mut lines =
        ran.text().lines().map(|line| line.split_whitespace().take(3).collect::<Vec<_>>().join(" "));
    assert_eq!(lines.next().unwrap(), "AG START LEN");
    assert!(lines.eq(recorded.iter().map(|r| format!("{} {} {}", r.ag, r.start, r.len))));
}

#[test]
fn dump_goes_on_after_a_damaged_ag() {
    let image = image("demo");
    let scratch = image.scratch();
    scratch.flip(image.truth().info.header_offset(1, 1) + 60);
    let ran = xfslens!("dump", scratch.path(), "bno", "--json").fails_with(&[
        "AGF of AG 1",
        "checksum",
        "incomplete",
    ]);
    assert_eq!(ran.rows().len(), image.truth().trees.bno.iter().filter(|free| free.ag != 1).count());
    xfslens!("dump", scratch.path(), "bno", "--ag", "2").exits(0);
}

#[test]
fn extents_of_both_forks_and_of_realtime_files() {
    for (name, path, attr) in [
        ("rmap-1k", "/files/extents-2500", false),
        ("rmap-1k", "/files/preallocated", false),
        ("rmap-1k", "/attrs/remote", true),
        ("realtime", "/files/extents-22", false),
    ] {
        let image = image(name);
        let forks = &image.truth().forks[&image.truth().file(path).ino];
        let ran = match attr {
            true => xfslens!("extents", image.path(), path, "--json", "--attr"),
            false => xfslens!("extents", image.path(), path, "--json"),
        };
        let unwritten = |row: &Value| row["flags"].as_array().unwrap().contains(&json!("unwritten"));
        let rows: Vec<Value> = ran
            .rows()
            .iter()
            .map(|r| json!([r["offset"], r["ag"], r["start"], r["len"], unwritten(r)]))
            .collect();
        let recorded = if attr { &forks.attr } else { &forks.data };
        let recorded: Vec<Value> =
            recorded.iter().map(|e| json!([e.offset, e.ag, e.start, e.len, e.unwritten])).collect();
        assert!(!recorded.is_empty());
        assert_eq!(rows, recorded, "{name} {path}");
    }
}

#[test]
fn ls_lists_every_name_exactly() {
    let image = image("rmap-4k");
    let rows = xfslens!("ls", image.path(), "-R", "--json").exits(0).rows();
    let mut listed: Vec<_> =
        rows.iter().map(|row| (bytes(&row["path"]), pick(row, &["ino", "type", "size"]))).collect();
    let files = image.truth().files.iter().filter(|file| file.path != b"/");
    let mut recorded: Vec<_> =
        files.map(|file| (file.path.clone(), json!([file.ino, file.kind, file.size]))).collect();
    listed.sort_by(|a, b| a.0.cmp(&b.0));
    recorded.sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(listed, recorded);
}

#[test]
fn ls_takes_an_inode_number_or_an_untidy_path() {
    let image = image("demo");
    let tidy = xfslens!("ls", image.path(), "/backups", "--json").exits(0).rows();
    assert_eq!(tidy[0]["path"], "/backups/monday.img");
    for spelling in [image.truth().file("/backups").ino.to_string(), "backups/".into(), "//./backups".into()]
    {
        assert_eq!(xfslens!("ls", image.path(), spelling, "--json").rows(), tidy);
    }
}

#[test]
fn names_never_reach_the_terminal_as_control_codes() {
    let image = image("rmap-4k");
    let table = xfslens!("ls", image.path(), "/names").exits(0);
    for shown in [
        r"/names/\x1b[31mred",
        r"/names/new\nline",
        r"/names/back\\slash",
        r"/names/latin1-\xe9\xff",
        "/names/日本語",
    ] {
        assert!(table.text().contains(shown), "{shown}");
    }
    let missing = xfslens!("stat", image.path(), "/names/\x1b[32m").fails_with(&["no such file"]);
    for text in [table.text(), xfslens!("ls", image.path(), "/names", "--json").text(), &missing.stderr] {
        assert!(!text.chars().any(|character| character.is_control() && character != '\n'));
    }
}

#[test]
fn stat_and_cat_give_what_the_kernel_saw() {
    let image = image("rmap-1k");
    let of_interest = |path: &[u8]| {
        ["/links/", "/attrs/", "/files/", "/names/l"].iter().any(|p| path.starts_with(p.as_bytes()))
    };
    for file in image.truth().files.iter().filter(|file| of_interest(&file.path)) {
        let path = OsStr::from_bytes(&file.path);
        let row = &xfslens!("stat", image.path(), path, "--json").exits(0).rows()[0];
        let recorded = json!([file.ino, file.kind, file.size, file.nlink, file.mtime_ns]);
        assert_eq!(pick(row, &["ino", "type", "size", "nlink", "mtime_ns"]), recorded);
        assert_eq!(row.get("target").map(bytes).unwrap_or_default(), file.target);
        if let Some(recorded) = &file.xattrs {
            let digest =
                |xattr: &Value| (xattr["name"].as_str().unwrap().to_owned(), sha256(bytes(&xattr["value"])));
            assert_eq!(recorded, &row["xattrs"].as_array().unwrap().iter().map(digest).collect());
        }
        if let Some(digest) = &file.sha256 {
            let range = format!("{}+1G", file.hashed_range().start);
            assert_eq!(
                &sha256(xfslens!("cat", image.path(), path, "--range", range).exits(0).stdout),
                digest
            );
        }
    }
}

#[test]
fn realtime_contents_need_their_device() {
    let (image, path) = (image("realtime"), "/files/odd-size");
    xfslens!("cat", image.path(), path).fails_with(&["realtime device", "rtdev"]);
    let ran = xfslens!("cat", image.path(), path, "--rtdev", image.rtdev().unwrap()).exits(0);
    assert_eq!(Some(sha256(ran.stdout)), image.truth().file(path).sha256);
}

#[test]
fn a_path_may_follow_an_inode_number() {
    let demo = image("demo");
    let ino_of = |path: &[u8]| *demo.truth().paths().iter().find(|(_, paths)| paths[0] == path).unwrap().0;
    let file = format!("{}/monday.img", ino_of(b"/backups"));
    assert_eq!(
        xfslens!("stat", demo.path(), file, "--json").exits(0).rows()[0]["ino"],
        ino_of(b"/backups/monday.img")
    );
    assert_eq!(xfslens!("du", demo.path(), file, "--json").exits(0).rows()[0]["path"], "/backups/monday.img");
    xfslens!("stat", demo.path(), format!("{file}x")).fails_with(&["no such file"]);
}
