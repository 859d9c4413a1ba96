//! The core's enums are `non_exhaustive`, so the compiler cannot tell when C lacks one of their variants.

use std::fs;

use crate::support::{files_in, source};

fn text_of(folder: &str) -> String {
    files_in(&source(folder), "rs").iter().map(|path| fs::read_to_string(path).unwrap()).collect()
}

#[test]
fn every_variant_is_translated() {
    let (core, capi) = (text_of("xfs-core/src"), text_of("xfs-capi/src"));
    for name in ["ErrorKind", "Feature", "HitKind", "Label", "Owner", "SpaceKind", "Survival", "WarningKind"]
    {
        let opening =
            if name == "Feature" { "\nfeatures! {".into() } else { format!("\npub enum {name} {{") };
        let body = core.split_once(&opening).unwrap().1.split_once("\n}").unwrap().0;
        let first_words = body.lines().filter_map(|line| line.trim().split([' ', ',', '(']).next());
        let variants: Vec<_> = first_words.filter(|word| word.starts_with(char::is_uppercase)).collect();
        assert!(variants.len() > 1, "found no variants of {name}");
        for variant in variants.iter().map(|variant| format!("{name}::{variant}")) {
            let translated = [")", " =>"].iter().any(|end| capi.contains(&format!("{variant}{end}")));
            assert!(translated || variant == "Owner::Inode", "{variant} has no constant");
        }
    }
}
