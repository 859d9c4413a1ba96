//! `include/xfslens.h` says what the Rust sources say.

use std::fs;
use std::path::Path;

#[test]
fn is_up_to_date() {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(here.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(here.join("src/lib.rs"));
    let (mut fresh, header) = (Vec::new(), here.join("../include/xfslens.h"));
    builder.generate().unwrap().write(&mut fresh);
    if std::env::var_os("XFSLENS_UPDATE_HEADER").is_some() {
        fs::write(&header, &fresh).unwrap();
    }
    assert!(fs::read(header).unwrap() == fresh, "include/xfslens.h is stale: run scripts/update-header");
}
