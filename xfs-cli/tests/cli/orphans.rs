//! `extract --orphans` after damage, against what was written and what `xfs_repair` saves.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use xfs_testkit::{Mount, Need, Scratch, mkfs, requires, run, tool, xfs_db, xfs_db_field, xfs_db_write};

use crate::support::xfslens;

/// A filesystem in which each file holds its own path.
fn populated() -> Option<(Scratch, BTreeSet<String>)> {
    requires(&[Need::Mount, Need::Tool("xfs_db"), Need::Tool("xfs_repair")]).then(|| {
        let image = mkfs(256 << 20, "-l size=16m");
        let mut paths: BTreeSet<String> = (0..40).map(|number| format!("home/ann/file-{number}")).collect();
        paths.extend(
            ["top", "home/ann/sub/deep/x", "home/bob/y", "etc/a", "var/b", "var/lib/c"].map(String::from),
        );
        let mount = Mount::read_write(image.path());
        for path in &paths {
            fs::create_dir_all(mount.join(path).parent().unwrap()).unwrap();
            fs::write(mount.join(path), path).unwrap();
        }
        drop(mount);
        (image, paths)
    })
}

/// For the contents of each file below `top`, where it is.
fn files_below(top: &Path) -> BTreeMap<String, String> {
    let found = run(tool("find").arg(top).args(["-type", "f", "-printf", "%P\\n"]));
    let files: Vec<_> =
        found.lines().map(|path| (fs::read_to_string(top.join(path)).unwrap(), path.into())).collect();
    let distinct: BTreeMap<_, _> = files.iter().cloned().collect();
    assert_eq!(distinct.len(), files.len(), "a file was saved twice: {files:?}");
    distinct
}

fn rescue(image: &Scratch, status: i32) -> BTreeMap<String, String> {
    xfslens!("extract", image.path(), "--orphans", "-o", image.sibling("out")).exits(status);
    files_below(&image.sibling("out"))
}

fn ino_of(image: &Scratch, path: &str) -> u64 {
    xfs_db_field(image.path(), &[&format!("path {path}")], "v3.inumber")
}

fn zero(image: &Scratch, commands: &[&str], len: usize) {
    let answer = xfs_db(image.path(), &[commands, &["stack"]].concat());
    let offset = answer.split("byte offset ").nth(1).unwrap().split(',').next().unwrap();
    image.write(offset.parse().unwrap(), &vec![0; len]);
}

fn forget_log(image: &Scratch) {
    xfs_db_write(image, &["logformat -c 9"]);
}

#[test]
fn a_sound_filesystem_has_none() {
    let Some((image, paths)) = populated() else { return };
    assert_eq!(rescue(&image, 0), paths.into_iter().map(|path| (path.clone(), path)).collect());
    assert!(!image.sibling("out/lost+found").exists());
}

#[test]
fn a_lost_directory_inode_leaves_its_names_in_its_block() {
    let Some((image, paths)) = populated() else { return };
    forget_log(&image);
    zero(&image, &["path /home/ann"], 512);
    let place = |path: &String| {
        if path.starts_with("home/ann") { format!("lost+found/{path}") } else { path.clone() }
    };
    assert_eq!(rescue(&image, 2), paths.iter().map(|path| (path.clone(), place(path))).collect());
}

#[test]
fn a_lost_block_of_entries_leaves_numbers_or_the_logs_names() {
    let Some((image, paths)) = populated() else { return };
    let (file, sub) = (ino_of(&image, "/home/ann/file-7"), ino_of(&image, "/home/ann/sub"));
    zero(&image, &["path /home/ann", "dblock 0"], 4096);
    let without_log = Scratch::copy_of(image.path());
    forget_log(&without_log);

    assert_eq!(rescue(&image, 2)["home/ann/file-7"], "lost+found/home/ann/file-7");
    let saved = rescue(&without_log, 2);
    assert_eq!(saved.keys().cloned().collect::<BTreeSet<_>>(), paths);
    assert_eq!(saved["home/ann/file-7"], format!("lost+found/{file}"));
    assert_eq!(saved["home/ann/sub/deep/x"], format!("lost+found/home/ann/{sub}/deep/x"));
}

#[test]
fn without_the_root_and_the_inode_trees_it_saves_what_a_repair_does() {
    let Some((image, paths)) = populated() else { return };
    forget_log(&image);
    let home = ino_of(&image, "/home");
    zero(&image, &["path /"], 512);
    for ag in 0..4 {
        zero(&image, &[&format!("agi {ag}"), "addr root"], 4096);
    }
    let saved = rescue(&image, 2);
    assert_eq!(saved.keys().cloned().collect::<BTreeSet<_>>(), paths);
    assert_eq!(saved["home/bob/y"], format!("lost+found/{home}/bob/y"));

    run(tool("xfs_repair").args(["-f", "-L"]).arg(image.path()));
    let repaired = files_below(Mount::read_only(image.path()).path());
    assert!(!repaired.is_empty() && repaired.keys().all(|contents| saved.contains_key(contents)));
}

#[test]
fn chosen_files_and_orphans_leave_out_the_rest() {
    let Some((image, _)) = populated() else { return };
    zero(&image, &["path /var"], 512);
    xfslens!("extract", image.path(), "/etc", "--orphans", "-o", image.sibling("out"));
    let saved: Vec<String> = files_below(&image.sibling("out")).into_values().collect();
    assert_eq!(saved, ["etc/a", "lost+found/var/b", "lost+found/var/lib/c"]);
}

/// Parent pointers name the files of a directory that was in its inode. On v4 the block of entries does.
#[test]
fn names_survive_in_parent_pointers_and_on_v4() {
    for (name, dir) in [("parent", "/dirs/3"), ("v4-512", "/dirs/25")] {
        let (image, truth) = (xfs_testkit::image(name).scratch(), xfs_testkit::image(name).truth());
        image.write(truth.info.inode_offset(truth.file(dir).ino), &[0; 256]);
        (0..truth.info.ag_count).for_each(|ag| image.write(truth.info.header_offset(ag, 2), &[0; 512]));
        let out = image.sibling("out");
        xfslens!("extract", image.path(), "/dirs/150", "--orphans", "-o", out).exits(2);
        let paths = truth.files.iter().filter_map(|file| str::from_utf8(&file.path).ok());
        let below: Vec<&str> = paths.filter(|path| path.starts_with(&format!("{dir}/"))).collect();
        assert!(!below.is_empty());
        for path in below {
            assert!(out.join(format!("lost+found{path}")).exists(), "{name}: {path}");
        }
    }
}
