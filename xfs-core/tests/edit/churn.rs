//! Has the kernel write and delete all kinds of things, with a marker in everything that is deleted.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, XattrFlags, fallocate, lgetxattr, llistxattr, removexattr, setxattr};
use xfs_testkit::{sha256, tool};

pub const MARKER: &str = "ERASED";

pub fn marked(len: usize) -> Vec<u8> {
    MARKER.repeat(len / MARKER.len() + 1).as_bytes()[..len].to_vec()
}

pub fn holds_marker(image: impl AsRef<Path>) -> bool {
    let status = tool("grep").args(["-qaF", MARKER]).arg(image.as_ref()).env("LC_ALL", "C").status().unwrap();
    assert!(matches!(status.code(), Some(0 | 1)), "grep: {status}");
    status.success()
}

/// The name of the `number`th deleted entry of each directory.
pub fn deleted_name(number: usize) -> String {
    format!("{MARKER}-{number:04}-{MARKER}")
}

fn sync(root: &Path) {
    rustix::fs::syncfs(File::open(root).unwrap()).unwrap();
}

fn set_attr(path: &Path, name: &str, value: &[u8]) {
    setxattr(path, format!("user.{name}"), value, XattrFlags::empty()).unwrap();
}

/// `names` is the size of the largest directory, which should need a hash index of several leaves.
pub fn churn(root: &Path, names: usize) {
    let (mut doomed, mut doomed_attrs) = (Vec::new(), Vec::new());
    // Directories in the inode, in one block, with one leaf, and with nodes. Links need no inodes.
    fs::write(root.join("target"), "kept").unwrap();
    for count in [2, 20, 150, names] {
        let dir = root.join(format!("dir-{count}"));
        fs::create_dir(&dir).unwrap();
        for number in 0..count {
            fs::hard_link(root.join("target"), dir.join(format!("kept-{number}"))).unwrap();
            doomed.push(dir.join(deleted_name(number)));
            fs::hard_link(root.join("target"), doomed.last().unwrap()).unwrap();
        }
    }
    // Files and symlinks between others that stay, and whole chunks of inodes.
    fs::create_dir(root.join(MARKER)).unwrap();
    for number in 0..150 {
        let len = [9, 300, 1000][number % 3];
        fs::write(root.join(format!("file-{number}")), vec![b'k'; number * 97]).unwrap();
        symlink("k".repeat(len), root.join(format!("link-{number}"))).unwrap();
        doomed.extend(["file", "link"].map(|kind| root.join(format!("{kind}-{MARKER}-{number}"))));
        fs::write(&doomed[doomed.len() - 2], marked(number * 97)).unwrap();
        symlink(String::from_utf8(marked(len)).unwrap(), &doomed[doomed.len() - 1]).unwrap();
        fs::write(root.join(MARKER).join(number.to_string()), MARKER).unwrap();
    }
    // Attributes in the inode, in one leaf, below a node, and with remote values.
    for (count, len) in [(1, 8), (10, 60), (300, 120), (2, 60_000)] {
        let file = root.join(format!("attrs-{count}"));
        fs::write(&file, "").unwrap();
        for number in 0..count {
            set_attr(&file, &format!("kept-{number}"), &vec![b'k'; len - 1]);
            set_attr(&file, &format!("{MARKER}{number}"), &marked(len));
            doomed_attrs.push((file.clone(), format!("user.{MARKER}{number}")));
        }
    }
    // An extent tree that shrinks, and a file that is cut within a block.
    let scattered = File::create(root.join("scattered")).unwrap();
    let block = scattered.metadata().unwrap().blksize();
    for number in 0..120 {
        let bytes = if number < 70 { b"kept".to_vec() } else { marked(500) };
        scattered.write_all_at(&bytes, 2 * number * block).unwrap();
    }
    fs::write(root.join("cut"), [&[b'k'; 100][..], &marked(200_000)].concat()).unwrap();
    sync(root);

    doomed.iter().for_each(|path| fs::remove_file(path).unwrap());
    doomed_attrs.iter().for_each(|(path, name)| removexattr(path, name).unwrap());
    fs::remove_dir_all(root.join(MARKER)).unwrap();
    scattered.set_len(140 * block).unwrap();
    File::options().write(true).open(root.join("cut")).unwrap().set_len(100).unwrap();
    sync(root);

    // What was freed is used again, only in part.
    let preallocated = File::create(root.join("preallocated")).unwrap();
    fallocate(&preallocated, FallocateFlags::empty(), 0, 1 << 20).unwrap();
    fallocate(&preallocated, FallocateFlags::KEEP_SIZE, 1 << 20, 1 << 20).unwrap();
    preallocated.write_all_at(b"kept", 300_000).unwrap();
    set_attr(&root.join("preallocated"), "remote", &[b'k'; 50_001]);
    (0..20).for_each(|number| fs::write(root.join(format!("new-{number}")), "kept").unwrap());
    sync(root);
}

/// Everything that the kernel shows below `root`, in the order of its listings.
pub fn describe(root: &Path) -> Vec<(PathBuf, String)> {
    let (mut found, mut waiting) = (Vec::new(), vec![root.to_owned()]);
    while let Some(path) = waiting.pop() {
        let status = path.symlink_metadata().unwrap();
        let mut contents = Vec::new();
        if status.is_dir() {
            waiting.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if status.is_symlink() {
            contents = fs::read_link(&path).unwrap().into_os_string().into_encoded_bytes();
        } else {
            contents = fs::read(&path).unwrap();
        }
        let times = (status.mtime(), status.mtime_nsec(), status.ctime(), status.ctime_nsec());
        let fields = (status.ino(), status.mode(), status.nlink(), status.len(), times);
        let text = format!("{fields:?} {} {:?}", sha256(contents), attributes(&path));
        found.push((path.strip_prefix(root).unwrap().to_owned(), text));
    }
    found
}

fn attributes(path: &Path) -> BTreeMap<String, String> {
    let mut buffer = vec![0_u8; 1 << 16];
    let len = llistxattr(path, &mut buffer[..]).unwrap();
    let names = String::from_utf8(buffer[..len].to_vec()).unwrap();
    let with_value = |name: &str| {
        let len = lgetxattr(path, name, &mut buffer[..]).unwrap();
        (name.to_owned(), sha256(&buffer[..len]))
    };
    names.split_terminator('\0').map(with_value).collect()
}
