//! Runs every `console` block of the README and of `docs/` as a reader would: in the order of the README's
//! table of pages, and all in one folder.
//!
//! A line `$ command` is run by the shell, with both output streams joined. The lines under it are its
//! whole output, where a line `...` stands for any number of lines; a command with none is only run. A
//! command may exit with a status other than 0 only if its output is shown.
//!
//! A `rust` block is a program, which must print the next `text` block.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use xfs_testkit::{Need, image, requires, temp_dir};

use crate::support::BINARY;

struct Example {
    command: String,
    output: Vec<String>,
}

fn examples(page: &str) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    for block in page.split("```console\n").skip(1) {
        for line in block.lines().take_while(|line| *line != "```") {
            match (line.strip_prefix("$ "), examples.last_mut()) {
                (Some(command), _) => examples.push(Example { command: command.into(), output: Vec::new() }),
                (None, Some(example)) if example.command.ends_with('\\') => {
                    example.command += &format!("\n{line}")
                }
                (None, Some(example)) => example.output.push(line.trim_end().into()),
                (None, None) => panic!("output without a command: {line}"),
            }
        }
    }
    examples
}

fn matches(shown: &[String], printed: &[&str]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((line, rest)) if line.trim() == "..." => {
            (0..=printed.len()).any(|skip| matches(rest, &printed[skip..]))
        }
        Some((line, rest)) => printed.first() == Some(&line.as_str()) && matches(rest, &printed[1..]),
    }
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Where a page comes in the README's table of them.
fn place_in_manual(page: &Path) -> Option<usize> {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let link = format!("({})", page.strip_prefix(root()).unwrap().display());
    readme.split_once("\n## The manual\n").unwrap().1.find(&link)
}

/// The README, and then the other pages in its order.
fn pages() -> Vec<PathBuf> {
    let entries = [root().join("docs"), root().into()].into_iter().flat_map(|dir| fs::read_dir(dir).unwrap());
    let mut pages: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    pages.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.sort_by_key(|page| place_in_manual(page));
    pages
}

#[test]
fn every_console_example_prints_what_it_shows() {
    let search_path =
        format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let (mut count, mut failures) = (0, Vec::new());
    let folder = temp_dir();
    for page in pages() {
        let examples = examples(&fs::read_to_string(&page).unwrap());
        let starts_afresh = |first: &Example| first.command.starts_with("xfslens demo --keep demo.img");
        assert!(examples.first().is_none_or(starts_afresh), "{} cannot be read alone", page.display());
        for Example { command, output } in examples {
            let mut shell = Command::new("bash");
            shell
                .args(["-c", &format!("exec 2>&1; {command}")])
                .env("PATH", &search_path)
                .current_dir(folder.path());
            let ended = shell.output().unwrap();
            let text = String::from_utf8_lossy(&ended.stdout);
            let printed: Vec<&str> = text.lines().map(str::trim_end).collect();
            if !(if output.is_empty() { ended.status.success() } else { matches(&output, &printed) }) {
                failures.push(format!("{}: $ {command}\n{text}", page.display()));
            }
            count += 1;
        }
    }
    assert!(count > 0);
    let is_intact =
        fs::read(folder.path().join("demo.img")).unwrap() == fs::read(image("demo").path()).unwrap();
    assert!(is_intact, "a page has changed demo.img");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// Builds them as a user would: in a package of their own, with a path dependency.
#[test]
fn every_rust_example_prints_what_it_shows() {
    if !requires(&[Need::Long]) {
        return;
    }
    let package = Path::new(env!("CARGO_TARGET_TMPDIR")).join("manual");
    fs::create_dir_all(package.join("src")).unwrap();
    let manifest = "[package]\nname = 'manual'\nedition = '2024'\n[workspace]\n[dependencies]\nxfs-core.path";
    fs::write(package.join("Cargo.toml"), format!("{manifest} = '{}'", root().join("xfs-core").display()))
        .unwrap();
    fs::copy(root().join("Cargo.lock"), package.join("Cargo.lock")).unwrap();
    let folder = temp_dir();
    std::os::unix::fs::symlink(image("demo").path(), folder.path().join("demo.img")).unwrap();

    let text: String = pages().iter().map(|page| fs::read_to_string(page).unwrap()).collect();
    let examples: Vec<&str> = text.split("```rust\n").skip(1).collect();
    assert!(examples.len() >= 3);
    for example in examples {
        let (program, rest) = example.split_once("```").unwrap();
        let shown = rest.split_once("```text\n").and_then(|(_, rest)| rest.split("```").next()).unwrap();
        fs::write(package.join("src/main.rs"), program).unwrap();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["run", "--quiet", "--offline", "--manifest-path"]).arg(package.join("Cargo.toml"));
        let ended = cargo
            .env("CARGO_TARGET_DIR", package.join("target"))
            .current_dir(folder.path())
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&ended.stdout),
            shown,
            "{}",
            String::from_utf8_lossy(&ended.stderr)
        );
    }
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let prose = text.split("```").step_by(2);
        let targets = prose
            .flat_map(|prose| prose.split("](").skip(1))
            .filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let unlisted: Vec<_> = pages().into_iter().filter(|page| place_in_manual(page).is_none()).collect();
    assert_eq!(unlisted, [root().join("README.md")]);
}

#[test]
fn the_jq_recipe_lists_names_that_are_not_utf8() {
    if !requires(&[Need::Tool("jq")]) {
        return;
    }
    let page = fs::read_to_string(root().join("docs/bad-sectors.md")).unwrap();
    let recipe = page.lines().find(|line| line.contains("| jq ")).unwrap().split_once(" | ").unwrap().1;
    let image = image("rmap-4k");
    let mut files = image.truth().files.iter();
    let name = &files.find(|file| str::from_utf8(&file.path).is_err()).unwrap().path;
    let rows =
        format!("{}\n{}\n", serde_json::json!({ "paths": [name, "/caf\u{e9}"] }), r#"{"owner":"free"}"#);
    let script = format!("set -o pipefail; printf %s \"$0\" | {recipe}");
    let ended = Command::new("bash").args(["-c", &script, &rows]).output().unwrap();
    assert!(ended.status.success(), "{}", String::from_utf8_lossy(&ended.stderr));
    let text = String::from_utf8(ended.stdout).unwrap();
    let as_latin_1: String = name.iter().copied().map(char::from).collect();
    assert!(text.contains(&as_latin_1) && text.contains("/caf\u{e9}\n"), "{text}");
}
