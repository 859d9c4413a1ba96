//! Files that the kernel wrote and deleted, against what was written.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};

use serde_json::Value;
use xfs_testkit::{Mount, Need, Rng, Scratch, mkfs, requires, rng, run, tool};

use crate::support::xfslens;

/// A filesystem, and the contents of each file that has been deleted from it.
struct Scene {
    mount: Option<Mount>,
    image: Scratch,
    rng: Rng,
    deleted: BTreeMap<String, Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
enum Ending {
    Unmount,
    /// A copy of the mounted disk, whose log is dirty.
    Crash,
    /// An unmount, after which the log is emptied as if it had wrapped.
    LogGone,
}

struct Outcome {
    rows: Vec<Value>,
    /// The deleted files that came back by path and to the byte.
    whole: Vec<String>,
    image: Scratch,
}

impl Scene {
    fn new(options: &str, label: &str) -> Option<Self> {
        requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_db")]).then(|| {
            let image = mkfs(256 << 20, &format!("-l size=16m {options}"));
            let mount = Some(Mount::read_write(image.path()));
            Self { mount, image, rng: rng(&format!("{label} {options}")), deleted: BTreeMap::new() }
        })
    }

    fn at(&self, path: &str) -> std::path::PathBuf {
        self.mount.as_ref().unwrap().join(path)
    }

    fn noise(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.rng.fill(&mut bytes);
        bytes
    }

    fn write(&mut self, path: &str, len: usize) {
        fs::create_dir_all(self.at(path).parent().unwrap()).unwrap();
        fs::write(self.at(path), self.noise(len)).unwrap();
    }

    /// A block of data, then a block of hole, `extents` times.
    fn write_sparse(&mut self, path: &str, extents: u64) {
        let file = File::create(self.at(path)).unwrap();
        file.set_len(extents * 8192 - 5000).unwrap();
        (0..extents).for_each(|index| file.write_all_at(&self.noise(3000), index * 8192).unwrap());
    }

    fn delete(&mut self, path: &str) {
        self.deleted.insert(path.into(), fs::read(self.at(path)).unwrap());
        fs::remove_file(self.at(path)).unwrap();
    }

    fn delete_tree(&mut self, path: &str) {
        for entry in fs::read_dir(self.at(path)).unwrap().map(Result::unwrap).collect::<Vec<_>>() {
            let below = format!("{path}/{}", entry.file_name().display());
            if entry.file_type().unwrap().is_dir() { self.delete_tree(&below) } else { self.delete(&below) }
        }
        fs::remove_dir(self.at(path)).unwrap();
    }

    /// Writes the data and the log, and leaves the metadata in memory.
    fn sync(&self) {
        rustix::fs::syncfs(File::open(self.at("/")).unwrap()).unwrap();
    }

    /// Waits until deleted inodes are freed too, which the kernel does in the background.
    fn settle(&self) {
        run(tool("fsfreeze").arg("--freeze").arg(self.at("/")));
        run(tool("fsfreeze").arg("--unfreeze").arg(self.at("/")));
    }

    fn remount(&mut self) {
        self.mount = None;
        self.mount = Some(Mount::read_write(self.image.path()));
    }

    /// Undeletes, and holds every row that is called intact and exact to the truth.
    fn finish(mut self, ending: Ending, options: &[&str]) -> Outcome {
        match ending {
            Ending::Crash => self.sync(),
            _ => self.mount = None,
        }
        let image = Scratch::copy_of(self.image.path());
        if matches!(ending, Ending::LogGone) {
            xfs_testkit::xfs_db_write(&image, &["logformat -c 9"]);
        }
        let out = image.sibling("out");
        let lens = |words: &[&str]| {
            let words = [words, &[image.path().to_str().unwrap(), "--deleted", "--json"], options].concat();
            crate::support::run(&words.iter().map(AsRef::as_ref).collect::<Vec<_>>(), b"")
        };
        let rows = lens(&["ls"]).exits(0).rows();
        let all_intact = rows.iter().all(|row| row["state"] == "intact");
        lens(&["extract", "-o", out.to_str().unwrap()]).exits(if all_intact { 0 } else { 2 });

        let saved = |path: &str| {
            fs::read(out.join(path.strip_prefix('/').unwrap_or(&format!("lost+found/{path}")))).ok()
        };
        let mut named = Vec::new();
        for row in rows.iter().filter(|row| row["type"] == "file" && row["state"] != "lost") {
            let path = row["path"].as_str().map_or(row["ino"].to_string(), str::to_owned);
            // An older file of the same name is saved under another.
            if !named.contains(&path) && row["state"] == "intact" && row["size_exact"] == true {
                let is_right = match path.starts_with('/') {
                    true => saved(&path).as_ref() == Some(&self.deleted[&path]),
                    false => self.deleted.values().any(|data| saved(&path).as_ref() == Some(data)),
                };
                assert!(is_right, "{ending:?}: {row}");
            }
            named.push(path);
        }
        let whole = self.deleted.iter().filter(|(path, data)| saved(path).as_ref() == Some(data));
        Outcome { whole: whole.map(|(path, _)| path.clone()).collect(), rows, image }
    }
}

