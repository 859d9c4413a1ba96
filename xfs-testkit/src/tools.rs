//! The programs of xfsprogs, and what a test does when it lacks one.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use crate::scratch::Scratch;

/// Something that a test cannot run without.
#[derive(Clone, Copy, Debug)]
pub enum Need<'a> {
    /// The superuser's rights.
    Root,
    /// Root, loop devices, and a kernel that mounts XFS.
    Mount,
    /// A program, by name.
    Tool(&'a str),
    /// A file, such as an installed header.
    File(&'a str),
    /// More time than the everyday tests have: a browser, a second kernel, or over ten seconds of CPU.
    Long,
}

impl Need<'_> {
    fn is_met(self) -> bool {
        match self {
            Need::Root => rustix::process::geteuid().is_root(),
            Need::Mount => {
                Need::Root.is_met() && Need::File("/dev/loop-control").is_met() && kernel_has_xfs()
            }
            Need::Tool(name) => find_tool(name).is_some(),
            Need::File(path) => Path::new(path).exists(),
            Need::Long => true,
        }
    }
}

fn kernel_has_xfs() -> bool {
    std::fs::read_to_string("/proc/filesystems").is_ok_and(|list| list.contains("\txfs\n"))
        || tool("modprobe").args(["-nq", "xfs"]).status().is_ok_and(|status| status.success())
}

/// Whether all `needs` are met: `if !requires(&[Need::Mount]) { return; }`. Call it on the test's own thread.
///
/// When one is not, says so on standard error, or panics if the environment variable `CI` is set.
///
/// The everyday `scripts/test` names a file in `XFSLENS_TEST_LEFT_OUT`. A test that is long, needs root or
/// lacks a tool is then listed there instead, and `scripts/test --all --remaining` runs that list.
#[must_use]
pub fn requires(needs: &[Need<'_>]) -> bool {
    let list = std::env::var_os("XFSLENS_TEST_LEFT_OUT");
    let is_left_out =
        |need: &Need<'_>| list.is_some() && matches!(need, Need::Root | Need::Mount | Need::Long);
    let Some(missing) = needs.iter().find(|need| is_left_out(need) || !need.is_met()) else { return true };
    let thread = std::thread::current();
    let test = thread.name().expect("`requires` is called on the test's own thread, which has its name");
    let line = if let Some(list) = list {
        let list = File::options().append(true).create(true).open(list);
        list.and_then(|mut list| list.write_all(format!("{test}\n").as_bytes())).expect("listing the test");
        format!("LEFT OUT {test}: it needs {missing:?}\n")
    } else {
        let message = format!("{test} cannot run: it needs {missing:?}");
        assert!(std::env::var_os("CI").is_none(), "{message}");
        format!("SKIPPED {message}\n")
    };
    // Not eprintln!, whose output the test harness hides when a test passes.
    std::io::stderr().write_all(line.as_bytes()).expect("writing to standard error");
    false
}

/// Looks on `PATH`, then where the administrator's tools are, which an ordinary user's `PATH` leaves out.
fn find_tool(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let dirs = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    dirs.map(|dir| dir.join(name)).find(|program| program.is_file())
}

/// A command for the program `name`, even if only the administrator has it on `PATH`.
pub fn tool(name: &str) -> Command {
    Command::new(find_tool(name).unwrap_or_else(|| name.into()))
}

fn output(command: &mut Command) -> Output {
    command.output().unwrap_or_else(|error| panic!("starting {command:?}: {error}"))
}

fn transcript(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr[..]].concat()).into_owned()
}

/// Runs a command that must succeed, and returns its standard output.
pub fn run(command: &mut Command) -> String {
    let output = output(command);
    assert!(output.status.success(), "{command:?}: {}\n{}", output.status, transcript(&output));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn db(mode: &str, image: &Path, commands: &[&str]) -> String {
    run(tool("xfs_db").arg(mode).args(commands.iter().flat_map(|command| ["-c", command])).arg(image))
}

/// What a read-only `xfs_db` prints for `commands`.
pub fn xfs_db(image: impl AsRef<Path>, commands: &[&str]) -> String {
    db("-r", image.as_ref(), commands)
}

/// A numeric `field` of the structure that `commands` go to: `xfs_db_field(path, &["agf 0"], "rmaproot")`.
pub fn xfs_db_field(image: impl AsRef<Path>, commands: &[&str], field: &str) -> u64 {
    let text = xfs_db(image, &[commands, &[&format!("print {field}")]].concat());
    let value = text.rsplit_once(" = ").and_then(|(_, value)| match value.trim().strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => value.trim().parse().ok(),
    });
    value.unwrap_or_else(|| panic!("xfs_db gave no number for {field}: {text}"))
}

/// Runs `commands` in `xfs_db`'s expert mode, where `write -d` and `fuzz` change the image.
pub fn xfs_db_write(image: &Scratch, commands: &[&str]) -> String {
    db("-x", image.path(), commands)
}

/// The verdict of `xfs_repair -n` with further `options`: its report when it finds damage.
pub fn xfs_repair_n(image: impl AsRef<Path>, options: &[&str]) -> Result<(), String> {
    let output = output(tool("xfs_repair").args(["-n", "-f"]).args(options).arg(image.as_ref()));
    if output.status.success() { Ok(()) } else { Err(transcript(&output)) }
}

/// A new, empty filesystem of `len` bytes. `options` are those of `mkfs.xfs`, separated by spaces.
pub fn mkfs(len: u64, options: &str) -> Scratch {
    let image = Scratch::blank(len);
    // Only for its own test suite does mkfs.xfs make a filesystem under 300 MB or a log under 64 MiB.
    let test_suite = ["TEST_DIR", "TEST_DEV", "QA_CHECK_FS"].map(|name| (name, "1"));
    run(tool("mkfs.xfs").envs(test_suite).arg("-q").args(options.split_whitespace()).arg(image.path()));
    image
}

/// Writes a partition table from the lines of an `sfdisk` script, and returns each partition's first sector.
pub fn sfdisk(disk: impl AsRef<Path>, script: &[&str]) -> Vec<u64> {
    let input = Scratch::blank(0);
    input.write(0, script.join("\n").as_bytes());
    let stdin = File::open(input.path()).expect("opening the script");
    run(tool("sfdisk").args(["--quiet", "--no-reread", "--no-tell-kernel"]).arg(disk.as_ref()).stdin(stdin));
    let starts = run(tool("sfdisk").args(["--quiet", "--list", "--output=Start"]).arg(disk.as_ref()));
    starts.lines().filter_map(|line| line.trim().parse().ok()).collect()
}
