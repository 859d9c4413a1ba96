//! The test images, with some bytes replaced in memory.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use xfs_core::{Device, OpenOptions};

/// Unpacks a file of `testdata/`, such as `demo.img`.
pub fn unpack(name: &str) -> Arc<File> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (packed, path) = (here.join(format!("../testdata/{name}.zst")), here.join("target").join(name));
    // Another target may be reading the file of that name.
    let partial = path.with_added_extension(std::process::id().to_string());
    std::fs::create_dir_all(here.join("target")).unwrap();
    let status = Command::new("zstd").args(["-dqf", "--sparse", "-o"]).args([&partial, &packed]).status();
    assert!(status.expect("running zstd").success());
    std::fs::rename(partial, &path).unwrap();
    Arc::new(File::open(path).unwrap())
}

/// With one thread, an input takes the same path each time.
pub fn options() -> OpenOptions {
    OpenOptions::new().threads(1)
}

/// Makes the checksum at `field` right for `bytes`.
pub fn fix_checksum(bytes: &mut [u8], field: usize) {
    bytes[field..][..4].fill(0);
    let checksum = crc32c::crc32c(bytes);
    bytes[field..][..4].copy_from_slice(&checksum.to_le_bytes());
}

/// An image with other bytes at some offsets.
pub struct Overlay {
    pub image: Arc<File>,
    pub patches: Vec<(u64, Vec<u8>)>,
}

impl Device for Overlay {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.image.read_exact_at(buffer, offset)?;
        for (at, bytes) in &self.patches {
            let (start, end) = (offset.max(*at), (offset + buffer.len() as u64).min(at + bytes.len() as u64));
            if start < end {
                let len = (end - start) as usize;
                buffer[(start - offset) as usize..][..len]
                    .copy_from_slice(&bytes[(start - at) as usize..][..len]);
            }
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        self.image.size()
    }
}
