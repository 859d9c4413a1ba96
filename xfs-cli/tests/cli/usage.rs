//! What holds for the command as a whole: help, errors, pipes and the demo.

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use xfs_testkit::{Need, image, requires, temp_dir, xfs_db_write};

use crate::support::{BINARY, xfslens};

fn verbs() -> Vec<String> {
    let help = xfslens!("--help").exits(0);
    let listed =
        help.text().lines().skip_while(|line| *line != "Verbs:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !matches!(*name, "" | "help")).map(str::to_owned).collect()
}

#[test]
fn every_verb_has_an_example_and_a_manual_page() {
    let folder = temp_dir();
    xfslens!("generate", folder.path()).exits(0);
    let completions = fs::read_to_string(folder.path().join("completions/xfslens.bash")).unwrap();
    assert!(verbs().len() >= 8);
    for verb in verbs() {
        assert!(xfslens!(verb, "--help").exits(0).text().contains(&format!("  xfslens {verb} ")), "{verb}");
        assert!(folder.path().join(format!("man1/xfslens-{verb}.1")).exists(), "{verb}");
        assert!(completions.contains(&verb));
    }
}

/// The terminal wraps a paragraph. A break in the source would leave a stub of a line at most widths.
#[test]
fn no_help_breaks_a_line_within_a_sentence() {
    let folder = temp_dir();
    xfslens!("generate", folder.path()).exits(0);
    for verb in verbs() {
        let page = fs::read_to_string(folder.path().join(format!("man1/xfslens-{verb}.1"))).unwrap();
        let notes = page.split_once(".SH EXTRA\n").expect(&verb).1;
        for line in notes.lines().filter(|line| line.starts_with(char::is_alphabetic) && line.contains(' ')) {
            assert!(line.ends_with(['.', ':']), "{verb}: {line}");
        }
    }
}

#[test]
fn bad_requests_name_their_cause() {
    let demo = image("demo").path();
    xfslens!("info", "/no/such/image").fails_with(&["/no/such/image", "No such file"]);
    xfslens!("info", BINARY).fails_with(&["XFS"]);
    xfslens!("dump", demo, "bno", "--ag", "4").fails_with(&["AG number", "0 to 3", "4"]);
    xfslens!("dump", image("normap").path(), "rmap").fails_with(&["no rmap tree"]);
    xfslens!("owners", demo, "--block", "0/4090+7").fails_with(&["past the end of AG 0", "4095"]);
    xfslens!("owners", demo, "--block", "9-3").fails_with(&["AG/RANGE"]);
    xfslens!("extents", demo, "/backups/friday.img").fails_with(&["/backups/friday.img", "no such file"]);
    xfslens!("extents", demo, "99999999").fails_with(&["no inode 99999999"]);
    xfslens!("ls", demo, "/docs/readme.txt/x").fails_with(&["not a directory"]);
    xfslens!("cat", demo, "/docs").fails_with(&["/docs is a directory, not a regular file"]);
    xfslens!("cat", demo, "/docs", "--range", "1G").fails_with(&["/docs is a directory"]);
    xfslens!("cat", demo, "/latest").fails_with(&["is a symlink to \"backups/", "not a regular file"]);
    xfslens!("cat", demo, "/docs/readme.txt", "--range", "1G").fails_with(&["starts at byte 1073741824"]);
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    for words in [["dump", "rmap"], ["cat", "/files/far"]] {
        let mut command = Command::new(BINARY);
        command.arg(words[0]).arg(image("rmap-4k").path()).arg(words[1]);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let ended = child.wait_with_output().unwrap();
        assert_eq!((ended.status.code(), &ended.stderr[..]), (Some(0), &b""[..]));
    }
}

#[test]
fn a_full_output_device_is_an_error() {
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let ended = Command::new(BINARY).arg("info").arg(image("demo").path()).stdout(full).output().unwrap();
    assert_eq!(ended.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("cannot write to standard output"));
}

#[test]
fn the_demo_needs_nothing_and_its_suggestions_run() {
    let folder = temp_dir();
    let ended = Command::new(BINARY).arg("demo").env_clear().env("TMPDIR", folder.path()).output().unwrap();
    assert!(ended.status.success());
    let text = String::from_utf8(ended.stdout).unwrap();
    for backup in ["monday", "tuesday", "wednesday"] {
        assert!(text.contains(&format!("/backups/{backup}.img")), "{text}");
    }
    let suggestions: Vec<&str> = text.split("Try next:").nth(1).unwrap().lines().skip(1).collect();
    assert!(suggestions.len() >= 3);
    for suggestion in suggestions {
        let words = suggestion.split_whitespace().skip(1);
        let ended = Command::new(BINARY).args(words).current_dir(folder.path()).output().unwrap();
        assert!(ended.status.success(), "{suggestion}");
    }
}

#[test]
fn the_demo_overwrites_no_file_that_it_is_given() {
    let folder = temp_dir();
    let path = folder.path().join("precious");
    fs::write(&path, "mine").unwrap();
    xfslens!("demo", "--keep", path).fails_with(&["precious", "exists"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), "mine");
}

#[test]
fn the_demo_takes_its_own_image_again_unless_that_has_changed() {
    let copy = image("demo").scratch();
    xfslens!("demo", "--keep", copy.path()).exits(0);
    let end = fs::metadata(copy.path()).unwrap().len();
    for (offset, byte) in [(end - 1, b"x"), (end - 1, b"\0"), (end, b"\0")] {
        copy.write(offset, byte);
        let is_same = fs::read(copy.path()).unwrap() == fs::read(image("demo").path()).unwrap();
        xfslens!("demo", "--keep", copy.path()).exits(if is_same { 0 } else { 2 });
        assert_eq!(copy.read(offset, 1), byte);
    }
}

#[test]
fn an_output_never_replaces_the_ddrescue_map() {
    let (folder, demo) = (temp_dir(), image("demo").path());
    let map = folder.path().join("rescue.map");
    let text = "0 +\n0 0x4000000 +\n";
    fs::write(&map, text).unwrap();
    xfslens!("used", demo, "--ddrescue", map, "-o", map, "--force").fails_with(&["ddrescue map"]);
    xfslens!("rebuild", demo, "--ddrescue", map, "-o", map, "--force").fails_with(&["ddrescue map"]);
    assert_eq!(fs::read_to_string(&map).unwrap(), text);
    xfslens!("map", demo, "-o", "-").fails_with(&["takes a file"]);
}

#[test]
fn what_is_taken_from_a_private_image_is_private() {
    let private = image("demo").scratch();
    fs::set_permissions(private.path(), PermissionsExt::from_mode(0o600)).unwrap();
    let out = private.sibling("recovered");
    xfslens!("recover", private.path(), "/docs/readme.txt", "-o", out).exits(0);
    assert_eq!(fs::metadata(out).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn rebuild_says_where_it_believed_an_inode_against_the_rmap_tree() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let damaged = image("demo").scratch();
    let ino = image("demo").truth().file("/docs/readme.txt").ino;
    xfs_db_write(&damaged, &[&format!("inode {ino}"), "write -d u3.bmx[0].startoff 5"]);
    let ran = xfslens!("rebuild", damaged.path(), "-o", damaged.sibling("rebuilt")).exits(0);
    assert!(ran.stderr.contains("believed") && ran.stderr.contains(&ino.to_string()), "{}", ran.stderr);
}
