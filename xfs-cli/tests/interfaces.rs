//! Holds the table in docs/interfaces.md to what runs.
//!
//! A cell of the command is run here. A cell of a library must be used whole by one function of a test
//! program in that language, which checks the answers: a new job needs a row, and a run in each column.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use xfs_core::Monitor;
use xfs_testkit::{Mount, Need, image, requires, run, temp_dir, tool};

/// Command lines, each with its status and what it prints. The figures are how the images were made.
const RUNS: &[(&str, i32, &str)] = &[
    ("info DEMO --groups --json", 0, r#""group":3,"start":12288,"len":4096"#),
    ("volumes DEMO --scan --json", 0, r#""content":"xfs""#),
    (
        "cat md-raid5/disk0.img /marked --with md-raid5/disk1.img --with-rescued md-raid5/disk2.img bad.map",
        0,
        "sector000002047",
    ),
    ("extents DEMO 132 --physical --json", 0, r#""disk_byte":16830464"#),
    ("owners DEMO --block 1/100", 0, "/backups/tuesday.img"),
    ("owners DEMO --block 1/100 --no-paths --json", 0, r#""owner":134"#),
    ("owners DEMO --sector 33569 --summary --json", 0, r#""ino":132,"offset":356864,"len":512"#),
    (
        "owners DEMO --ddrescue bad.map --badblocks bad.list --summary --json",
        0,
        r#""offset":356864,"len":1536"#,
    ),
    ("owners DEMO --byte 17187328", 0, "/backups/monday.img"),
    ("used DEMO", 0, "0x00000000  0x"),
    ("owners REALTIME --on-rtdev --sector 0 --summary --json", 0, r#""kind":"metadata""#),
    ("used REALTIME --on-rtdev --json", 0, r#"{"offset":0,"#),
    ("ls DEMO -R", 0, "/vms/web.img"),
    ("stat DEMO 132 --json", 0, r#""size":8388608"#),
    ("cat DEMO 132 --ddrescue bad.map", 2, "Monday, block 88"),
    ("dump DEMO refcount --json", 0, r#""start":13,"len":256,"refcount":3"#),
    ("du DEMO --all --json", 0, r#""exclusive":1048576,"shared":7340032,"path":"/backups/monday.img""#),
    ("shared DEMO 132 --json", 0, r#""ino":133,"bytes":7340032"#),
    ("diff DEMO 132 133 --json", 0, r#""offset":5242880,"len":524288"#),
    ("map DEMO -o map.html", 0, ""),
    ("df DEMO --free --json", 0, r#""ag":3"#),
    ("check DEMO", 0, "clean"),
    ("log CRASHED --json", 0, r#""lsn""#),
    ("replay CRASHED -o replayed.img --json", 0, r#""replayed":true"#),
    ("extract DEMO /docs --tar -o -", 0, "Line 300 of the quarterly report."),
    ("ls CRASHED --deleted --scan", 0, "intact"),
    ("extract DEMO --deleted -o undeleted --json", 0, r#""files":0"#),
    ("recover DEMO 132 -o saved --json", 0, r#""copied":8388608"#),
    ("extents DEMO 132 --from-rmap --json", 0, r#""start":13,"len":2048"#),
    ("clone DEMO 132 /docs/notes.txt -o cloned.img", 0, ""),
    ("write cloned.img 133 --at 0 -o written.img", 0, ""),
    ("punch written.img 132 --range 0+4K -o punched.img", 0, ""),
    ("changes DEMO punched.img", 0, "/docs/notes.txt"),
    ("dedupe DEMO /copies --json", 0, r#""saved_bytes":1048576"#),
    ("rebuild DEMO --trim -o rebuilt.img --json", 0, r#""ags":4"#),
    ("trim DEMO -o trimmed.img", 0, ""),
    ("cat trimmed.img /docs/report.txt", 0, "Line 300"),
];
const LIVE_RUN: &str = "diff --live --json backups/monday.img backups/tuesday.img";

/// For each library, its column, what starts a function that runs, and the programs that have them.
const PROGRAMS: [(usize, &str, &[&str]); 3] = [
    (2, "\n#[test]\n", &["xfs-core/tests/release_1_1.rs", "xfs-cli/tests/interfaces.rs"]),
    // Warnings are errors there, so a static function that is not called does not compile.
    (3, "\nstatic void ", &["c-tests/frozen/release-1.1.c"]),
    (4, "\ndef test_", &["python/tests/test_release_1_1.py", "python/tests/test_space.py"]),
];

fn source(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).unwrap()
}

/// The names in backticks in each cell of a column.
fn column(index: usize) -> Vec<Vec<String>> {
    let page = source("docs/interfaces.md");
    let rows = page.lines().filter(|line| line.starts_with("| ")).skip(1);
    let names = |cell: &str| cell.split('`').skip(1).step_by(2).map(String::from).collect();
    let cells: Vec<Vec<_>> = rows.map(|row| names(row.split('|').nth(index + 1).unwrap())).collect();
    assert!(cells.len() > 20 && cells.iter().all(|names| !names.is_empty()), "{cells:?}");
    cells
}

fn xfslens() -> Command {
    Command::new(env!("CARGO_BIN_EXE_xfslens"))
}

#[test]
fn each_verb_has_a_cell_and_each_cell_a_run() {
    let (named, help) = (column(1).concat(), run(xfslens().arg("--help")));
    let listed = help.split_once("Verbs:\n").unwrap().1.lines().take_while(|line| !line.is_empty());
    for verb in listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()) {
        let is_exempt = matches!(verb, "" | "demo" | "help" | "mount");
        assert!(is_exempt || named.iter().any(|name| name == verb), "the table lacks {verb}");
    }
    let lines = || RUNS.iter().map(|run| run.0).chain([LIVE_RUN]);
    for name in named {
        assert!(lines().any(|line| line.split(' ').any(|word| word == name)), "nothing runs {name}");
    }
}

#[test]
fn each_cell_of_a_library_has_a_run() {
    for (index, opening, files) in PROGRAMS {
        let text: String = files.iter().map(|file| source(file)).collect();
        let functions: Vec<&str> = text.split(opening).skip(1).collect();
        let uses = |function: &str, name: &String| {
            let name = name.rsplit([':', '.']).next().unwrap();
            let mut words = function.split(|c: char| !c.is_alphanumeric() && c != '_');
            words.any(|word| word.strip_prefix("xfslens_").unwrap_or(word) == name)
        };
        for names in column(index) {
            let is_run = functions.iter().any(|function| names.iter().all(|name| uses(function, name)));
            assert!(is_run, "no function of {files:?} runs {names:?}");
        }
    }
}

#[test]
fn the_commands_cells() {
    let folder = temp_dir();
    let stacks = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata/stacks.tar.zst");
    run(tool("tar").args(["--zstd", "-xf", stacks, "./md-raid5"]).current_dir(&folder));
    // The second sector of block 87 of all three backups, and the kilobyte after it.
    fs::write(folder.path().join("bad.map"), "17187328 512 -\n").unwrap();
    fs::write(folder.path().join("bad.list"), "16785\n").unwrap();
    for &(line, status, expected) in RUNS {
        let words = line.split(' ').map(|word| match word {
            "DEMO" => image("demo").path(),
            "CRASHED" => image("crashed").path(),
            "REALTIME" => image("rt-reflink").path(),
            _ => Path::new(word),
        });
        let output = xfslens().args(words).current_dir(&folder).stdin(Stdio::null()).output().unwrap();
        let [printed, said] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert_eq!(output.status.code(), Some(status), "{line}: {said}");
        assert!(printed.contains(expected), "{line}: {printed:.2000}");
    }
}

#[test]
fn a_mounted_filesystem_through_the_command_and_rust() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let copy = image("demo").scratch();
    let mounted = Mount::read_only(&copy);
    let printed = run(xfslens().args(LIVE_RUN.split(' ')).current_dir(mounted.path()));
    assert!(printed.contains(r#""offset":5242880,"len":524288"#), "{printed}");
    let mount = xfs_live::Mount::open(mounted.path()).unwrap();
    let rows = mount.space(&mut Monitor::none()).unwrap().complete().unwrap().rows;
    assert_eq!(rows.iter().map(|row| row.bytes).sum::<u64>(), 64 << 20);
}
