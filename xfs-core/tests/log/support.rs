use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use xfs_core::{Device, FileType, Filesystem, Inode, Monitor, OpenOptions, Result, Verdict, WarningKind};
use xfs_testkit::Scratch;
use xfs_testkit::truth::{Crash, MountedFile, sha256};

use crate::forge::{Crashed, Forged};

/// A copy of `image` with the log of `forged`, for the kernel and the tools.
pub fn copy_with_log(image: impl AsRef<Path>, crashed: &Crashed, forged: &Forged) -> Scratch {
    let (copy, mut log) = (Scratch::copy_of(image), vec![0; (crashed.log.end - crashed.log.start) as usize]);
    forged.read_exact_at(&mut log, crashed.log.start).unwrap();
    copy.write(crashed.log.start, &log);
    copy
}

pub fn options_for(crash: &Crash) -> OpenOptions {
    let log = crash.logdev.iter().map(|path| File::open(path).unwrap());
    log.fold(OpenOptions::new(), OpenOptions::logdev)
}

fn digest(bytes: &[u8]) -> String {
    sha256(bytes)[..16].to_owned()
}

fn describe(inode: &Inode<'_>) -> Result<MountedFile> {
    let found = inode.metadata();
    let mut contents = Vec::new();
    match found.file_type {
        FileType::File => {
            contents.resize(found.size as usize, 0xa5);
            inode.read_at(&mut contents, 0)?;
        }
        FileType::Symlink => contents = inode.target()?,
        _ => {}
    }
    let xattrs = inode.xattrs()?.map(|x| x.map(|x| (String::from_utf8(x.name).unwrap(), digest(&x.value))));
    Ok(MountedFile {
        ino: found.ino.0,
        mode: found.mode & 0o7777,
        nlink: found.nlink,
        uid: found.uid,
        gid: found.gid,
        size: found.size,
        mtime_ns: found.mtime.as_nanoseconds(),
        major: found.device.map_or(0, |(major, _)| major),
        digest: digest(&contents),
        xattrs: xattrs.collect::<Result<_>>()?,
    })
}

pub fn files(fs: &Filesystem) -> Result<BTreeMap<String, MountedFile>> {
    let walk = fs.root()?.walk(usize::MAX)?;
    walk.map(|entry| {
        entry.and_then(|entry| Ok((String::from_utf8(entry.path).unwrap(), describe(&entry.inode)?)))
    })
    .collect()
}

pub fn warnings(fs: &Filesystem) -> Vec<WarningKind> {
    fs.warnings().iter().map(|warning| warning.kind()).collect()
}

pub fn verdict(fs: &Filesystem) -> Verdict {
    fs.check(&mut Monitor::none()).unwrap().verdict()
}

/// The log was replayed, the files are the kernel's, and nothing is damaged.
#[track_caller]
pub fn assert_as_mounted(fs: &Filesystem, crash: &Crash) {
    assert!(fs.replayed(), "{:?}: {:?}", crash.path, fs.warnings());
    let found = files(fs).unwrap();
    for path in found.keys().chain(crash.files.keys()) {
        assert_eq!(found.get(path), crash.files.get(path), "{:?}: {path}", crash.path);
    }
    let report = fs.check(&mut Monitor::none()).unwrap();
    assert_eq!(report.verdict(), Verdict::Clean, "{:?}: {:#?}", crash.path, report.findings());
}
