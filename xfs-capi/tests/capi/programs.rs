//! The programs of `c-tests/`, under AddressSanitizer. `meson test` runs them against the libraries that it installs.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use xfs_testkit::{Mount, Need, image, requires, run};

use crate::support::{BUILT, files_in, scratch, source};

const SYSTEM_LIBS: [&str; 3] = ["-lpthread", "-ldl", "-lm"];

static FIXTURES: LazyLock<PathBuf> = LazyLock::new(|| {
    run(Command::new("python3").args([source("c-tests/fixtures.py"), scratch("fixtures")]));
    scratch("fixtures")
});

static SHARED_LIB: LazyLock<PathBuf> = LazyLock::new(|| {
    run(compiler(false)
        .args(["-shared", "-Wl,--gc-sections,--strip-debug,-z,nodelete"])
        .arg(format!("-Wl,--version-script={}", source("xfs-capi/xfslens.map").display()))
        .arg("-Wl,--whole-archive")
        .arg(BUILT.join("libxfslens.a"))
        .arg("-Wl,--no-whole-archive")
        .args(SYSTEM_LIBS)
        .arg("-o")
        .arg(scratch("libxfslens.so")));
    scratch("libxfslens.so")
});

static SUITE: LazyLock<PathBuf> =
    LazyLock::new(|| build("suite", &files_in(&source("c-tests/suite"), "c"), &[SHARED_LIB.as_os_str()]));

fn compiler(cpp: bool) -> Command {
    static HOST: LazyLock<String> = LazyLock::new(|| run(Command::new("rustc").arg("--print=host-tuple")));
    let mut build = cc::Build::new();
    build.host(HOST.trim()).target(HOST.trim()).opt_level(0).debug(true).cargo_metadata(false);
    build
        .cpp(cpp)
        .std(if cpp { "c++11" } else { "c11" })
        .define("_GNU_SOURCE", None)
        .include(source("include"));
    build.warnings(true).extra_warnings(true).flag("-Wpedantic").warnings_into_errors(true);
    build.get_compiler().to_command()
}

fn build(name: &str, sources: &[PathBuf], linking: &[&OsStr]) -> PathBuf {
    let cpp = sources.iter().any(|path| path.extension().is_some_and(|it| it == "cc"));
    let mut command = compiler(cpp);
    command.arg("-fsanitize=address").args(sources).args(linking).args(SYSTEM_LIBS);
    run(command.arg("-o").arg(scratch(name)));
    scratch(name)
}

fn program(file: &str, linking: &[&OsStr]) -> Command {
    let name = file.replace(['/', '.'], "-");
    let mut command = Command::new(build(&name, &[source(&format!("c-tests/{file}"))], linking));
    command.current_dir(scratch(""));
    command
}

fn can_run(tools: &[&str]) -> bool {
    requires(&["python3", "zstd"].iter().chain(tools).map(|tool| Need::Tool(tool)).collect::<Vec<_>>())
}

macro_rules! suite {
    ($($name:ident $tools:expr,)*) => {$(
        #[test]
        fn $name() {
            if can_run(&$tools) {
                run(Command::new(&*SUITE).arg(&*FIXTURES).arg(stringify!($name)));
            }
        }
    )*};
}

suite! {
    opening [],
    disks ["sfdisk"],
    trees [],
    owners [],
    files ["xfs_db"],
    sharing [],
    damage ["xfs_db"],
    edits ["xfs_db"],
    changes ["xfs_db"],
    misuse [],
    lifetimes [],
    threads [],
}

#[test]
fn the_program_of_release_1_0_runs_with_the_static_library() {
    if can_run(&[]) {
        let linking = [BUILT.join("libxfslens.a").into_os_string(), "-Wl,--strip-debug".into()];
        run(program("frozen/release-1.0.c", &[&linking[0], &linking[1]]).arg(FIXTURES.join("demo.img")));
    }
}

static RELEASE_1_1: LazyLock<PathBuf> = LazyLock::new(|| {
    build("release-1.1", &[source("c-tests/frozen/release-1.1.c")], &[SHARED_LIB.as_os_str()])
});

#[test]
fn the_program_of_release_1_1() {
    if can_run(&[]) {
        run(Command::new(&*RELEASE_1_1).arg(source("testdata")).current_dir(scratch("")));
    }
}

#[test]
fn the_program_of_release_1_1_on_a_mount() {
    if requires(&[Need::Mount]) {
        let copy = image("demo").scratch();
        let mounted = Mount::read_only(&copy);
        run(Command::new(&*RELEASE_1_1).arg(source("testdata")).arg(mounted.path()));
    }
}

#[test]
fn dlopen() {
    if can_run(&[]) {
        run(program("dlopen.c", &[]).args([&*FIXTURES, &*SHARED_LIB]));
    }
}

#[test]
fn cplusplus() {
    if can_run(&["c++"]) {
        run(program("cplusplus.cc", &[SHARED_LIB.as_os_str()]).arg(&*FIXTURES));
    }
}

#[test]
fn beside_xfsprogs() {
    if can_run(&[]) && requires(&[Need::File("/usr/include/xfs/xfs.h")]) {
        run(program("beside_xfsprogs.c", &[SHARED_LIB.as_os_str()]).arg(&*FIXTURES));
    }
}
