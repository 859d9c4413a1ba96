//! Folders of the host, for holding a copy against the kernel's mount of its original.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{SeekFrom, lgetxattr, llistxattr, seek};
use xfs_testkit::{Mount, Need, Scratch, mkfs, requires, run, sha256, tool};

/// All that `cp -a` keeps of one name.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub mode: u32,
    pub owner: (u32, u32),
    pub mtime: (i64, i64),
    pub device: u64,
    /// The first name of the same inode.
    pub first_name: PathBuf,
    pub target: Option<PathBuf>,
    pub xattrs: BTreeMap<Vec<u8>, String>,
    pub size: u64,
    /// What `SEEK_DATA` finds, and a digest of it.
    pub data: Vec<(Range<u64>, String)>,
}

pub type Tree = BTreeMap<PathBuf, Entry>;

pub fn read_tree(top: &Path) -> Tree {
    let (mut tree, mut first_names, mut pending) = (Tree::new(), HashMap::new(), vec![PathBuf::new()]);
    while let Some(name) = pending.pop() {
        let path = top.join(&name);
        let found = path.symlink_metadata().unwrap();
        if found.is_dir() {
            let mut below: Vec<_> =
                fs::read_dir(&path).unwrap().map(|entry| name.join(entry.unwrap().file_name())).collect();
            below.sort();
            pending.extend(below);
        }
        let entry = Entry {
            mode: found.mode(),
            owner: (found.uid(), found.gid()),
            mtime: (found.mtime(), found.mtime_nsec()),
            device: found.rdev(),
            first_name: first_names.entry(found.ino()).or_insert(name.clone()).clone(),
            target: path.read_link().ok(),
            xattrs: xattrs(&path),
            size: if found.is_dir() { 0 } else { found.size() },
            data: if found.is_file() { data(&File::open(&path).unwrap()) } else { Vec::new() },
        };
        tree.insert(name, entry);
    }
    tree
}

/// XFS shows root each ACL a second time, as it is stored.
fn xattrs(path: &Path) -> BTreeMap<Vec<u8>, String> {
    let (mut names, mut value) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let len = llistxattr(path, &mut names[..]).unwrap();
    let names = names[..len]
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty() && !name.starts_with(b"trusted.SGI_"));
    let read = |name: &[u8]| {
        let len = lgetxattr(path, name, &mut value[..]).unwrap();
        (name.to_vec(), sha256(&value[..len]))
    };
    names.map(read).collect()
}

/// All ranges are found first: once its pages are cached, an unwritten extent counts as data.
fn data(file: &File) -> Vec<(Range<u64>, String)> {
    let mut ranges: Vec<Range<u64>> = Vec::new();
    while let Ok(start) = seek(file, SeekFrom::Data(ranges.last().map_or(0, |last| last.end))) {
        ranges.push(start..seek(file, SeekFrom::Hole(start)).unwrap());
    }
    let read = |range: Range<u64>| {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start).unwrap();
        (range, sha256(&bytes))
    };
    ranges.into_iter().map(read).collect()
}

#[track_caller]
pub fn assert_same(copy: &Tree, original: &Tree) {
    for name in original.keys().chain(copy.keys()) {
        assert_eq!(copy.get(name), original.get(name), "{name:?}");
    }
}

pub fn can_make_images() -> bool {
    requires(&[
        Need::Mount,
        Need::Tool("mkfs.xfs"),
        Need::Tool("xfs_io"),
        Need::Tool("setfacl"),
        Need::Tool("setfattr"),
    ])
}

/// A new filesystem, in whose root a shell has run `script`.
pub fn made_by(mkfs_options: &str, script: &str) -> Scratch {
    let image = mkfs(320 << 20, mkfs_options);
    let mount = Mount::read_write(&image);
    run(tool("bash").args(["-euc", script]).current_dir(mount.path()));
    drop(mount);
    image
}

/// One of each thing that a copy can get wrong.
pub const EVERYTHING: &str = r#"
mkdir -p docs/deep/er closed shared backups empty
head -c 300001 /dev/urandom > docs/report; echo short > docs/deep/er/note; : > docs/nothing
ln docs/report closed/report; ln docs/report again
long=$(printf 'n%.0s' {1..255}); mkdir $long; echo far > $long/$long; ln $long/$long $long/twin
echo odd > $'docs/\xff\n=%|'
ln -s ../docs/report shared/up; ln -s /etc/passwd absolute; ln -s $long/$long/$long far; ln -P far docs/far
mknod docs/disk b 259 70000; mknod null c 1 3; mkfifo pipe
xfs_io -f -c 'pwrite 8k 4k' -c 'falloc 64k 64k' -c 'pwrite 1m 5000' -c 'truncate 9g' sparse
xfs_io -f -c 'pwrite 10g 3' $long/tail; truncate -s 1m blank
head -c 4000000 /dev/urandom > backups/0
for n in 1 2 3; do cp --reflink backups/$((n - 1)) backups/$n; xfs_io -c "pwrite -S $n $((n * 400))k 8k" backups/$n; done
xfs_io -f -c 'reflink backups/0 40k 4k 80k' -c 'reflink backups/0 40k 100k 80k' backups/part
setfattr -n user.a=b%c -v 0x000a3d docs/report; setfattr -n user.big -v $(printf 'v%.0s' {1..30000}) docs
setfattr -n trusted.t -v 1 sparse; setfattr -h -n trusted.l -v 2 far; setfattr -n user.empty again
echo program > setuid; chown 3000000:4000000 setuid; chmod 6751 setuid; chown -h 12:34 absolute null
setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 setuid
echo before > shared/plain; setfacl -m u:77:r,g:88:rw docs/report pipe; setfacl -m u:77:rx,d:u:99:rwx shared
echo after > shared/inherits
touch -d '1931-02-03 04:05:06.123456789' docs/nothing; touch -d '2400-01-01 00:00:00.000000001' blank docs/deep
touch -h -d '2001-01-01 01:01:01.5' absolute; chmod 0 closed/report; chmod 500 closed; chmod 3775 shared; chown 5:6 .
"#;
