//! `extract`, held against the kernel's mount of the same image.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use serde_json::json;
use xfs_testkit::{
    Mount, Need, Scratch, image, mkfs, requires, run, sha256, temp_dir, tool, xfs_db_field, xfs_db_write,
};

use crate::host_tree::{EVERYTHING, Tree, assert_same, can_make_images, made_by, read_tree};
use crate::support::{BINARY, xfslens};

/// An empty XFS, which can hold all that another does.
struct Destination {
    mount: Mount,
    _image: Scratch,
}

fn destination() -> Destination {
    let image = mkfs(400 << 20, "-m reflink=1,bigtime=1");
    Destination { mount: Mount::read_write(&image), _image: image }
}

fn mounted_tree(image: &Scratch) -> Tree {
    read_tree(Mount::read_only(image).path())
}

fn names(folder: &Path) -> Vec<String> {
    read_tree(folder).keys().skip(1).map(|name| name.to_string_lossy().into()).collect()
}

#[test]
fn a_folder_equals_the_mount_and_keeps_blocks_shared() {
    if !can_make_images() {
        return;
    }
    let (image, to) = (made_by("-m reflink=1,bigtime=1", EVERYTHING), destination());
    let out = to.mount.join("out");
    // What the host's folder passes on must not stick.
    run(tool("setfacl").args(["-m", "d:u:1234:rwx"]).arg(to.mount.path()));
    assert_eq!(xfslens!("extract", image.path(), "-o", out).exits(0).stderr, "");

    let original = Mount::read_only(&image);
    let atime = |path: PathBuf| path.metadata().map(|found| (found.atime(), found.atime_nsec())).unwrap();
    assert_eq!(atime(out.join("backups/0")), atime(original.join("backups/0")));
    assert_same(&read_tree(&out), &read_tree(original.path()));
    let free = |top: &Path| rustix::fs::statvfs(top).map(|found| found.f_bfree * found.f_bsize).unwrap();
    let before = free(&out);
    ["1", "2", "3"].iter().for_each(|name| fs::remove_file(out.join("backups").join(name)).unwrap());
    run(tool("xfs_freeze").arg("-f").arg(to.mount.path()));
    run(tool("xfs_freeze").arg("-u").arg(to.mount.path()));
    assert!(free(&out).saturating_sub(before) < 1 << 20, "three backups had blocks of their own");
}

#[test]
fn an_archive_unpacked_by_gnu_tar_equals_the_mount() {
    if !can_make_images() || !requires(&[Need::Tool("tar")]) {
        return;
    }
    let (image, to) = (made_by("-m reflink=1,bigtime=1", EVERYTHING), destination());
    let (archive, original) = (image.sibling("files.tar"), mounted_tree(&image));
    xfslens!("extract", image.path(), "--tar", "-o", archive).exits(0);
    assert!(
        xfslens!("extract", image.path(), "--tar", "-o", "-").exits(0).stdout == fs::read(&archive).unwrap()
    );
    xfslens!("extract", image.path(), "--tar", "-o", archive).fails_with(&["exists", "--force"]);
    xfslens!("extract", image.path(), "--tar", "-o", image.path(), "--force").fails_with(&["input"]);

    // ACLs come back from either of their two records.
    for (name, option) in [("text", "--acls"), ("binary", "--xattrs-include=system.*")] {
        let out = to.mount.join(name);
        fs::create_dir(&out).unwrap();
        let namespaces = ["user", "trusted", "security"].map(|name| format!("--xattrs-include={name}.*"));
        run(tool("tar")
            .args(["--xattrs", option])
            .args(namespaces)
            .arg("-xpf")
            .arg(&archive)
            .current_dir(&out));
        assert_same(&read_tree(&out), &original);
    }
}

#[test]
fn a_socket_is_made_in_a_folder_and_left_out_of_an_archive() {
    let (image, out) = (image("ordinary"), temp_dir());
    let socket = image.truth().files.iter().find(|file| file.kind == "socket").unwrap();
    let path = String::from_utf8(socket.path.clone()).unwrap();
    xfslens!("extract", image.path(), path, "-o", out.path()).exits(0);
    assert_eq!(out.path().join(&path[1..]).metadata().unwrap().mode() >> 12, 0o14);
    let ran = xfslens!("extract", image.path(), path, "--tar", "-o", "-").exits(0);
    assert!(ran.stderr.contains("tar has no sockets") && ran.stderr.contains(&path), "{}", ran.stderr);
}

