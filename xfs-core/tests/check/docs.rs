//! The manual's tables against the code.

use xfs_core::Code;

use crate::support::MANUAL;

#[test]
fn the_manual_lists_every_code_and_no_other() {
    let (_, section) = MANUAL.split_once("\n## Codes\n").unwrap();
    let section = section.split("\n## ").next().unwrap();
    let listed: Vec<&str> = section.lines().filter(|line| line.starts_with("| `")).collect();
    let row =
        |code: &Code| format!("| `{}` | {} | {} |", code.name(), code.severity().name(), code.meaning());
    assert_eq!(listed.join("\n"), Code::ALL.iter().map(row).collect::<Vec<_>>().join("\n"));
}
