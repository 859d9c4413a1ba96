//! A crashed filesystem: `info`, `ls`, `--no-replay` and `log`.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use xfs_testkit::image;
use xfs_testkit::truth::crash;

use crate::support::xfslens;

fn paths(rows: &[Value]) -> BTreeSet<String> {
    rows.iter().map(|row| row["path"].as_str().unwrap()[1..].to_owned()).collect()
}

#[test]
fn the_log_is_replayed_unless_that_is_declined() {
    let crash = crash("crash-normap");
    let listed = xfslens!("ls", "-R", &crash.path, "--json").exits(0);
    assert_eq!(listed.stderr, "");
    assert!(paths(&listed.rows()).iter().eq(crash.files.keys()));
    assert!(
        paths(&xfslens!("ls", "-R", &crash.path, "--json", "--no-replay").rows()) != paths(&listed.rows())
    );

    let state = |row: &Value| json!([row["log"], row["replayed"]]);
    assert_eq!(state(&xfslens!("info", &crash.path, "--json").rows()[0]), json!(["dirty", true]));
    assert_eq!(
        state(&xfslens!("info", &crash.path, "--json", "--no-replay").rows()[0]),
        json!(["dirty", false])
    );
    assert_eq!(state(&xfslens!("info", image("demo").path(), "--json").rows()[0]), json!(["clean", false]));
}

#[test]
fn log_names_the_file_that_only_the_log_knows() {
    let rows = xfslens!("log", image("crashed").path(), "--json").exits(0).rows();
    let last = rows.last().unwrap();
    assert!(last["paths"].as_array().unwrap().contains(&json!("/only-in-the-log")), "{last}");
    assert_eq!(last["items"]["inode"], last["inodes"].as_array().unwrap().len());
    assert!(xfslens!("log", image("crashed").path()).exits(0).text().contains("/only-in-the-log"));

    assert_eq!(xfslens!("log", image("demo").path()).exits(0).text(), "the log is clean\n");
    xfslens!("log", image("external-log").path()).fails_with(&["logdev"]);
}