#[test]
fn chosen_files_are_saved_at_their_real_paths() {
    if !can_make_images() {
        return;
    }
    let image = made_by("", "mkdir -p a/b c; touch a/b/1 a/b/2 a/3 c/4 c/5; ln -s /a/b link; chmod 711 a");
    let ino = Mount::read_only(&image).join("c/4").metadata().unwrap().ino().to_string();
    let out = image.sibling("new/out");
    xfslens!("extract", image.path(), "/link/1", "/c/../a/3", "a/3", ino, "/link", "-o", out).exits(0);
    assert_eq!(names(&out), ["a", "a/3", "a/b", "a/b/1", "c", "c/4", "link"]);
    assert_eq!(out.join("a").metadata().unwrap().mode(), 0o40711);
    xfslens!("extract", image.path(), "/a/b/2", "/a", "-o", out).exits(0);
    assert_eq!(names(&out.join("a")), ["3", "b", "b/1", "b/2"]);
    xfslens!("extract", image.path(), "/absent", "-o", image.sibling("none")).fails_with(&["/absent"]);
    assert!(!image.sibling("none").exists());
}

#[test]
fn a_run_that_was_cut_off_leaves_no_short_file_and_can_be_repeated() {
    if !can_make_images() {
        return;
    }
    let (image, to) = (made_by("-m reflink=1,bigtime=1", EVERYTHING), destination());
    let (out, original) = (to.mount.join("out"), mounted_tree(&image));
    // The kernel kills it in the middle of the first backup.
    let script = r#"ulimit -c 0 -f 2000; exec "$0" extract "$1" /docs /again /backups -o "$2""#;
    let ended = tool("bash").args(["-c", script, BINARY]).arg(image.path()).arg(&out).output().unwrap();
    assert_eq!(ended.status.code(), None);
    let (whole, hidden): (Vec<_>, Vec<_>) =
        read_tree(&out).into_iter().partition(|(name, _)| original.contains_key(name));
    assert!(!hidden.is_empty() && hidden.iter().all(|(name, _)| name.extension().unwrap() == "partial"));
    whole.iter().for_each(|(name, entry)| assert_eq!(entry.data, original[name].data, "{name:?}"));

    let rows = xfslens!("extract", image.path(), "-o", out, "--json").exits(0).rows();
    assert_ne!(rows[0]["skipped"], 0);
    assert_same(&read_tree(&out), &original);
    let rows = xfslens!("extract", image.path(), "-o", out, "--json").exits(0).rows();
    assert_eq!([&rows[0]["files"], &rows[0]["copied"]], [0, 0]);
    xfslens!("extract", image.path(), "-o", out, "--force").exits(0);
    assert_same(&read_tree(&out), &original);
}

#[test]
fn a_full_folder_ends_the_work() {
    if !can_make_images() {
        return;
    }
    let to = destination();
    let free = rustix::fs::statvfs(to.mount.path()).map(|found| found.f_bavail * found.f_bsize).unwrap();
    run(tool("fallocate").args(["-l", &(free - (1 << 20)).to_string()]).arg(to.mount.join("ballast")));
    let (image, out) = (made_by("", "head -c 9000000 /dev/urandom > large"), to.mount.join("out"));
    xfslens!("extract", image.path(), "-o", out).fails_with(&["out/large", "No space"]);
    assert_eq!(names(&out), [""; 0]);
}

#[test]
fn nothing_is_replaced_unasked_and_no_input_or_symlink_is_ever_written_through() {
    if !can_make_images() {
        return;
    }
    let made = made_by("", "mkdir dir; for name in dir/file mine link image map; do echo new > $name; done");
    let (out, outside) = (made.sibling("out"), made.sibling("outside"));
    for folder in [&out, &outside] {
        fs::create_dir(folder).unwrap();
    }
    let (image, map) = (out.join("image"), out.join("map"));
    fs::hard_link(&made, &image).unwrap();
    fs::write(&map, format!("0 + 1\n0 {} +\n", 320 << 20)).unwrap();
    fs::write(out.join("mine"), "old\n").unwrap();
    fs::write(outside.join("victim"), "old\n").unwrap();
    symlink(&outside, out.join("dir")).unwrap();
    symlink(outside.join("victim"), out.join("link")).unwrap();
    let (inputs, before) =
        (|| [&image, &map].map(|path| path.metadata().unwrap().ino()), read_tree(&outside));
    let inputs_before = inputs();

    xfslens!("extract", image, "-o", out).fails_with(&[
        "/dir was not",
        "/mine was not",
        "/link was not",
        "--force",
    ]);
    assert_eq!(fs::read(out.join("mine")).unwrap(), b"old\n");
    let ran = xfslens!("extract", image, "--ddrescue", map, "-o", out, "--force", "--json");
    let rows = ran.fails_with(&["never replaced"]).rows();
    assert_eq!(
        [&rows[0]["path"], &rows[1]["path"], &rows[2]["incomplete"]],
        [&json!("/image"), &json!("/map"), &json!(2)]
    );
    for name in ["mine", "link", "dir/file"] {
        assert_eq!(fs::read(out.join(name)).unwrap(), b"new\n");
    }
    assert_eq!(inputs(), inputs_before);
    assert_same(&read_tree(&outside), &before);
}

