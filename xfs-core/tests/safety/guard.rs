//! An output never replaces what an input lies on and never shows it to more people, however it was opened.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xfs_core::{Device, ErrorKind, Filesystem, IfExists, Layer, OpenOptions, WarningKind, open_image};
use xfs_testkit::{LoopDevice, Mount, Need, Scratch, image, mkfs, requires, run, sfdisk, temp_dir, tool};

/// The first of its members, as a mirror would give it.
struct Mirror(Vec<Arc<dyn Device>>);

impl Device for Mirror {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0[0].read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0[0].size()
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for Mirror {
    fn name(&self) -> &str {
        "mirror"
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.0
    }
}

/// Two layers over the files at `paths`.
fn stack(paths: &[&Path]) -> Filesystem {
    let lower = Mirror(paths.iter().map(|path| open_image(path).unwrap()).collect());
    OpenOptions::new().open_device(Mirror(vec![Arc::new(lower)])).unwrap()
}

/// A caller's reader of the demo image at `start` of a file, which it opens for each read.
struct Opaque {
    path: PathBuf,
    start: u64,
}

impl Device for Opaque {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        File::open(&self.path)?.read_exact_at(buffer, self.start + offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(64 << 20)
    }
}

fn opaque(path: &Path, start: u64) -> Filesystem {
    OpenOptions::new().open_device(Opaque { path: path.into(), start }).unwrap()
}

fn is_guarded(fs: &Filesystem, path: impl AsRef<Path>) -> bool {
    let refusal = fs.create_output(path, IfExists::Replace).err();
    refusal.inspect(|error| assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}")).is_some()
}

/// A copy that, unlike a [`Scratch`], this process does not hold open.
fn closed_copy(source: &Scratch, name: &str) -> PathBuf {
    run(tool("cp").arg("--sparse=always").arg(source.path()).arg(source.sibling(name)));
    source.sibling(name)
}

#[test]
fn every_member_of_every_layer_is_guarded() {
    let [first, second, other] = [(); 3].map(|()| image("demo").scratch());
    let fs = stack(&[first.path(), second.path()]);
    assert_eq!([&first, &second, &other].map(|file| is_guarded(&fs, file)), [true, true, false]);
}

#[test]
fn the_file_behind_an_opaque_device_is_found() {
    let scratch = image("demo").scratch();
    let input = closed_copy(&scratch, "input");
    scratch.flip(20 << 20);
    let earlier_output = closed_copy(&scratch, "earlier");
    for fs in [opaque(&input, 0), OpenOptions::new().open_bytes(fs::read(&input).unwrap()).unwrap()] {
        assert_eq!([&input, &earlier_output].map(|path| is_guarded(&fs, path)), [true, false]);
    }

    // Nothing in this file tells where the filesystem starts, but it is open.
    let container = Scratch::blank(0);
    container.embed(12345, &input);
    assert!(is_guarded(&opaque(container.path(), 12345), &container));

    if requires(&[Need::Tool("sfdisk")]) {
        let disk = Scratch::blank(80 << 20);
        let start = 512 * sfdisk(&disk, &["label: gpt", "size=2MiB", "size=64MiB"])[1];
        disk.embed(start, &input);
        let disk = closed_copy(&disk, "closed");
        assert!(is_guarded(&opaque(&disk, start), &disk));
    }
}

#[test]
fn loop_devices_and_a_host_filesystem_are_seen_through() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs")]) {
        return;
    }
    let host = mkfs(96 << 20, "");
    let mount = Mount::read_write(&host);
    run(tool("cp").arg("--sparse=always").arg(image("demo").path()).arg(mount.join("inner")));
    let lower = LoopDevice::attach(mount.join("inner"), &["--read-only"]);
    let upper = LoopDevice::attach(lower.path(), &["--read-only"]);
    let fs = stack(&[upper.path()]);
    assert!(is_guarded(&fs, mount.join("inner")) && is_guarded(&fs, &host));
    assert!(!is_guarded(&fs, mount.join("beside")));
}

#[test]
fn an_image_that_is_mounted_for_writing_is_not_replaced() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs")]) {
        return;
    }
    let (fs, other) = (Filesystem::open(image("demo").path()).unwrap(), mkfs(96 << 20, ""));
    let device = LoopDevice::attach(&other, &[]);
    let error = fs.create_output(&other, IfExists::Replace).map(drop).unwrap_err();
    assert!(error.to_string().contains(device.path().file_name().unwrap().to_str().unwrap()), "{error}");

    let only_read = mkfs(96 << 20, "");
    let _device = LoopDevice::attach(&only_read, &["--read-only"]);
    assert!(fs.create_output(&only_read, IfExists::Replace).is_ok());
}

