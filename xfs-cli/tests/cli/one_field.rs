//! With one field changed, every reading verb gives the clean image's answer, or a warning or an error.
//!
//! The exceptions are those in the table of `docs/limits.md`, which this test reads.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsStr;

use xfs_testkit::damage::{Case, RAW, plan};
use xfs_testkit::{Image, Need, Scratch, image, requires, rng};

use crate::support::{Ran, run};

const MANUAL: &str = include_str!("../../../docs/limits.md");
/// Deep trees with rmap and reflink, and without either or checksums.
const IMAGES: [&str; 2] = ["rmap-1k", "v4-512"];
/// Every so many cases run, unless `XFSLENS_TEST_WHOLE` is set. `XFSLENS_TEST_STRUCTURES=rmap,AGF` chooses among them.
const STRIDE: usize = 17;

/// A verb, and the words after the image.
type Question = Vec<String>;

fn question(words: &[&str]) -> Question {
    words.iter().map(|&word| word.to_owned()).collect()
}

/// What is asked of the whole filesystem. Single blocks are looked up, where the whole device is scanned.
fn general_questions(image: &Image) -> Vec<Question> {
    let (info, mut rng) = (&image.truth().info, rng("blocks"));
    let mut blocks = question(&["owners", "--no-paths"]);
    let extents: Vec<_> = image.truth().forks.values().flat_map(|forks| &forks.data).collect();
    for extent in rng.choose_multiple(extents, 400) {
        let last = extent.start + u64::from(extent.len) - 1;
        let ag = rng.u32(..info.ag_count);
        let places =
            [format!("{}/{last}", extent.ag.unwrap()), format!("{ag}/{}", rng.u32(..info.ag_len(ag)))];
        blocks.extend(places.map(|place| format!("--block={place}")));
    }
    let rest: [&[&str]; 5] = [&["info"], &["ls", "-R"], &["du", "/"], &["owners"], &["used", "--json"]];
    rest.into_iter().map(question).chain([blocks]).collect()
}

/// What is asked of the structure that `case` changes: of its tree, or of its file and the names in it.
fn special_questions(image: &Image, case: &Case) -> Vec<Question> {
    let tree = match case.structure() {
        "free-space tree by block" => Some("bno"),
        "free-space tree by size" => Some("cnt"),
        "inode tree" => Some("ino"),
        "free-inode tree" => Some("fino"),
        "rmap tree" => Some("rmap"),
        "refcount tree" => Some("refcount"),
        _ => None,
    };
    let mut questions = Vec::from_iter(tree.map(|tree| question(&["dump", tree])));
    let files = image.truth().files.iter().filter_map(|file| Some((file, str::from_utf8(&file.path).ok()?)));
    let Some((file, path)) = files.clone().find(|(file, _)| Some(file.ino) == case.ino()) else {
        return questions;
    };
    questions.extend([question(&["stat", path]), question(&["extents", path])]);
    if file.kind == "file" {
        let other = "/files/extents-300";
        let verbs: [&[&str]; 3] =
            [&["cat", path, "--range=0+16M"], &["shared", path], &["diff", path, other]];
        questions.extend(verbs.map(question));
    }
    let inside = files.filter(|(_, name)| name.rsplit_once('/').is_some_and(|(parent, _)| parent == path));
    let chosen = rng(&case.description).choose_multiple(inside, 3);
    questions.extend(chosen.into_iter().map(|(_, name)| question(&["stat", name])));
    questions
}

fn ask(image: &Scratch, question: &Question) -> Ran {
    let mut words: Vec<&OsStr> = question.iter().map(OsStr::new).collect();
    words.insert(1, image.path().as_os_str());
    run(&words, b"")
}

/// Whether the manual says that `verb` believes this field of this structure.
fn is_excepted(image: &Image, case: &Case, verb: &str) -> bool {
    let (_, section) = MANUAL.split_once("## What a reader believes").unwrap();
    let section = section.split("\n## ").next().unwrap();
    let names = |cell: &str, word: &str| cell.contains(&format!("`{word}`"));
    section.lines().any(|row| match row.split(" | ").collect::<Vec<_>>()[..] {
        [structures, fields, verbs, why] => {
            structures.trim_start_matches("| ").split(", ").any(|name| name == case.structure())
                && names(fields, case.field)
                && (verbs == "any" || names(verbs, verb))
                && !(why.starts_with("Without rmap") && image.truth().trees.rmap.is_some())
        }
        _ => false,
    })
}

/// The silent wrong answers, and the verbs that told of damage at least once.
fn campaign(name: &str, stride: usize) -> (Vec<String>, BTreeSet<String>) {
    let (image, copy) = (image(name), image(name).scratch());
    let (general, mut clean) = (general_questions(image), HashMap::new());
    let (mut silent, mut telling) = (Vec::new(), BTreeSet::new());
    let first = rng(name).usize(..stride);
    let wanted = std::env::var("XFSLENS_TEST_STRUCTURES").unwrap_or_default();
    let is_wanted = |case: &&Case| wanted.split(',').any(|word| case.structure().contains(word));
    for case in plan(image, &copy).iter().filter(is_wanted).skip(first).step_by(stride) {
        // Without checksums, a raw change is like any other.
        let has_checksum = case.kind.0 == RAW && image.truth().info.version == 5;
        for question in general.iter().cloned().chain(special_questions(image, case)) {
            let right: &Ran = clean.entry(question.clone()).or_insert_with(|| ask(&copy, &question));
            assert_eq!((right.status, &*right.stderr), (0, ""), "{image}: {question:?}");
            let (got, verb) = (case.applied(&copy, || ask(&copy, &question)), &question[0]);
            if !got.stderr.is_empty() {
                telling.insert(verb.clone());
            } else if (got.status, &got.stdout) != (0, &right.stdout)
                && (has_checksum || !is_excepted(image, case, verb))
            {
                let line = format!("{}: {}", case.description, question[..question.len().min(2)].join(" "));
                println!("{line}");
                silent.push(line);
            }
        }
    }
    (silent, telling)
}

#[test]
fn every_answer_is_right_or_comes_with_a_warning() {
    if !requires(&[Need::Long, Need::Tool("xfs_db")]) {
        return;
    }
    let stride = if std::env::var_os("XFSLENS_TEST_WHOLE").is_some() { 1 } else { STRIDE };
    let (silent, telling): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let threads = IMAGES.map(|name| scope.spawn(move || campaign(name, stride)));
        threads.into_iter().map(|thread| thread.join().unwrap()).unzip()
    });
    assert!(silent.iter().all(Vec::is_empty), "wrong, with no word of it:\n{}", silent.concat().join("\n"));
    if std::env::var_os("XFSLENS_TEST_STRUCTURES").is_some() {
        return;
    }
    let telling: BTreeSet<_> = telling.into_iter().flatten().collect();
    assert!(["cat", "du", "ls", "owners", "stat"].iter().all(|&verb| telling.contains(verb)), "{telling:?}");
}