#[test]
fn forged_names_lead_nowhere_outside() {
    if !can_make_images() {
        return;
    }
    let outside = temp_dir();
    let script = format!(
        "mkdir twice dots slash; ln -s {} twice/aa; mkdir twice/bb dots/aa; touch twice/bb/x dots/aa/x slash/aaaa ok",
        outside.path().display()
    );
    let image = made_by("", &script);
    for (dir, entry, name) in [("twice", 1, "aa"), ("dots", 0, ".."), ("slash", 0, "../x")] {
        xfs_db_write(
            &image,
            &[&format!("path /{dir}"), &format!("write -d u3.sfdir3.list[{entry}].name \"{name}\"")],
        );
    }
    for force in [&[][..], &["--force"]] {
        let top = temp_dir();
        let mut command = tool(BINARY);
        let ended = command
            .arg("extract")
            .arg(image.path())
            .arg("-o")
            .arg(top.path().join("out"))
            .args(force)
            .output()
            .unwrap();
        let said = String::from_utf8(ended.stderr).unwrap();
        assert!(
            ["/twice is not", "/dots is not", "/slash is not"].iter().all(|words| said.contains(words)),
            "{said}"
        );
        assert_eq!(ended.status.code(), Some(2));
        assert_eq!(
            names(top.path()),
            ["out", "out/dots", "out/ok", "out/slash", "out/twice", "out/twice/aa"]
        );
        assert_eq!(names(outside.path()), [""; 0]);
    }
}

#[test]
fn damage_is_named_with_its_ranges_and_costs_nothing_else() {
    if !can_make_images() {
        return;
    }
    let script = "head -c 100000 /dev/urandom > hit; cp --reflink hit clone; echo a > sound; echo b > gone
                  mkdir moved; echo c > moved/below";
    let image = made_by("-m reflink=1 -d agcount=1", script);
    let start = 4096 * xfs_db_field(&image, &["path /hit"], "u3.bmx[0].startblock");
    let mut expected = image.read(start, 100_000);
    expected[5120..6144].fill(0);
    let (map, out, archive) = (image.sibling("map"), image.sibling("out"), image.sibling("files.tar"));
    let (bad, after) = (start + 5120, start + 6144);
    fs::write(&map, format!("0 + 1\n0 {bad} +\n{bad} 1024 -\n{after} {} +\n", (320 << 20) - after)).unwrap();
    let gone = xfs_db_field(&image, &["path /gone"], "v3.inumber");
    xfs_db_write(&image, &["path /moved", &format!("write -d u3.sfdir3.hdr.parent.i4 {gone}")]);
    xfs_db_write(&image, &["path /gone", "write -d core.magic 0"]);

    let words = [
        "/hit lacks bytes 5120-6143",
        "/clone lacks bytes 5120-6143",
        "/gone was not saved",
        "/moved is not",
    ];
    let rows =
        xfslens!("extract", image.path(), "--ddrescue", map, "-o", out, "--json").fails_with(&words).rows();
    assert_eq!(
        (&rows[0]["path"], &rows[0]["missing"]),
        (&json!("/clone"), &json!([{"offset": 5120, "len": 1024}]))
    );
    xfslens!("extract", image.path(), "--ddrescue", map, "--tar", "-o", archive).fails_with(&words);
    let unpacked = temp_dir();
    run(tool("tar").arg("-xf").arg(&archive).current_dir(unpacked.path()));
    for top in [&*out, unpacked.path()] {
        assert_eq!(names(top), ["clone", "hit", "moved", "moved/below", "sound"]);
        assert!(["hit", "clone"].iter().all(|name| fs::read(top.join(name)).unwrap() == expected));
    }
    // Even when the bytes can be read again, the copy with the zeros is not taken for them.
    xfslens!("extract", image.path(), "/hit", "-o", out).fails_with(&["/hit", "not by a whole copy"]);
}