#[test]
fn an_output_stays_in_the_directory_where_it_was_begun() {
    let (input, elsewhere) = (image("demo").scratch(), temp_dir());
    let (fs, link) = (Filesystem::open(&input).unwrap(), elsewhere.path().join("link"));
    symlink(elsewhere.path(), &link).unwrap();
    let output = fs.create_output(link.join("scratch.img"), IfExists::Replace).unwrap();
    // The same as a change of the working directory does to a relative path.
    fs::remove_file(&link).unwrap();
    symlink(input.sibling(""), &link).unwrap();
    output.finish().unwrap();
    assert_eq!(fs::metadata(&input).unwrap().len(), 64 << 20);
    assert_eq!(fs::metadata(elsewhere.path().join("scratch.img")).unwrap().len(), 0);

    let output = fs.create_output(input.sibling("moved"), IfExists::Replace).unwrap();
    fs::rename(&input, input.sibling("moved")).unwrap();
    assert_eq!(output.finish().unwrap_err().kind(), ErrorKind::InvalidInput);
}

fn set_mode(path: impl AsRef<Path>, mode: u32) {
    fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
}

/// The kernel's own verdict, for a user who owns neither file.
fn can_read(path: &Path, group: u32) -> bool {
    let ids = ["--reuid=2000".into(), format!("--regid={group}"), "--clear-groups".into()];
    tool("setpriv").args(ids).args(["head", "-c0"]).arg(path).output().unwrap().status.success()
}

#[test]
fn whoever_cannot_read_an_input_cannot_read_the_output() {
    if !requires(&[Need::Root, Need::Tool("setpriv"), Need::Tool("setfacl")]) {
        return;
    }
    // The build directory may be closed to other users.
    let top = xfs_testkit::TempDir::new().unwrap();
    set_mode(top.path(), 0o755);
    let acl = |option: &str, entry: &str, path: &Path| run(tool("setfacl").args([option, entry]).arg(path));
    type Change<'a> = &'a dyn Fn(&Path, &Path);
    let cases: [(&str, Change<'_>, [bool; 2]); 8] = [
        ("public", &|_, _| (), [true, true]),
        ("private", &|input, _| set_mode(input, 0o600), [false, false]),
        ("same group", &|input, _| set_mode(input, 0o640), [true, false]),
        ("all but the group", &|input, _| set_mode(input, 0o604), [false, false]),
        (
            "other group",
            &|input, _| (set_mode(input, 0o640), chown(input, None, Some(6)).unwrap()).0,
            [false; 2],
        ),
        ("closed directory", &|input, _| set_mode(input.parent().unwrap(), 0o700), [false, false]),
        ("one user barred", &|input, _| drop(acl("-m", "u:2000:-", input)), [false, false]),
        ("default ACL", &|input, to| (set_mode(input, 0o640), acl("-dm", "u:2000:r", to)).0, [false, false]),
    ];
    for (name, change, readers) in cases {
        let [from, to] = ["from", "to"].map(|folder| top.path().join(name).join(folder));
        for folder in [&top.path().join(name), &from, &to] {
            fs::create_dir(folder).unwrap();
            set_mode(folder, 0o755);
        }
        // The second member of the stack counts as much as the first.
        let [first, input, out] = [to.join("first"), from.join("input"), to.join("out")];
        run(tool("cp").arg("--sparse=always").arg(image("demo").path()).arg(&first));
        fs::write(&input, "secret").unwrap();
        [&first, &input].into_iter().for_each(|path| set_mode(path, 0o644));
        change(&input, &to);
        stack(&[&first, &input]).create_output(&out, IfExists::Fail).unwrap().finish().unwrap();
        assert_eq!([0, 100].map(|group| can_read(&out, group)), readers, "{name}");
        assert!(
            [0, 100].into_iter().all(|group| can_read(&input, group) || !can_read(&out, group)),
            "{name}"
        );
    }
    let out = top.path().join("out");
    opaque(image("demo").path(), 0).create_output(&out, IfExists::Fail).unwrap().finish().unwrap();
    assert_eq!(out.metadata().unwrap().mode() & 0o777, 0o600);
}

#[test]
fn a_mount_is_noticed_however_the_image_was_opened() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let (file, twin) = (image("demo").scratch(), image("demo").scratch());
    let device = LoopDevice::attach(&file, &[]);
    let mount = Mount::read_write(device.path());
    fs::write(mount.join("new"), [1; 9000]).unwrap();
    run(tool("sync").arg("-f").arg(mount.path()));
    let is_warned = |fs: Filesystem| fs.warnings().iter().any(|it| it.kind() == WarningKind::Mounted);
    let warned =
        |open: fn(&Path) -> Filesystem| [device.path(), file.path(), twin.path()].map(open).map(is_warned);
    assert_eq!(warned(|path| stack(&[path])), [true, true, false]);
    assert_eq!(warned(|path| opaque(path, 0)), [true, true, false]);
}
