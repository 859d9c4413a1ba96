//! With a read error, an edit fails and leaves nothing, or comes out as it does without one.

use std::path::Path;

use xfs_core::{Filesystem, IfExists, Ino, Monitor, OpenOptions, Result, TrimOptions, Verdict};
use xfs_testkit::{image, rng, temp_dir};

use crate::faulty::{Fault, Faulty, faults_for};

/// The bytes of each regular file, in an image that must be sound.
fn contents(path: &Path) -> Vec<Vec<u8>> {
    let fs = Filesystem::open(path).unwrap();
    assert_eq!(fs.check(&mut Monitor::none()).unwrap().verdict(), Verdict::Clean);
    let files = image("demo").truth().files.iter().filter(|file| file.kind == "file");
    let read = |inode: xfs_core::Inode<'_>| {
        let mut bytes = vec![0; inode.size() as usize];
        inode.read_at(&mut bytes, 0).unwrap();
        bytes
    };
    files.map(|file| read(fs.inode(Ino(file.ino)).unwrap())).collect()
}

fn assert_all_or_nothing(name: &str, edit: impl Fn(&Filesystem, &Path) -> Result<()>) {
    let attempt = |fault: Fault| {
        let (device, folder) = (Faulty::new(image("demo").path(), fault.clone()), temp_dir());
        let out = folder.path().join("out");
        let outcome =
            OpenOptions::new().threads(1).open_device(device.clone()).and_then(|fs| edit(&fs, &out));
        assert_eq!(folder.path().read_dir().unwrap().count(), usize::from(outcome.is_ok()), "{fault:?}");
        (outcome.map(|()| contents(&out)), device.reads())
    };
    let (healthy, reads) = attempt(Fault::None);
    let (healthy, mut faults) = (healthy.unwrap(), faults_for(&reads));
    // Each try may copy the image, so only a sample is taken.
    rng(name).shuffle(&mut faults);
    let fails = |fault: &Fault| match attempt(fault.clone()).0 {
        Ok(found) => {
            assert!(found == healthy, "{name} with {fault:?}");
            false
        }
        Err(_) => true,
    };
    assert!(faults.into_iter().take(40).filter(fails).count() > 0);
}

#[test]
fn clone_write_punch_and_dedupe() {
    let ino = |path: &str| Ino(image("demo").truth().file(path).ino);
    assert_all_or_nothing("edit", |fs, out| {
        let mut edit = fs.edit(out, IfExists::Fail, &mut Monitor::none())?;
        edit.clone_range(ino("/vms/base.img"), 0, 1 << 16, ino("/vms/scratch.img"), 1 << 20)?;
        edit.write(ino("/backups/tuesday.img"), 4100, b"changed")?;
        edit.punch(ino("/vms/web.img"), 0, 1 << 16)?;
        edit.dedupe(&[ino("/copies")], None, &mut Monitor::none())?;
        edit.commit(&mut Monitor::none())
    });
}

#[test]
fn rebuild() {
    assert_all_or_nothing("rebuild", |fs, out| {
        fs.rebuild(out, IfExists::Fail, &mut Monitor::none()).map(drop)
    });
}

#[test]
fn trim() {
    assert_all_or_nothing("trim", |fs, out| {
        fs.trim(out, IfExists::Fail, &TrimOptions::new(), &mut Monitor::none())
    });
}
