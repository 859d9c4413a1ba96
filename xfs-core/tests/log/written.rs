//! What `replay` and the edits write from a crash.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use xfs_core::{
    AgBlock, Code, ErrorKind, Feature, FileType, Filesystem, IfExists, LogState, Monitor, OpenOptions,
    ReplayOptions, Result, Verdict, WarningKind,
};
use xfs_testkit::truth::{CRASHES, crash};
use xfs_testkit::{Mount, Need, Scratch, image, mkfs, requires, run, tool, xfs_db_field, xfs_repair_n};

use crate::forge::{Crashed, Style};
use crate::support::{copy_with_log, files, options_for, verdict, warnings};

const REPAIR: &[Need<'_>] = &[Need::Tool("xfs_repair"), Need::Tool("xfs_db")];

fn replay(fs: &Filesystem, output: impl AsRef<Path>, options: &ReplayOptions) -> Result<()> {
    fs.replay(output, IfExists::Replace, options, &mut Monitor::none())
}

fn counters(image: impl AsRef<Path>) -> [u64; 3] {
    ["icount", "ifree", "fdblocks"].map(|field| xfs_db_field(&image, &["sb 0"], field))
}

#[test]
fn the_result_is_clean_and_holds_what_a_mount_shows() {
    for crash in CRASHES.map(crash) {
        let (fs, output) = (options_for(&crash).open(&crash.path).unwrap(), Scratch::blank(0));
        let log = crash.logdev.as_ref().map(|_| output.sibling("log"));
        replay(&fs, &output, &log.iter().fold(ReplayOptions::new(), ReplayOptions::log_output)).unwrap();

        let options =
            log.iter().map(|log| File::open(log).unwrap()).fold(OpenOptions::new(), OpenOptions::logdev);
        let written = options.open(&output).unwrap();
        assert_eq!((written.log_state(), verdict(&written)), (LogState::Clean, Verdict::Clean));
        assert!(files(&written).unwrap() == crash.files);
        if requires(REPAIR) && !written.geometry().features.has(Feature::Exchange) {
            let log: Vec<&str> = log.iter().flat_map(|log| ["-l", log.to_str().unwrap()]).collect();
            xfs_repair_n(&output, &log).unwrap_or_else(|report| panic!("{:?}: {report}", crash.path));
        }
    }
}

#[test]
fn an_external_log_needs_an_output_of_its_own() {
    let (crash, folder) = (crash("crash-external"), Scratch::blank(0));
    let (log, output) = (Scratch::copy_of(crash.logdev.unwrap()), folder.sibling("out"));
    let open = |image: &Path| OpenOptions::new().logdev(File::open(&log).unwrap()).open(image).unwrap();
    let (fs, new) = (open(&crash.path), ReplayOptions::new);
    for options in [new(), new().log_output(&output), new().log_output(log.path())] {
        assert_eq!(replay(&fs, &output, &options).unwrap_err().kind(), ErrorKind::InvalidInput);
        assert!(!output.exists());
    }
    let edit = fs.edit(&output, IfExists::Fail, &mut Monitor::none());
    assert!(edit.unwrap_err().to_string().contains("external log is dirty"));

    // The old log is not replayed over the result.
    replay(&fs, &output, &new().log_output(folder.sibling("log"))).unwrap();
    assert_eq!(warnings(&open(&output)), [WarningKind::DirtyLog]);
}

#[test]
fn unlinked_inodes_and_staged_blocks_are_freed_as_a_mount_frees_them() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_io")]) || !requires(REPAIR) {
        return;
    }
    // Enough inodes for whole chunks to go, and in small blocks for both inode trees to change height.
    for (options, count) in
        [("-m rmapbt=1 -b size=1k", 4500), ("-m rmapbt=0 -i sparse=0", 200), ("-b size=64k", 200)]
    {
        let image = mkfs(300 << 20, options);
        let mount = Mount::read_write(&image);
        let held: Vec<File> = (0..count)
            .filter_map(|index| {
                let path = mount.join(format!("f{index}"));
                let file = File::create(&path).unwrap();
                let is_held = index % 64 == 0 || index < 200 && index != 190;
                is_held.then(|| fs::remove_file(path).map(|()| file).unwrap())
            })
            .collect();
        fs::write(mount.join("source"), [7; 300_000]).unwrap();
        let reflink = format!("reflink {}", mount.join("source").display());
        let commands = [&reflink, "pwrite 0 1", "fsync", "shutdown -f"];
        run(tool("xfs_io")
            .args(["-x", "-T"])
            .args(commands.iter().flat_map(|c| ["-c", c]))
            .arg(mount.path()));
        drop((held, mount));

        let (fs, output) = (Filesystem::open(&image).unwrap(), Scratch::blank(0));
        let findings = fs.check(&mut Monitor::none()).unwrap().findings().to_vec();
        let left = [Code::UnlinkedInode, Code::StagedCow, Code::StaleCounter];
        assert!(
            fs.replayed() && !findings.iter().any(|finding| left.contains(&finding.code)),
            "{findings:?}"
        );
        replay(&fs, &output, &ReplayOptions::new()).unwrap();
        xfs_repair_n(&output, &[]).unwrap();
        drop(Mount::read_write(&image));
        let (ours, theirs) = (counters(&output), counters(&image));
        // Bulk-loaded trees can be smaller.
        assert!(
            ours[..2] == theirs[..2] && (theirs[2]..theirs[2] + 4).contains(&ours[2]),
            "{ours:?}, {theirs:?}"
        );
    }
}