#[test]
fn without_root_it_says_once_what_it_could_not_keep() {
    if !can_make_images() || !requires(&[Need::Tool("setpriv")]) {
        return;
    }
    let (image, to) = (made_by("-m reflink=1,bigtime=1", EVERYTHING), destination());
    let original = mounted_tree(&image);
    // The way to the program and the image may be closed to that user.
    fs::set_permissions(to.mount.path(), PermissionsExt::from_mode(0o777)).unwrap();
    run(tool("cp").arg(BINARY).arg(to.mount.join("xfslens")));
    run(tool("cp")
        .args(["--sparse=always", "--no-preserve=mode"])
        .arg(image.path())
        .arg(to.mount.join("image")));
    for force in [&[][..], &["--force"]] {
        let mut command = tool("setpriv");
        command.args([
            "--reuid=65534",
            "--regid=65534",
            "--clear-groups",
            "./xfslens",
            "extract",
            "image",
            "-o",
            "out",
        ]);
        let ended = command.args(force).current_dir(to.mount.path()).output().unwrap();
        let said = String::from_utf8(ended.stderr).unwrap();
        let kinds: Vec<&str> =
            said.lines().filter_map(|line| line.split(": ").nth(2)?.split(" could").next()).collect();
        assert_eq!(
            (ended.status.code(), kinds),
            (Some(0), vec!["extended attributes", "owners", "special files"]),
            "{said}"
        );
    }
    let copy = read_tree(&to.mount.join("out"));
    assert_eq!(copy.len(), original.len() - 2);
    assert!(
        copy.iter()
            .all(|(name, entry)| (&entry.data, entry.mtime) == (&original[name].data, original[name].mtime))
    );
    assert_eq!(copy[Path::new("setuid")].mode, 0o100751);
}

#[test]
fn other_layouts_give_the_recorded_contents() {
    for image in ["v4-quota", "realtime", "block-64k"].map(image) {
        let (out, mut command) = (temp_dir(), tool(BINARY));
        command.arg("extract").arg(image.path()).arg("/files").arg("-o").arg(out.path());
        run(command.args(image.rtdev().into_iter().flat_map(|rtdev| ["--rtdev".as_ref(), rtdev])));
        let mut compared = 0;
        for file in image.truth().files.iter().filter(|file| file.path.starts_with(b"/files/")) {
            if let (Some(digest), Ok(path)) = (&file.sha256, str::from_utf8(&file.path[1..])) {
                let (copy, range) = (fs::File::open(out.path().join(path)).unwrap(), file.hashed_range());
                let mut bytes = vec![0; (range.end - range.start) as usize];
                copy.read_exact_at(&mut bytes, range.start).unwrap();
                assert_eq!(
                    (copy.metadata().unwrap().len(), &sha256(&bytes)),
                    (file.size, digest),
                    "{image}: {path}"
                );
                compared += 1;
            }
        }
        assert!(compared > 3, "{image}");
    }
    xfslens!("extract", image("huge").path(), "-o", temp_dir().path()).fails_with(&["metadump"]);
}

#[test]
fn more_than_one_round_loses_no_file_and_reads_shared_blocks_once() {
    if !can_make_images() {
        return;
    }
    // The attributes of the first files fill a round.
    let script = "head -c 409600 /dev/urandom > first; echo early > early; touch {1..8400}; ln early twin
                  setfattr -n user.v -v $(printf 'v%.0s' {1..60000}) {1..720}
                  cp --reflink first last; echo late > late";
    let (image, to) = (made_by("-m reflink=1 -d agcount=1", script), destination());
    let (out, archive, original) = (to.mount.join("out"), image.sibling("files.tar"), mounted_tree(&image));
    let rows = xfslens!("extract", image.path(), "-o", out, "--json").exits(0).rows();
    assert_eq!(rows[0]["copied"], 409600 + "early\nlate\n".len());
    assert_same(&read_tree(&out), &original);
    xfslens!("extract", image.path(), "--tar", "-o", archive).exits(0);
    assert_eq!(run(tool("tar").arg("-tf").arg(&archive)).lines().count(), original.len());
}
