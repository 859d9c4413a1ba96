//! `mount`, held against the kernel's mount of the same image.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use xfs_testkit::{Mount, Need, TempDir, image, requires, temp_dir, tool, xfs_db_write};

use crate::host_tree::{EVERYTHING, assert_same, can_make_images, made_by, read_tree};
use crate::support::{BINARY, xfslens};

const EIO: Option<i32> = Some(5);

/// A folder that is unmounted when this is dropped.
struct MountPoint(TempDir);

impl MountPoint {
    fn new() -> Option<Self> {
        requires(&[Need::Root, Need::File("/dev/fuse")]).then(|| Self(temp_dir()))
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn line_in_table(&self) -> Option<String> {
        let table = fs::read_to_string("/proc/self/mounts").unwrap();
        let ours = format!(" {} ", self.path().canonicalize().ok()?.display());
        table.lines().find(|line| line.contains(&ours)).map(Into::into)
    }
}

impl Drop for MountPoint {
    fn drop(&mut self) {
        let _ = tool("umount").arg("--lazy").arg(self.path()).output();
    }
}

#[test]
fn it_equals_the_kernels_mount() {
    let Some(point) = MountPoint::new().filter(|_| can_make_images()) else { return };
    let image = made_by("-m reflink=1,bigtime=1", &format!("{EVERYTHING} mkdir many; touch many/{{1..700}}"));
    xfslens!("mount", image.path(), point.path()).exits(0);
    let (kernel, ours) = (Mount::read_only(&image), read_tree(point.path()));
    assert_same(&ours, &read_tree(kernel.path()));

    let fields = |path: &Path| {
        let found = path.symlink_metadata().unwrap();
        let times = (found.accessed().unwrap(), found.ctime(), found.ctime_nsec(), found.created().unwrap());
        (found.ino(), found.nlink(), found.size(), found.blocks(), times)
    };
    for name in ours.keys() {
        assert_eq!(fields(&point.path().join(name)), fields(&kernel.join(name)), "{name:?}");
    }
    let listed = |top: &Path| -> Vec<_> {
        fs::read_dir(top).unwrap().map(Result::unwrap).map(|entry| (entry.file_name(), entry.ino())).collect()
    };
    assert_eq!(listed(point.path()), listed(kernel.path()));
    assert!(point.line_in_table().unwrap().contains("ro,nosuid,nodev"));
    assert_eq!(fs::write(point.path().join("again"), "").unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    assert_eq!(point.path().join("absent").metadata().unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn damage_is_eio_for_that_file_alone() {
    let Some(point) = MountPoint::new().filter(|_| can_make_images()) else { return };
    let image = made_by("", "echo a > bad-inode; echo b > bad-extent; echo c > sound");
    xfs_db_write(&image, &["path /bad-extent", "write -d u3.bmx[0].startblock 99999999"]);
    xfs_db_write(&image, &["path /bad-inode", "write -d core.magic 0"]);
    xfslens!("mount", image.path(), point.path()).exits(0);
    assert_eq!(fs::read_dir(point.path()).unwrap().map(Result::unwrap).count(), 3);
    assert_eq!(point.path().join("bad-inode").metadata().unwrap_err().raw_os_error(), EIO);
    assert_eq!(fs::read(point.path().join("bad-extent")).unwrap_err().raw_os_error(), EIO);
    assert_eq!(fs::read(point.path().join("sound")).unwrap(), b"c\n");
}

#[test]
fn other_users_get_in_only_when_allowed_and_as_far_as_acls_let_them() {
    let Some(point) = MountPoint::new().filter(|_| can_make_images() && requires(&[Need::Tool("setpriv")]))
    else {
        return;
    };
    let image =
        made_by("", "touch public private granted; chmod 600 private granted; setfacl -m u:65534:r granted");
    let readable = |point: &MountPoint| {
        ["public", "private", "granted"].map(|name| {
            let mut cat = tool("setpriv");
            cat.args(["--reuid=65534", "--regid=65534", "--clear-groups", "cat", name])
                .current_dir(point.path());
            cat.output().unwrap().status.success()
        })
    };
    xfslens!("mount", image.path(), point.path()).exits(0);
    assert_eq!(readable(&point), [false; 3]);
    let point = MountPoint::new().unwrap();
    xfslens!("mount", image.path(), point.path(), "--allow-other").exits(0);
    assert_eq!(readable(&point), [true, false, true]);
}

#[test]
fn a_signal_unmounts_it_even_while_it_is_in_use() {
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let Some(point) = MountPoint::new() else { return };
        let mut command = tool(BINARY);
        let mut server = command
            .args(["mount", "--foreground"])
            .arg(image("demo").path())
            .arg(point.path())
            .spawn()
            .unwrap();
        while point.line_in_table().is_none() {
            assert!(server.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(10));
        }
        let _in_use = fs::File::open(point.path().join("backups/monday.img")).unwrap();
        kill_process(Pid::from_child(&server), signal).unwrap();
        assert!(server.wait().unwrap().success());
        assert_eq!(point.line_in_table(), None);
    }
}

#[test]
fn a_failure_to_mount_reaches_the_caller() {
    let folder = temp_dir();
    xfslens!("mount", BINARY, folder.path()).fails_with(&["XFS"]);
    xfslens!("mount", image("demo").path(), folder.path().join("absent")).fails_with(&["absent"]);
}