#[test]
fn the_kernel_goes_on_from_the_new_head_of_the_log() {
    if !requires(&[Need::Mount, Need::Tool("xfs_io")]) || !requires(REPAIR) {
        return;
    }
    let crash = crash("crash-normap");
    let crashed = Crashed::new(Arc::new(File::open(&crash.path).unwrap()));
    let used = crashed.forge(&crashed.transactions, Style::default()).written.len() as u64 / 512;
    // The unmount record starts the ring, wraps, ends the ring, and is followed by sectors that wrap.
    let wrapping = [0, 1, 2, 100].map(|before_end| {
        let style = Style { start: crashed.sectors() - used - before_end, ..Style::default() };
        copy_with_log(&crash.path, &crashed, &crashed.forge(&crashed.transactions, style))
    });
    for input in wrapping.iter().map(Scratch::path).chain([crash.path.as_path()]) {
        let output = Scratch::blank(0);
        replay(&Filesystem::open(input).unwrap(), &output, &ReplayOptions::new()).unwrap();
        xfs_repair_n(&output, &[]).unwrap();
        let mount = Mount::read_write(&output);
        run(tool("xfs_io")
            .args(["-xf", "-c", "pwrite 0 9", "-c", "fsync", "-c", "shutdown"])
            .arg(mount.join("new")));
        drop(mount);
        let mount = Mount::read_write(&output);
        assert_eq!(mount.join("new").metadata().unwrap().len(), 9);
        drop(mount);
        xfs_repair_n(&output, &[]).unwrap();
    }
}

#[test]
fn edits_and_a_rebuild_start_from_the_replayed_state() {
    let (crash, output) = (crash("crash-normap"), Scratch::blank(0));
    let fs = Filesystem::open(&crash.path).unwrap();
    let is_plain = |path: &&String| fs.resolve(path).unwrap().file_type() == FileType::File;
    let path = crash.files.keys().filter(is_plain).find(|path| crash.files[*path].nlink == 1).unwrap();
    let mut edit = fs.edit(output.path(), IfExists::Replace, &mut Monitor::none()).unwrap();
    edit.write(fs.resolve(path).unwrap().ino(), 1 << 20, b"x").unwrap();
    edit.commit(&mut Monitor::none()).unwrap();
    let edited = files(&Filesystem::open(&output).unwrap()).unwrap();
    assert_eq!(edited[path].size, (1 << 20) + 1);
    assert!(edited.iter().filter(|file| file.0 != path).eq(crash.files.iter().filter(|file| file.0 != path)));

    fs.rebuild(output.path(), IfExists::Replace, &mut Monitor::none()).unwrap();
    assert!(files(&Filesystem::open(&output).unwrap()).unwrap() == crash.files);
    if requires(REPAIR) {
        xfs_repair_n(&output, &[]).unwrap();
    }
}

#[test]
fn damage_in_the_way_of_cleaning_up_leaves_the_replay_standing() {
    if !requires(REPAIR) {
        return;
    }
    let (sound, output) = (image("crashed"), Scratch::blank(0));
    let listing = |fs: &Filesystem| {
        let entries = fs.root().unwrap().walk(usize::MAX).unwrap().map(Result::unwrap);
        entries.map(|entry| (entry.path, entry.inode.size())).collect::<Vec<_>>()
    };
    let (copy, expected) = (sound.scratch(), listing(&Filesystem::open(sound.path()).unwrap()));
    let fs = OpenOptions::new().no_replay(true).open(&copy).unwrap();
    let on_disk = fs.check(&mut Monitor::none()).unwrap();
    let unlinked = on_disk.findings().iter().find(|finding| finding.code == Code::UnlinkedInode).unwrap();
    let (ag, inode) = fs.geometry().split_ino(unlinked.place.ino.unwrap()).unwrap();
    let inode_size = u64::from(fs.geometry().inode_size);
    copy.flip(fs.geometry().byte_of(ag, AgBlock(0)) + (u64::from(inode.0) + 1) * inode_size - 1);

    let fs = Filesystem::open(&copy).unwrap();
    assert_eq!(
        (fs.replayed(), warnings(&fs), verdict(&fs)),
        (true, vec![WarningKind::Replay], Verdict::Damaged)
    );
    assert!(listing(&fs) == expected);
    assert_eq!(replay(&fs, &output, &ReplayOptions::new()).unwrap_err().kind(), ErrorKind::Damaged);
    replay(&fs, &output, &ReplayOptions::new().allow_damage(true)).unwrap();
    run(tool("xfs_repair").arg("-f").arg(output.path()));
    assert_eq!(verdict(&Filesystem::open(&output).unwrap()), Verdict::Clean);
}