impl Outcome {
    #[track_caller]
    fn verdict(&self, path: &str) -> (&str, bool) {
        let row = self.rows.iter().find(|row| row["path"] == path);
        let row = row.unwrap_or_else(|| panic!("no {path} in {:#?}", self.rows));
        (row["state"].as_str().unwrap(), row["size_exact"] == true)
    }
}

#[test]
fn most_of_many_deleted_files_come_back() {
    let geometries =
        ["", "-m rmapbt=1 -b size=1024", "-n size=16k -i size=1024", "-m reflink=0,finobt=0 -i sparse=0"];
    for (index, options) in geometries.into_iter().enumerate() {
        for ending in [Ending::Unmount, Ending::Crash] {
            let Some(mut scene) = Scene::new(options, &format!("many {ending:?}")) else { return };
            let folder = |number: usize| ["big", "big", "big", "mid", "mid/sub"][number % 5];
            let mut paths: Vec<String> =
                (0..460).map(|number| format!("/{}/file-{number}.dat", folder(number))).collect();
            paths.extend((0..40).map(|number| format!("/small/{}/f{number}", number / 4)));
            for path in &paths {
                let most = if scene.rng.u8(..10) == 0 { 300_000 } else { 20_000 };
                let len = scene.rng.usize(1..most);
                scene.write(path, len);
            }
            if index % 2 == 0 {
                scene.remount()
            } else {
                scene.sync()
            }
            scene.rng.shuffle(&mut paths);
            paths[..150].iter().for_each(|path| scene.delete(path));
            scene.sync();
            (0..8).for_each(|number| scene.write(&format!("/{}/new-{number}", folder(number)), 6000));

            let outcome = scene.finish(ending, &[]);
            let sure = outcome
                .rows
                .iter()
                .filter(|row| row["state"] == "intact" && row["size_exact"] == true)
                .count();
            eprintln!("{options:?} {ending:?}: {} whole, {sure} intact and exact", outcome.whole.len());
            assert!(outcome.whole.len() >= 135 && sure >= 130, "{options} {ending:?}");
        }
    }
}

/// Whatever is written, deleted, cloned and renamed, and whenever the log is written, no row lies.
#[test]
fn rows_stay_honest_under_churn() {
    for (options, ending) in
        [("", Ending::Unmount), ("-m rmapbt=1", Ending::Crash), ("-b size=1024", Ending::Unmount)]
    {
        let Some(mut scene) = Scene::new(options, "churn") else { return };
        let mut paths: Vec<String> = Vec::new();
        for step in 0..600 {
            let (path, len) = (format!("/d{}/f{step}", step % 3), scene.rng.usize(1..40_000));
            let old = (!paths.is_empty()).then(|| scene.rng.usize(..paths.len()));
            match (scene.rng.u8(..20), old) {
                (0..=5, Some(old)) => scene.delete(&paths.swap_remove(old)),
                (6 | 7, Some(old)) => {
                    let file = File::options().write(true).open(scene.at(&paths[old])).unwrap();
                    file.write_all_at(&scene.noise(len / 4 + 1), len as u64).unwrap();
                    file.sync_all().unwrap();
                }
                (8 | 9, Some(old)) if scene.at(&path).parent().unwrap().exists() => {
                    let copy = File::create(scene.at(&path)).unwrap();
                    rustix::fs::ioctl_ficlone(copy, File::open(scene.at(&paths[old])).unwrap()).unwrap();
                    paths.push(path);
                }
                (10, _) if step % 4 == 0 => scene.remount(),
                (10 | 11, _) => scene.sync(),
                _ => {
                    scene.write(&path, len);
                    paths.push(path);
                }
            }
        }
        let outcome = scene.finish(ending, &[]);
        assert!(outcome.rows.iter().any(|row| row["state"] == "lost"), "no block was used again");
        assert!(!outcome.whole.is_empty());
    }
}

