//! No false alarms.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use xfs_core::{Code, ErrorKind, Monitor, OpenOptions, Verdict};
use xfs_testkit::{Mount, Need, image, images, metadumps, mkfs, requires, rng, run, tool};

use crate::support::{check, check_with, codes, messages, options_for};

#[track_caller]
fn assert_silent(path: impl AsRef<Path>, what: &str) {
    let report = check(path);
    assert!(report.findings().is_empty(), "{what}:{}", messages(&report));
    assert_eq!(report.verdict(), Verdict::Clean);
}

#[test]
fn cleanly_unmounted_images_have_no_findings() {
    let all = images().chain(metadumps()).chain(["quota", "directories"].map(image));
    for image in all.filter(|image| image.truth().info.log == "clean") {
        let report = check_with(options_for(image), image.path()).unwrap();
        assert!(report.findings().is_empty(), "{image}:{}", messages(&report));
    }
}

#[test]
fn what_a_crash_leaves_is_no_damage() {
    let report = check_with(OpenOptions::new().no_replay(true), image("crashed").path()).unwrap();
    assert_eq!(codes(&report), ["dirty-log", "stale-counter", "staged-cow", "unlinked-inode"]);
    assert_eq!((report.verdict(), report.has_damage()), (Verdict::Provisional, false));
}

#[test]
fn what_is_skipped_is_said() {
    for (name, words) in [("external-log", "logdev"), ("rtgroups-empty", "rtdev")] {
        let report = check(image(name).path());
        let [finding] = report.findings() else { panic!("{name}:{}", messages(&report)) };
        assert!(finding.code == Code::NotChecked && finding.message.contains(words), "{finding}");
        assert_eq!(report.verdict(), Verdict::Clean);
    }
}

#[test]
fn new_filesystems_of_every_shape() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    for options in [
        "-m rmapbt=1 -d agcount=1",
        "-m rmapbt=1 -d agcount=5 -i nrext64=1,maxpct=0",
        "-m finobt=0,reflink=0,bigtime=0 -i sparse=0",
        "-b size=1024 -n size=65536",
        "-b size=2048 -i size=1024 -s size=2048",
        "-b size=16384 -i size=2048,sparse=0",
        "-b size=65536 -s size=32768 -d agcount=2",
        "-d su=32k,sw=3 -l su=32k",
        "-d extszinherit=16,cowextsize=32,projinherit=7,daxinherit=1",
        "-m crc=0 -i align=0",
        "-m crc=0 -b size=512 -l version=1 -i attr=1,projid32bit=0",
        "-m crc=0 -b size=65536 -i size=256 -d agcount=2",
        "-m crc=0 -s size=4096 -i size=2048 -l lazy-count=0 -n ftype=0,version=ci",
    ] {
        assert_silent(mkfs(400 << 20, options), options);
    }
}

#[test]
fn obfuscated_metadumps() {
    if !requires(&[Need::Tool("xfs_metadump")]) {
        return;
    }
    for name in ["rmap-1k", "quota", "v4-512", "ordinary"] {
        let folder = xfs_testkit::temp_dir();
        let dump = folder.path().join("dump");
        run(tool("xfs_metadump").arg("-f").arg(image(name).path()).arg(&dump));
        assert_silent(&dump, name);
    }
}

/// Random writes, clones, holes, links, renames and deletions, with a check after each unmount.
#[test]
fn whatever_the_kernel_makes_of_random_work() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_io"), Need::Tool("xfs_growfs")]) {
        return;
    }
    let (image, mut rng) =
        (mkfs(200 << 20, "-m rmapbt=1 -b size=1024 -d size=70m,agcount=2"), rng("random work"));
    for round in 0..3 {
        let mount = Mount::read_write(&image);
        (0..3).for_each(|dir| fs::create_dir_all(mount.join(format!("{dir}"))).unwrap());
        for _ in 0..4000 {
            let [a, b] = [(); 2].map(|()| mount.join(format!("{}/{:060}", rng.u8(..3), rng.u16(..600))));
            // Many of these fail, on a name that is missing or taken.
            let _ = match rng.u8(..8) {
                0 => fs::rename(a, b),
                1 => fs::hard_link(a, b),
                2 | 3 => fs::remove_file(a),
                4 => fs::copy(a, b).map(drop),
                _ => fs::File::options()
                    .create(true)
                    .truncate(false)
                    .write(true)
                    .open(a)
                    .and_then(|file| file.write_all_at(&[1; 3000], rng.u64(..40_000))),
            };
        }
        let big = mount.join("big").into_os_string().into_string().unwrap();
        let mut io = tool("xfs_io");
        io.args(["-f", "-c", "pwrite -q 0 4m"]);
        for _ in 0..1500 {
            let (from, to, len) = (rng.u32(..2000), rng.u32(2050..4000), rng.u32(1..5));
            io.arg("-c").arg(match rng.u8(..5) {
                0 => format!("fpunch {to}k {len}k"),
                1 => format!("falloc {to}k {len}k"),
                2 => format!("pwrite -q {from}k {len}k"),
                _ => format!("reflink -q {big} {from}k {to}k {len}k"),
            });
        }
        run(io.arg(&big));
        run(tool("xfs_growfs").args(["-D", &format!("{}", (round + 3) * 30_000)]).arg(mount.path()));
        drop(mount);
        assert_silent(&image, &format!("round {round}"));
    }
}

#[test]
fn a_check_can_be_cancelled_in_every_stage() {
    let fs = OpenOptions::new().open(image("demo").path()).unwrap();
    let mut stages = Vec::new();
    let watch = |progress: xfs_core::Progress| {
        stages.push(progress.stage);
        std::ops::ControlFlow::Continue(())
    };
    assert_eq!(fs.check(&mut Monitor::new(watch)).unwrap().verdict(), Verdict::Clean);
    stages.dedup();
    assert!(stages.len() >= 4, "{stages:?}");
    for stage in stages {
        let stop = |progress: xfs_core::Progress| match progress.stage == stage {
            true => std::ops::ControlFlow::Break(()),
            false => std::ops::ControlFlow::Continue(()),
        };
        assert_eq!(fs.check(&mut Monitor::new(stop)).unwrap_err().kind(), ErrorKind::Cancelled);
    }
}
