//! `--live` gives the figures that the image gives.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use serde_json::{Value, json};
use xfs_testkit::{Mount, Need, image, requires, tool};

use crate::support::{BINARY, Ran};

/// Root without the rights to see owners or to read the files of others.
pub const UNPRIVILEGED: &[&str] = &["setpriv", "--bounding-set=-all", "--inh-caps=-all"];
pub const PRIVILEGED: &[&str] = &["env"];

/// Runs a question whose paths count from `root`, and takes `root` out of the answer.
pub fn live(wrapper: &[&str], root: &Path, question: &str) -> Ran {
    let root = root.to_str().unwrap();
    let word = |word: &str| if word.starts_with('/') { format!("{root}{word}") } else { word.into() };
    let mut command = tool(wrapper[0]);
    command.args(&wrapper[1..]).arg(BINARY).args(question.split(' ').map(word)).args(["--live", "--json"]);
    let output = command.output().unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap().replace(root, "").into_bytes();
    Ran { status: output.status.code().unwrap(), stdout, stderr: String::from_utf8(output.stderr).unwrap() }
}

pub fn offline(image: &Path, question: &str) -> Vec<Value> {
    let mut words: Vec<OsString> = question.split(' ').chain(["--json"]).map(OsString::from).collect();
    words.insert(1, image.into());
    crate::support::run(&words.iter().map(OsString::as_os_str).collect::<Vec<_>>(), b"").exits(0).rows()
}

#[test]
fn equals_the_image_with_and_without_rmap_or_privileges() {
    if !requires(&[Need::Mount, Need::Tool("setpriv")]) {
        return;
    }
    let questions = [
        "du / --depth 2 --total",
        "du /backups/gen002 /backups/gen003 /shared/hot /shared/stairs/3 /shared/pieces /files --total",
        "du /links /links/original /names/third /links/short /links/fifo /shared /shared/stairs --total",
        "du /backups /files --all",
        "du /backups/gen004 /shared/wide /shared/stairs/300 --by-refcount",
        "shared /backups/gen004 --ranges",
        "shared /shared/stairs/390",
        "shared /shared/pieces --ranges",
        "shared /shared/hot",
        "diff /backups/gen001 /backups/gen006",
        "diff /files/preallocated /files/extents-2500",
    ];
    for image in ["rmap-4k", "rmap-1k", "normap"].map(image) {
        let mount = Mount::read_only(image.path());
        for question in questions {
            let expected = offline(image.path(), question);
            for wrapper in [PRIVILEGED, UNPRIVILEGED] {
                assert_eq!(
                    live(wrapper, mount.path(), question).exits(0).rows(),
                    expected,
                    "{image}, {wrapper:?}: {question}"
                );
            }
        }
    }
}

#[test]
fn counts_writes_that_are_still_in_memory() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let questions =
        ["du /vms/base.img /docs --total", "shared /vms/base.img", "diff /vms/base.img /vms/web.img"];
    for question in questions {
        let copy = image("demo").scratch();
        let mount = Mount::read_write(copy.path());
        let open =
            |path: &str| File::options().write(true).create(true).truncate(false).open(mount.join(path));
        open("/vms/web.img").unwrap().write_all_at(&[1; 10_000], 50_000).unwrap();
        open("/docs/new").unwrap().write_all_at(&[2; 10_000], 0).unwrap();
        let rows = live(PRIVILEGED, mount.path(), question).exits(0).rows();
        drop(mount);
        assert_eq!(rows, offline(copy.path(), question));
        assert_ne!(rows, offline(image("demo").path(), question));
    }
}

#[test]
fn only_getfsmap_sees_a_file_that_was_deleted_while_open() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let copy = image("demo").scratch();
    let mount = Mount::read_write(copy.path());
    let _still_open = File::open(mount.join("/vms/web.img")).unwrap();
    fs::remove_file(mount.join("/vms/web.img")).unwrap();
    let web = image("demo").truth().file("/vms/web.img").ino;
    let rows = live(PRIVILEGED, mount.path(), "shared /vms/base.img").exits(0).rows();
    assert_eq!(rows, [json!({"ino": web, "bytes": 3840 << 10, "label": "unlinked", "paths": []})]);

    // The walk finds no second owner, but FIEMAP has said that there is one.
    let rows =
        live(PRIVILEGED, mount.path(), "du /vms/base.img --no-rmap").fails_with(&["was not found"]).rows();
    assert_eq!(
        (&rows[0]["exclusive"], &rows[0]["bounds"]),
        (&json!(256 << 10), &json!(["exclusive at most"]))
    );
    live(PRIVILEGED, mount.path(), "shared /vms/base.img --no-rmap").fails_with(&["was not found"]);
}

#[test]
fn what_cannot_be_read_is_reported_and_makes_bounds() {
    if !requires(&[Need::Mount, Need::Tool("setpriv")]) {
        return;
    }
    let copy = image("demo").scratch();
    let mount = Mount::read_write(copy.path());
    fs::set_permissions(mount.join("/backups/wednesday.img"), Permissions::from_mode(0o000)).unwrap();
    let ask = |question| live(UNPRIVILEGED, mount.path(), question);
    let told = ["wednesday.img", "Permission denied"];

    let pair = "du /backups/monday.img /backups/tuesday.img --total";
    let (row, exact) = (&ask(pair).fails_with(&told).rows()[2], &offline(image("demo").path(), pair)[2]);
    assert_eq!((&row["bounds"], &row["distinct"]), (&json!(["exclusive at most"]), &exact["distinct"]));
    assert!(row["exclusive"].as_u64() > exact["exclusive"].as_u64());

    let row = &ask("du /backups").fails_with(&told).rows()[0];
    assert_eq!((&row["total"], &row["bounds"][0]), (&json!(16 << 20), &json!("total at least")));
    assert_eq!(ask("shared /backups/monday.img").fails_with(&told).rows().len(), 1);
    ask("diff /backups/monday.img /backups/wednesday.img").fails_with(&told);
    ask("du /gone /copies").fails_with(&["/gone", "No such file"]);
    // What shares nothing needs no search.
    assert_eq!(ask("du /copies").exits(0).rows(), offline(image("demo").path(), "du /copies"));
}