fn write_tree(scene: &mut Scene) {
    (0..30).for_each(|number| scene.write(&format!("/home/keep-{number}"), 100));
    (0..300).for_each(|number| scene.write(&format!("/home/tree/many/a-long-name-{number}"), 4096));
    (0..30).for_each(|number| scene.write(&format!("/home/tree/some/file-{number}"), 8192));
    (0..3).for_each(|number| scene.write(&format!("/home/tree/some/few/{number}"), 4096));
}

#[test]
fn a_removed_tree_comes_back() {
    for (is_flushed, ending) in [(true, Ending::Unmount), (false, Ending::Unmount), (false, Ending::Crash)] {
        let Some(mut scene) = Scene::new("", "tree") else { return };
        write_tree(&mut scene);
        if is_flushed {
            scene.remount()
        } else {
            scene.sync()
        }
        scene.delete_tree("/home/tree");
        assert_eq!(scene.finish(ending, &[]).whole.len(), 333, "{is_flushed} {ending:?}");
    }
}

#[test]
fn without_the_log_a_scan_finds_the_tree() {
    let Some(mut scene) = Scene::new("", "old tree") else { return };
    write_tree(&mut scene);
    scene.remount();
    scene.delete_tree("/home/tree");
    let outcome = scene.finish(Ending::LogGone, &["--scan"]);
    assert_eq!(outcome.whole.len(), 333, "{:#?}", outcome.rows);
    assert!(outcome.rows.iter().all(|row| row["size_exact"] == false));
}

#[test]
fn files_of_many_extents_come_back() {
    for (is_flushed, ending) in [(true, Ending::Unmount), (false, Ending::Crash), (true, Ending::LogGone)] {
        let Some(mut scene) = Scene::new("-b size=1024", "extents") else { return };
        // A list, one leaf, several leaves, and two levels of blocks.
        let counts = [5, 40, 300, 1500];
        (0..30).for_each(|number| scene.write(&format!("/keep-{number}"), 1));
        counts.iter().for_each(|count| scene.write_sparse(&format!("/f{count}"), *count));
        if is_flushed {
            scene.remount()
        } else {
            scene.sync()
        }
        counts.iter().for_each(|count| scene.delete(&format!("/f{count}")));
        let written = scene.deleted.clone();
        let outcome = scene.finish(ending, &[]);
        for (path, data) in written {
            assert_eq!(
                outcome.verdict(&path),
                ("intact", !matches!(ending, Ending::LogGone)),
                "{path} {ending:?}"
            );
            let saved = fs::read(outcome.image.sibling(&format!("out{path}"))).unwrap();
            let common = saved.len().min(data.len());
            assert!(saved[..common] == data[..common] && data.len() - common < 1024, "{path} {ending:?}");
        }
    }
}

#[test]
fn blocks_that_a_later_deleted_file_used_are_not_intact() {
    let Some(mut scene) = Scene::new("", "twice") else { return };
    scene.write("/first", 1 << 20);
    scene.sync();
    scene.delete("/first");
    scene.settle();
    // It takes the inode number of the first too.
    scene.write("/second", 600_000);
    scene.sync();
    scene.delete("/second");
    let first = scene.deleted["/first"].clone();
    let outcome = scene.finish(Ending::Unmount, &[]);
    assert_eq!(
        (outcome.verdict("/first"), outcome.verdict("/second")),
        (("partial", true), ("intact", true))
    );
    assert_eq!(outcome.rows[0]["ino"], outcome.rows[1]["ino"]);
    let saved = fs::read(outcome.image.sibling("out/first")).unwrap();
    let is_own_or_zeros = |(saved, own): (&[u8], &[u8])| saved == own || saved == [0; 4096];
    assert!(saved.len() == first.len() && saved.chunks(4096).zip(first.chunks(4096)).all(is_own_or_zeros));
}

