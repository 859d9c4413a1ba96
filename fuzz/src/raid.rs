//! Real arrays and volume groups, and the means to forge their metadata.

#[path = "../../xfs-volumes/tests/raid/forge.rs"]
pub mod forge;
#[path = "../../xfs-volumes/tests/raid/stack.rs"]
pub mod stack;

/// The stacks of `testdata/ARCHIVE.tar.zst`.
pub fn stacks(archive: &str) -> Vec<stack::Stack> {
    let scratch = format!("{}/target/stacks-{}", env!("CARGO_MANIFEST_DIR"), std::process::id());
    let stacks = stack::load(archive, scratch.as_ref());
    std::fs::remove_dir_all(scratch).unwrap();
    stacks
}

/// Lays as much of `input` over `bytes` as fits, and returns the rest.
pub fn lay_over<'a>(bytes: &mut [u8], input: &'a [u8]) -> &'a [u8] {
    let (part, rest) = input.split_at(input.len().min(bytes.len()));
    bytes[..part.len()].copy_from_slice(part);
    rest
}
