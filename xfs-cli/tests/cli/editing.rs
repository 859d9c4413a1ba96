//! The verbs that write a new image.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::fs::FileExt;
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

#[test]
fn an_edit_says_that_it_keeps_deleted_data_unless_it_trims() {
    let (input, marker) = (image("demo").scratch(), b"deleted!");
    let free = input.path().metadata().unwrap().len() - 4096;
    input.write(free, marker);
    let verbs: [&[&str]; 7] = [
        &["clone", PHOTO, NOTES],
        &["write", NOTES, "--at", "0"],
        &["punch", NOTES, "--range", "0+4"],
        &["dedupe", "/copies"],
        &["rebuild"],
        &["replay"],
        &["trim"],
    ];
    let out = input.sibling("out");
    for (verb, flag) in verbs.into_iter().flat_map(|verb| [(verb, "--json"), (verb, "--trim")]) {
        let mut words = vec![verb[0].as_ref(), input.path().as_os_str(), "-fo".as_ref(), out.as_os_str()];
        words.extend(verb[1..].iter().chain([&flag]).map(OsStr::new));
        let said = run(&words, b"new").exits(0).stderr.contains("keeps deleted data");
        let mut found = [0; 8];
        std::fs::File::open(&out).unwrap().read_exact_at(&mut found, free).unwrap();
        let keeps = flag != "--trim" && verb != ["trim"];
        assert_eq!((said, found == *marker), (keeps, keeps), "{words:?}");
    }
    xfslens!("dedupe", input.path(), "--trim").fails_with(&["--output"]);
    xfslens!("replay", input.path(), "--trim", "--allow-damage", "-fo", out).fails_with(&["--allow-damage"]);
}

#[test]
fn trim_writes_the_other_devices_beside_the_image_or_warns() {
    let (realtime, logged, folder) = (image("realtime"), image("external-log"), temp_dir());
    let [out, rt, log] = ["out", "out.rt", "out.log"].map(|name| folder.path().join(name));
    let alone = xfslens!("trim", realtime.path(), "-o", out).exits(0);
    assert!(alone.stderr.contains("the realtime device keeps its deleted data") && !rt.exists());
    let both = xfslens!("trim", realtime.path(), "--rtdev", realtime.rtdev().unwrap(), "-fo", out, "--json");
    assert_eq!((both.stderr.as_str(), &both.rows()[0]["rt_output"]), ("", &json!(rt)));

    xfslens!("trim", logged.path(), "-fo", out).fails_with(&["external log"]);
    xfslens!("trim", logged.path(), "--logdev", logged.logdev().unwrap(), "-fo", out).exits(0);
    xfslens!("check", out, "--logdev", log).exits(0);
}
