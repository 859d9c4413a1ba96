//! Changes each field of each structure in turn, and holds the check to what `xfs_repair -n` notices.
//!
//! `XFSLENS_TEST_WHOLE=1 cargo test -p xfs-core --test check the_campaign -- --nocapture` prints each
//! case and then the rows of the table in `docs/check.md`.

use std::collections::{BTreeMap, BTreeSet};

use xfs_core::{Code, OpenOptions, Severity};
use xfs_testkit::damage::{Case, RAW, plan};
use xfs_testkit::{Image, Need, Scratch, image, requires, xfs_repair_n};

use crate::support::{MANUAL, check_with, codes};

/// v5 with and without rmap, and v4 with and without file types and lazy counters.
const IMAGES: [&str; 7] = ["rmap-4k", "rmap-1k", "normap", "quota", "realtime", "v4-512", "v4-quota"];

/// Whether the manual's table of what is left out has this field of this structure.
fn is_left_out(case: &Case) -> bool {
    let structure = case.structure();
    let (_, section) = MANUAL.split_once("### What only `xfs_repair -n` reports").unwrap();
    let mut rows = section.lines().filter_map(|line| line.strip_prefix("| ")?.split_once(" | "));
    rows.any(|(name, rest)| {
        name == structure && rest.split('|').next().unwrap().contains(&format!("`{}`", case.field))
    })
}

/// What we make of an image, with the words for it.
fn ours(copy: &Scratch) -> (Option<Severity>, String) {
    match check_with(OpenOptions::new().threads(1), copy) {
        Ok(report) => {
            let told = report.findings().iter().find(|finding| finding.code != Code::NotChecked);
            let words = format!("{} in {}", codes(&report).join(" "), report.findings().len());
            (told.map(|finding| finding.severity), words)
        }
        Err(error) => (Some(Severity::Damage), format!("refused: {error}")),
    }
}

fn theirs(image: &Image, copy: &Scratch) -> Result<(), String> {
    let rtdev = image.rtdev().into_iter().flat_map(|path| ["-r", path.to_str().unwrap()]);
    // Its read-ahead threads only cost time on an image this small.
    xfs_repair_n(copy, &rtdev.chain(["-P"]).collect::<Vec<_>>())
}

struct Outcome {
    structure: &'static str,
    ours: Option<Severity>,
    theirs: bool,
}

/// Runs every `stride`th case. Without `tabulate`, `xfs_repair` is asked only about what we do not report.
fn run(name: &str, stride: usize, tabulate: bool) -> Vec<Outcome> {
    let (image, mut misses) = (image(name), String::new());
    let copy = image.scratch();
    assert_eq!((ours(&copy).0, theirs(image, &copy)), (None, Ok(())), "{image} before any change");
    let mut judge = |case: &Case| {
        let (ours, words) = ours(&copy);
        let theirs = if tabulate || ours.is_none() { theirs(image, &copy).err() } else { None };
        println!("{} | check: {words} | xfs_repair: {}", case.description, theirs.is_some());
        if let Some(report) = theirs.as_ref().filter(|_| ours.is_none() && !is_left_out(case)) {
            let remarks = report.lines().filter(|line| line.starts_with(char::is_lowercase));
            misses += &format!("{}\n    {:?}\n", case.description, remarks.take(4).collect::<Vec<_>>());
        }
        Outcome { structure: case.kind.0, ours, theirs: theirs.is_some() }
    };
    let cases = plan(image, &copy);
    let outcomes = cases.iter().step_by(stride).map(|case| case.applied(&copy, || judge(case))).collect();
    assert!(misses.is_empty(), "only xfs_repair reports these:\n{misses}");
    outcomes
}

fn run_all(stride: usize, tabulate: bool) -> Vec<Outcome> {
    std::thread::scope(|scope| {
        let threads = IMAGES.map(|name| scope.spawn(move || run(name, stride, tabulate)));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

const TOOLS: [Need<'_>; 2] = [Need::Tool("xfs_db"), Need::Tool("xfs_repair")];

/// A slice of it, or with `XFSLENS_TEST_WHOLE` set all of it, which takes minutes.
#[test]
fn the_campaign() {
    if !requires(&[Need::Long]) || !requires(&TOOLS) {
        return;
    }
    if std::env::var_os("XFSLENS_TEST_WHOLE").is_some() {
        run_whole_and_tabulate();
    } else {
        let outcomes = run_all(13, false);
        let reported = outcomes.iter().filter(|outcome| outcome.ours.is_some());
        let structures: BTreeSet<&str> = reported.map(|outcome| outcome.structure).collect();
        assert!(structures.len() >= 20, "{structures:?}");
    }
}

fn run_whole_and_tabulate() {
    let (mut rows, mut total) = (BTreeMap::<_, [usize; 6]>::new(), [0; 6]);
    for Outcome { structure, ours, theirs } in run_all(1, true) {
        let column = match (theirs, ours) {
            (true, Some(Severity::Damage)) => 1,
            (true, Some(Severity::Notice)) => 2,
            (true, None) => 3,
            (false, Some(_)) => 4,
            (false, None) => 5,
        };
        let row = rows.entry((structure == RAW, structure.to_lowercase(), structure)).or_default();
        for counts in [row, &mut total] {
            counts[0] += 1;
            counts[column] += 1;
        }
    }
    for (structure, counts) in rows.iter().map(|(key, counts)| (key.2, counts)).chain([("**all**", &total)]) {
        println!("| {structure} | {} |", counts.map(|count| count.to_string()).join(" | "));
    }
    assert!(total[0] >= 2000);
}
