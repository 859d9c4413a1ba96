//! `include/xfslens.h` says what the Rust sources say.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use xfs_testkit::{Need, requires, run};

use crate::support::{BUILT, scratch, source};

#[test]
fn is_up_to_date() {
    let config = cbindgen::Config::from_file(source("xfs-capi/cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(source("xfs-capi/src/lib.rs"));
    let (mut fresh, header) = (Vec::new(), source("include/xfslens.h"));
    builder.generate().unwrap().write(&mut fresh);
    if std::env::var_os("XFSLENS_UPDATE_HEADER").is_some() {
        fs::write(&header, &fresh).unwrap();
    }
    assert!(fs::read(header).unwrap() == fresh, "include/xfslens.h is stale: run scripts/update-header");
}

/// bindgen writes down each size, alignment and offset that clang finds, as an assertion about its own
/// structs. Here the same assertions are compiled against ours, and each constant is compared.
#[test]
fn clang_sees_the_layouts_and_constants_that_rust_has() {
    if !requires(&[Need::Tool("clang")]) {
        return;
    }
    let header = source("include/xfslens.h");
    let builder = bindgen::builder().header(header.to_str().unwrap()).formatter(bindgen::Formatter::None);
    let bindings = builder.allowlist_item("xfslens_.*|XFSLENS_.*").clang_macro_fallback();
    let bindings = bindings.clang_macro_fallback_build_dir(scratch("")).generate().unwrap().to_string();

    let mut program = format!("#![allow(warnings)] use xfslens::*; mod c {{ {bindings} }}\n");
    let layouts: Vec<_> = bindings.split("const _ : () = {").skip(1).collect();
    for layout in &layouts {
        let assertions = layout.split_once('}').unwrap().0.replace("type_", "r#type");
        writeln!(program, "const _: () = {{ {assertions} }};").unwrap();
    }
    let text = fs::read_to_string(header).unwrap();
    for name in text.lines().filter_map(|line| Some(line.strip_prefix("#define ")?.split_once(' ')?.0)) {
        writeln!(program, "const _: () = assert!({name} as i128 == c::{name} as i128);").unwrap();
    }
    let structs = text.lines().filter(|line| line.starts_with("struct ") && line.ends_with('{'));
    assert_eq!(layouts.len(), structs.count());

    fs::write(scratch("layouts.rs"), program).unwrap();
    run(Command::new("rustc")
        .args(["--edition=2021", "--crate-type=lib", "--emit=metadata", "--out-dir"])
        .args([scratch(""), scratch("layouts.rs")])
        .arg(format!("--extern=xfslens={}", BUILT.join("libxfslens.rlib").display()))
        .arg(format!("-Ldependency={}", BUILT.join("deps").display())));
}
