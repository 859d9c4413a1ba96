//! The verbs that write a new image.

use std::ffi::OsStr;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::json;
use xfs_testkit::truth::crash;
use xfs_testkit::{image, rng, temp_dir};

use crate::support::{BINARY, run, xfslens};

const PHOTO: &str = "/copies/photo.raw";
const NOTES: &str = "/docs/notes.txt";

#[test]
fn replay_puts_the_clean_copy_of_an_external_log_beside_the_image() {
    let (crash, folder) = (crash("crash-external"), temp_dir());
    let (log, output, new_log) =
        (crash.logdev.unwrap(), folder.path().join("out"), folder.path().join("out.log"));
    xfslens!("replay", &crash.path, "-o", output).fails_with(&["external log"]);
    xfslens!("replay", &crash.path, "--logdev", log, "--no-replay", "-o", output).fails_with(&["dirty"]);
    let rows = xfslens!("replay", &crash.path, "--logdev", log, "-o", output, "--json").exits(0).rows();
    assert_eq!(rows, [json!({"replayed": true, "log_output": new_log})]);
    assert_eq!(xfslens!("info", output, "--logdev", new_log, "--json").rows()[0]["log"], "clean");
}

#[test]
fn clone_and_punch_take_ranges() {
    let (demo, folder) = (image("demo").path(), temp_dir());
    let (cloned, punched) = (folder.path().join("cloned"), folder.path().join("punched"));
    xfslens!("clone", demo, PHOTO, NOTES, "--range", "8K+4K", "--at", "12K", "-o", cloned).exits(0);
    xfslens!("punch", cloned, NOTES, "--range", "12K+3", "-o", punched).exits(0);

    let mut expected = xfslens!("cat", demo, NOTES).stdout;
    expected.resize(12 << 10, 0);
    expected.extend(xfslens!("cat", demo, PHOTO, "--range", "8K+4K").stdout);
    assert_eq!(xfslens!("cat", cloned, NOTES).stdout, expected);
    expected[12 << 10..][..3].fill(0);
    assert_eq!(xfslens!("cat", punched, NOTES).stdout, expected);
}

#[test]
fn write_takes_more_input_than_it_holds_at_once() {
    let (demo, folder) = (image("demo").path(), temp_dir());
    let out = folder.path().join("out");
    let mut input = vec![0; (9 << 20) + 5];
    rng("input").fill(&mut input);
    let words = [
        "write".as_ref(),
        demo.as_os_str(),
        PHOTO.as_ref(),
        "--at=77".as_ref(),
        "-o".as_ref(),
        out.as_os_str(),
    ];
    run(&words, &input).exits(0);
    assert!(xfslens!("cat", out, PHOTO).stdout[77..] == input);

    std::fs::remove_file(&out).unwrap();
    run(&words, &input.repeat(8)).fails_with(&["no space"]);
    assert!(!out.exists());
}

#[test]
fn a_kill_leaves_no_output() {
    let folder = temp_dir();
    let mut command = Command::new(BINARY);
    command
        .arg("write")
        .arg(image("demo").path())
        .args([PHOTO, "--at=0", "-o"])
        .arg(folder.path().join("out"));
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    // No pipe holds this much, so some of it has been written when the call returns.
    child.stdin.as_mut().unwrap().write_all(&vec![1; 6 << 20]).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    let mut left = std::fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
    assert!(left.all(|path| path.extension() == Some(OsStr::new("partial"))));
}

#[test]
fn force_replaces_anything_but_the_image() {
    let input = image("demo").scratch();
    let out = input.sibling("out");
    std::fs::write(&out, "old").unwrap();
    xfslens!("rebuild", input.path(), "-o", out).fails_with(&["exists", "--force"]);
    xfslens!("rebuild", input.path(), "-o", input.path(), "--force").fails_with(&["is an input"]);
    let rows = xfslens!("rebuild", input.path(), "-o", out, "--force", "--json").exits(0).rows();
    assert_eq!(rows, [json!({"ags": 4, "data_forks": [], "attr_forks": []})]);
    xfslens!("check", out).exits(0);
}

#[test]
fn dedupe_reports_with_or_without_an_output() {
    let (demo, folder) = (image("demo").path(), temp_dir());
    let out = folder.path().join("out");
    let saved = |ran: crate::support::Ran| ran.exits(0).rows()[0]["saved_bytes"].clone();
    assert_eq!(saved(xfslens!("dedupe", demo, "--json")), 1 << 20);
    assert_eq!(saved(xfslens!("dedupe", demo, "/docs", "--json")), 0);
    assert_eq!(saved(xfslens!("dedupe", demo, "/copies", "-o", out, "--json")), 1 << 20);
    assert_eq!(saved(xfslens!("dedupe", out, "--json")), 0);
    xfslens!("dedupe", demo, "--force").fails_with(&["--output"]);
}

#[test]
fn source_date_epoch_sets_the_time() {
    let folder = temp_dir();
    let out = folder.path().join("out");
    let mut command = Command::new(BINARY);
    command.arg("punch").arg(image("demo").path()).args([PHOTO, "--range=0+1", "-o"]).arg(&out);
    assert_eq!(command.env("SOURCE_DATE_EPOCH", "soon").output().unwrap().status.code(), Some(2));
    assert!(command.env("SOURCE_DATE_EPOCH", "1000").status().unwrap().success());
    assert_eq!(xfslens!("stat", out, PHOTO, "--json").rows()[0]["mtime_ns"], 1_000_000_000_000_u64);
}
