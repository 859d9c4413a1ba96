//! Tests that make a mount namespace. They are a program of their own, since a new namespace would keep
//! the mounts of the tests beside it alive.

#[expect(dead_code, reason = "it is shared with the other tests of the command")]
#[path = "cli/support.rs"]
mod support;

use std::process::Command;

use serde_json::{Value, json};
use xfs_testkit::{Mount, Need, image, requires, run, temp_dir, tool};

use crate::support::{BINARY, xfslens};

#[test]
fn a_mount_in_another_namespace_is_noticed() {
    if !requires(&[Need::Mount, Need::Tool("unshare")]) {
        return;
    }
    let warned = |mode: &str| {
        // A copy each, since mount would take over a read-only loop device that is still attached.
        let file = image("demo").scratch();
        // The command runs in the namespace of the test, which does not have the mount.
        let script = format!(
            "mount -o nouuid,{mode} \"$0\" \"$1\" && nsenter -m -t {} {BINARY} info \"$0\" 2>&1; umount \"$1\"",
            std::process::id()
        );
        let point = temp_dir();
        let said = run(tool("unshare").args(["-m", "sh", "-c", &script]).arg(file.path()).arg(point.path()));
        assert!(said.contains("uuid"), "{said}");
        said.contains("in another mount namespace")
    };
    assert_eq!(["ro", "rw"].map(warned), [false, true]);
}

#[test]
fn live_mode_stays_on_its_filesystem_and_knows_when_it_sees_only_part() {
    if !requires(&[Need::Mount, Need::Tool("unshare")]) {
        return;
    }
    let copy = image("demo").scratch();
    let (mount, other, part) =
        (Mount::read_only(image("demo").path()), Mount::read_only(copy.path()), temp_dir());
    xfslens!("du", "--live", mount.path(), other.path()).fails_with(&["is not on the filesystem"]);
    xfslens!("diff", "--live", mount.join("/vms/web.img"), other.join("/vms/web.img"))
        .fails_with(&["is not on the filesystem"]);

    let script = r#"mount --bind "$2/backups" "$1/copies" && "$0" du --live --json "$1"
        mount --bind "$1/vms" "$3" && umount -R "$1" && "$0" du --live --json --no-rmap "$3" 2>/dev/null; true"#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", script, BINARY]).args([mount.path(), other.path(), part.path()]);
    let rows: Vec<Value> =
        run(&mut command).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let offline = xfslens!("du", image("demo").path(), "/backups", "/docs", "/vms", "--total", "--json");
    assert_eq!(rows[0]["total"], offline.exits(0).rows()[3]["total"]);
    assert_eq!(rows[1]["bounds"], json!(["exclusive at most"]));
}

#[test]
fn live_mode_takes_a_file_that_is_bind_mounted() {
    if !requires(&[Need::Mount, Need::Tool("unshare")]) {
        return;
    }
    let copy = image("demo").scratch();
    let (mount, elsewhere) = (Mount::read_only(&copy), temp_dir());
    // First a file of the XFS mounted elsewhere, then a foreign file mounted over one of the XFS.
    let script = r#"touch "$2/bound" "$2/foreign" && mount --bind "$1/vms/web.img" "$2/bound"
        "$0" du --live --json --no-rmap "$2/bound" && "$0" shared --live --json "$2/bound" &&
        mount --bind "$2/foreign" "$1/vms/web.img" && "$0" du --live --json "$1/vms""#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", script, BINARY]).args([mount.path(), elsewhere.path()]);
    let rows: Vec<Value> =
        run(&mut command).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let offline = xfslens!("du", image("demo").path(), "/vms/web.img", "/vms", "--json").exits(0).rows();
    let figures = |row: &Value| ["total", "exclusive", "bounds"].map(|field| row[field].clone());
    assert_eq!(figures(&rows[0]), figures(&offline[0]));
    assert_eq!(
        rows[2]["total"],
        offline[1]["total"].as_u64().unwrap() - offline[0]["total"].as_u64().unwrap()
    );
    assert_eq!(rows[1]["paths"], json!([mount.join("/vms/base.img")]));
}
