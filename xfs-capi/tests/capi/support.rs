//! Where things are.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use xfs_testkit::run;

/// A path from the root of the workspace.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The files at or below `folder` that end in `extension`.
pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { files_in(&path, extension) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// A path in a folder that lasts from run to run.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("capi");
    std::fs::create_dir_all(&folder).unwrap();
    folder.join(name)
}

/// The folder with `libxfslens.a` and `libxfslens.rlib`. Only `cargo build` gives them names that can be known.
pub static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    // With the workspace and a test, the dependencies get the features that `scripts/test` has compiled them with.
    let build = ["build", "--workspace", "--lib", "--test=capi", "--target-dir"];
    run(Command::new(env!("CARGO")).args(build).arg(target));
    target.join("debug")
});