#[test]
fn a_reflinked_copy_is_intact_until_the_other_is_written_to() {
    let Some(mut scene) = Scene::new("-m reflink=1", "reflink") else { return };
    for name in ["/a", "/b"] {
        scene.write(name, 50_000);
        let copy = File::create(scene.at(&format!("{name}.copy"))).unwrap();
        rustix::fs::ioctl_ficlone(copy, File::open(scene.at(name)).unwrap()).unwrap();
    }
    scene.remount();
    std::thread::sleep(std::time::Duration::from_millis(20));
    scene.delete("/a.copy");
    scene.delete("/b.copy");
    scene.settle();
    File::options().write(true).open(scene.at("/b")).unwrap().write_all_at(b"in place", 0).unwrap();
    let outcome = scene.finish(Ending::Unmount, &[]);
    assert_eq!((outcome.verdict("/a.copy").0, outcome.verdict("/b.copy").0), ("intact", "lost"));
}

#[test]
fn names_modes_and_sizes_are_the_last_ones() {
    let Some(mut scene) = Scene::new("", "last") else { return };
    ["/draft", "/grown", "/open", "/linked"].iter().for_each(|path| scene.write(path, 5000));
    fs::set_permissions(scene.at("/draft"), PermissionsExt::from_mode(0o751)).unwrap();
    fs::hard_link(scene.at("/linked"), scene.at("/still-here")).unwrap();
    symlink("some/where", scene.at("/link")).unwrap();
    scene.sync();
    fs::rename(scene.at("/draft"), scene.at("/final")).unwrap();
    scene.sync();
    let before = scene.at("/final").metadata().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(20));
    File::options().write(true).open(scene.at("/grown")).unwrap().write_all_at(b"more", 5000).unwrap();
    let _open = File::open(scene.at("/open")).unwrap();
    ["/final", "/grown", "/open", "/linked"].iter().for_each(|path| scene.delete(path));
    fs::remove_file(scene.at("/link")).unwrap();
    // The file stays open over the crash, and the mount must outlive it.
    scene.sync();
    let image = Scratch::copy_of(scene.image.path());

    let rows = xfslens!("ls", image.path(), "--deleted", "--json").exits(0).rows();
    let summary: Vec<_> =
        rows.iter().map(|row| (row["path"].as_str().unwrap(), row["size_exact"] == true)).collect();
    assert_eq!(summary, [("/final", true), ("/grown", false), ("/link", true), ("/open", true)]);
    let out = image.sibling("out");
    xfslens!("extract", image.path(), "--deleted", "/final", "/link", "/open", "-o", out).exits(0);
    let after = out.join("final").metadata().unwrap();
    assert_eq!(
        (after.mode(), after.mtime(), after.mtime_nsec()),
        (before.mode(), before.mtime(), before.mtime_nsec())
    );
    assert_eq!(fs::read_link(out.join("link")).unwrap().to_str(), Some("some/where"));
    assert_eq!(fs::read(out.join("open")).unwrap(), scene.deleted["/open"]);
    assert!(!out.join("grown").exists());
    xfslens!("extract", image.path(), "--deleted", "/linked", "-o", out)
        .fails_with(&["no deleted file", "/linked"]);
}

#[test]
fn discarded_blocks_are_not_intact() {
    let Some(mut scene) = Scene::new("", "discard") else { return };
    scene.write("/file", 1 << 20);
    scene.sync();
    scene.delete("/file");
    scene.settle();
    run(tool("fstrim").arg(scene.at("/")));
    assert_eq!(scene.finish(Ending::Unmount, &[]).verdict("/file").0, "doubtful");
}

#[test]
fn every_image_can_be_searched() {
    for image in xfs_testkit::images().filter(|image| image.rtdev().is_none() && image.logdev().is_none()) {
        for row in xfslens!("ls", image.path(), "--deleted", "--json").exits(0).rows() {
            let is_in_use = image.truth().paths().get(&row["ino"].as_u64().unwrap()).is_some_and(|paths| {
                row["path"].as_str().is_some_and(|path| paths.contains(&path.as_bytes()))
            });
            assert!(!is_in_use, "{}: {row}", image.name());
        }
    }
}
