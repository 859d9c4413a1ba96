//! What the fuzz targets share: real images, a way to lay input over them, and the questions to ask.

mod images;
#[path = "../../xfs-core/tests/safety/operations.rs"]
pub mod operations;
pub mod raid;
mod sites;

use std::path::Path;

use xfs_core::{Error, ErrorKind, Filesystem, Monitor, Search, Selection, Verdict};

pub use crate::images::{Overlay, fix_checksum, options, unpack};
use crate::operations::{OPERATIONS, Transcript};
pub use crate::sites::{Family, Sites};

/// Puts the first inputs of `target` where `cargo fuzz` looks for them.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).unwrap();
    for (index, input) in inputs.into_iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{index}")), input).unwrap();
    }
}

/// Runs every operation. If any of them meets damage, so must a check.
pub fn ask_everything(fs: &Filesystem) {
    let mut said = Transcript::default();
    let others = OPERATIONS.iter().filter(|operation| operation.name != "check");
    others.for_each(|operation| (operation.run)(fs, &mut said));
    // These two read what is stale, where a check has nothing to say.
    drop(fs.deleted_files(Search::Metadata, &mut Monitor::none()));
    drop(fs.extract(&Selection::new().orphans(), &mut Monitor::none()));
    drop((fs.capacity(), fs.space(&mut Monitor::none()), fs.free_space(&mut Monitor::none())));
    if operations::check(fs, &mut said) == Verdict::Clean {
        let is_damage = |error: &&Error| matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Checksum);
        said.errors.iter().find(is_damage).inspect(|error| panic!("the check missed this: {error}"));
    }
}
