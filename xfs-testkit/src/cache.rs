//! Unpacking the images of `testdata/` once, under cargo's target directory, for all tests to share.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the test kit is inside the workspace")
}

/// Where the packed form of `file` is, whether or not it exists.
pub(crate) fn packed(file: &str) -> PathBuf {
    workspace().join("testdata").join(format!("{file}.zst"))
}

fn cache_dir() -> PathBuf {
    let program = std::env::current_exe().expect("the test program has a path");
    let target = program.ancestors().find(|dir| dir.join("CACHEDIR.TAG").exists());
    let dir = target.map_or_else(|| workspace().join("target"), Path::to_owned).join("testdata");
    fs::create_dir_all(&dir).unwrap_or_else(|error| panic!("creating {}: {error}", dir.display()));
    dir
}

/// An empty folder that is removed on drop. It is on disk, where `/tmp` may be memory.
pub fn temp_dir() -> TempDir {
    TempDir::with_prefix_in("scratch-", cache_dir()).expect("creating a temporary folder")
}

/// The unpacked, read-only form of `file`, or `None` when `testdata/` has no such file.
pub(crate) fn unpacked(file: &str) -> Option<PathBuf> {
    let source = packed(file);
    source.exists().then(|| {
        unpack_once(&source, file).unwrap_or_else(|error| panic!("unpacking {}: {error}", source.display()))
    })
}

fn unpack_once(source: &Path, file: &str) -> io::Result<PathBuf> {
    let bytes = fs::read(source)?;
    // The folder's name holds a checksum of the packed file, so a remade image is unpacked again.
    let dir = cache_dir().join(format!("{:08x}", crc32c::crc32c(&bytes)));
    fs::create_dir_all(&dir)?;
    let lock = File::create(dir.join("lock"))?;
    lock.lock()?;

    let path = dir.join(file);
    if !path.exists() {
        let partial = tempfile::NamedTempFile::new_in(&dir)?;
        let len = write_sparse(zstd::Decoder::with_buffer(&bytes[..])?, partial.as_file(), 0)?;
        partial.as_file().set_len(len)?;
        partial.as_file().set_permissions(fs::Permissions::from_mode(0o444))?;
        partial.persist(&path)?;
    }
    Ok(path)
}

/// Copies `from` into `to` at `offset`, leaving holes for zeros. Returns the offset of the end.
pub(crate) fn write_sparse(mut from: impl Read, to: &File, mut offset: u64) -> io::Result<u64> {
    static ZEROS: [u8; 32 << 10] = [0; _];
    let mut buffer = vec![0; ZEROS.len()];
    loop {
        let len = from.read(&mut buffer)?;
        if len == 0 {
            return Ok(offset);
        }
        if buffer[..len] != ZEROS[..len] {
            to.write_all_at(&buffer[..len], offset)?;
        }
        offset += len as u64;
    }
}
