//! The same random operations through the kernel and through us.
//!
//! A sequence starts from what the one before it left, so we edit the kernel's trees and it edits ours.
//! `XFSLENS_TEST_SEQUENCES` sets how many run on each kind of filesystem.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, ErrorKind::StorageFull};

use rustix::fs::{FallocateFlags, XattrFlags, fallocate, fsetxattr, fstatvfs};
use xfs_core::{ErrorKind, Fork, IfExists, Monitor};
use xfs_testkit::{Mount, Rng, Scratch, mkfs, requires, rng};

use crate::script::{Author, Operation};
use crate::support::{KERNEL, assert_repair_finds_nothing, ino, open, try_edit};

const NAMES: [&str; 5] = ["a", "b", "one/c", "one/d", "two/e"];

#[derive(Clone, Copy)]
struct Kind {
    block: u64,
    /// The blocks of a typical file.
    span: u64,
    options: &'static str,
    nearly_full: bool,
}

const fn kind(block: u64, span: u64, options: &'static str, nearly_full: bool) -> Kind {
    Kind { block, span, options, nearly_full }
}

const KINDS: [Kind; 10] = [
    kind(1024, 3000, "-m rmapbt=1", false),
    kind(1024, 3000, "-m rmapbt=0,bigtime=0", false),
    kind(1024, 1200, "-m rmapbt=1 -i nrext64=1", true),
    kind(2048, 1500, "-m rmapbt=1 -i size=1024,nrext64=1", false),
    kind(4096, 1400, "-m rmapbt=1", false),
    kind(4096, 600, "-m rmapbt=0", true),
    kind(4096, 600, "-m rmapbt=1 -s size=4096", true),
    kind(1024, 1200, "-m rmapbt=0,reflink=0,finobt=0,inobtcount=0", true),
    kind(16384, 200, "-m rmapbt=0", false),
    kind(65536, 80, "-m rmapbt=1", false),
];

/// How often each thing has happened.
type Tally = BTreeMap<String, u64>;

fn note(tally: &mut Tally, event: impl Into<String>) {
    *tally.entry(event.into()).or_default() += 1;
}

#[test]
fn agrees_with_the_kernel() {
    if !requires(KERNEL) {
        return;
    }
    let asked = std::env::var("XFSLENS_TEST_SEQUENCES").ok().map(|count| count.parse().unwrap());
    let mut tally = Tally::new();
    for (index, kind) in KINDS.into_iter().enumerate() {
        // Kernels before 6.12 mount no blocks that are larger than a page.
        if kind.block > 4096 && asked.is_none() {
            continue;
        }
        let rng = &mut rng(&format!("differential {index}"));
        let mut image = kind.first_image(rng);
        for sequence in 0..asked.unwrap_or(if index == 0 { 4 } else { 2 }) {
            println!("kind {index}, sequence {sequence}");
            let finale = if index == 0 { kind.finale(sequence) } else { Vec::new() };
            image = kind.run_sequence(&image, finale, rng, &mut tally);
        }
    }
    println!("{tally:#?}");
    let trees = ["extent", "free-space", "rmap", "refcount"];
    for event in
        trees.iter().flat_map(|tree| ["grew", "shrank"].map(|change| format!("{tree} tree {change}")))
    {
        assert!(tally.contains_key(&event), "no {event} by a level");
    }
    assert!(tally.contains_key("refused by both"));
    assert!(
        asked.is_none_or(|count| count < 20)
            || tally.contains_key("sequences cut short by a full filesystem")
    );
}

fn open_files(mount: &Mount) -> Vec<File> {
    let open =
        |name| File::options().read(true).write(true).create(true).truncate(false).open(mount.join(name));
    NAMES.map(|name| open(name).unwrap()).into()
}

fn sizes(files: &[File]) -> Vec<u64> {
    files.iter().map(|file| file.metadata().unwrap().len()).collect()
}

#[track_caller]
fn assert_same_files(ours: &Mount, theirs: &Mount) {
    for name in NAMES {
        let (ours, theirs) = (fs::read(ours.join(name)).unwrap(), fs::read(theirs.join(name)).unwrap());
        assert_eq!(ours.len(), theirs.len(), "size of {name}");
        assert!(ours == theirs, "{name} differs at {:?}", ours.iter().zip(&theirs).position(|(a, b)| a != b));
    }
}

impl Kind {
    fn author(self, rng: &mut Rng) -> Author<'_> {
        let longest_write = if self.nearly_full { self.span / 6 } else { self.span };
        Author { rng, block: self.block, span: self.span, longest_write }
    }

    fn first_image(self, rng: &mut Rng) -> Scratch {
        let len = if self.block > 4096 { 400 << 20 } else { 120 << 20 };
        let image = mkfs(len, &format!("-b size={} -d agcount=3 {}", self.block, self.options));
        let mount = Mount::read_write(&image);
        ["one", "two"].iter().for_each(|folder| fs::create_dir(mount.join(folder)).unwrap());
        let files = open_files(&mount);
        for (index, file) in files.iter().enumerate() {
            // Attribute forks of several sizes leave the data forks more or less room.
            fsetxattr(file, "user.note", &vec![b'x'; index * 60], XattrFlags::empty()).unwrap();
            let len = rng.u64(self.span * self.block / 2..self.span * self.block);
            Operation::Write { file: index, at: 0, len, seed: rng.u64(..) | 4 }
                .through_kernel(&files)
                .unwrap();
        }
        self.fill(&mount, rng);
        drop((files, mount));
        image
    }

    /// Leaves between no room and a little.
    fn fill(self, mount: &Mount, rng: &mut Rng) {
        if self.nearly_full {
            let filler = File::options().append(true).create(true).open(mount.join("filler")).unwrap();
            filler.set_len(0).unwrap();
            rustix::fs::syncfs(&filler).unwrap();
            let blocks = fstatvfs(&filler).unwrap().f_bavail.saturating_sub(rng.u64(20..self.span / 4));
            let filled = fallocate(&filler, FallocateFlags::empty(), 0, blocks.max(1) * self.block);
            assert!(matches!(filled, Ok(()) | Err(rustix::io::Errno::NOSPC)), "{filled:?}");
        }
    }

    /// The end of a sequence. The first makes every tree grow and the second shrinks them, whatever chance does.
    fn finale(self, sequence: u32) -> Vec<Operation> {
        let (block, len) = (self.block, self.span * self.block);
        let empty = (0..NAMES.len()).map(|file| Operation::Punch { file, at: 0, len: 1 << 40 });
        let write = |file| Operation::Write { file, at: 0, len, seed: 7 };
        let share = Operation::Clone { source: 0, offset: 0, len, file: 1, at: 0 };
        let comb = |file| {
            (0..len).step_by(2 * block as usize).map(move |at| Operation::Punch { file, at, len: block })
        };
        match sequence {
            0 => empty.chain([write(0), write(2), share]).chain(comb(1)).chain(comb(2)).collect(),
            1 => empty.collect(),
            _ => Vec::new(),
        }
    }

    fn run_sequence(
        self,
        image: &Scratch,
        finale: Vec<Operation>,
        rng: &mut Rng,
        tally: &mut Tally,
    ) -> Scratch {
        let (theirs, script) = self.through_kernel(image, finale, rng, tally);
        let fs = open(image);
        let files = NAMES.map(|name| ino(&fs, name));
        let edited = try_edit(&fs, |edit| {
            for &(operation, accepted) in &script {
                match operation.through_edit(edit, &files) {
                    Ok(()) if accepted => note(tally, "operations"),
                    Err(error)
                        if !accepted
                            && matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) =>
                    {
                        note(tally, "refused by both");
                    }
                    outcome => {
                        panic!("{operation:?}: accepted by the kernel: {accepted}; by us: {outcome:?}")
                    }
                }
            }
            Ok(())
        });
        let ours = edited.unwrap();
        assert_repair_finds_nothing(&ours);
        note(tally, "sequences");
        note_changes_of_height(image, &ours, tally);
        if rng.u8(..5) == 0 {
            let rebuilt = ours.sibling("rebuilt");
            assert_eq!(
                open(&ours).rebuild(&rebuilt, IfExists::Fail, &mut Monitor::none()).unwrap().forks,
                []
            );
            fs::rename(rebuilt, ours.path()).unwrap();
            note(tally, "rebuilds");
        }

        let mounts = [Mount::read_write(&ours), Mount::read_write(&theirs)];
        assert_same_files(&mounts[0], &mounts[1]);
        let seed = rng.u64(..);
        if mounts.iter().all(|mount| self.change_further(mount, &mut Rng::with_seed(seed)).is_ok()) {
            assert_same_files(&mounts[0], &mounts[1]);
        }
        self.fill(&mounts[0], rng);
        drop(mounts);
        assert_repair_finds_nothing(&ours);
        ours
    }

    /// A copy of `image` after random operations, and whether the kernel accepted each.
    fn through_kernel(
        self,
        image: &Scratch,
        mut finale: Vec<Operation>,
        rng: &mut Rng,
        tally: &mut Tally,
    ) -> (Scratch, Vec<(Operation, bool)>) {
        let (mut script, mut steps) = (Vec::<(Operation, bool)>::new(), rng.u32(5..40));
        loop {
            let copy = Scratch::copy_of(image);
            let mount = Mount::read_write(&copy);
            let files = open_files(&mount);
            let (mut done, mut full) = (0, false);
            while !full && (done < script.len() || steps > 0) {
                if done == script.len() {
                    script.extend(
                        self.author(rng).next(&sizes(&files)).into_iter().map(|operation| (operation, true)),
                    );
                    steps -= 1;
                    if steps == 0 {
                        script.extend(finale.drain(..).map(|operation| (operation, true)));
                    }
                    continue;
                }
                let (operation, accepted) = &mut script[done];
                match operation.through_kernel(&files) {
                    Ok(()) if matches!(operation, Operation::Dedupe { .. }) => {
                        *accepted = !self.options.contains("reflink=0")
                    }
                    Ok(()) => {}
                    Err(error) if error.kind() == StorageFull => full = true,
                    Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP)) => {
                        *accepted = false
                    }
                    Err(error) => panic!("{operation:?}: {error}"),
                }
                done += usize::from(!full);
            }
            drop((files, mount));
            if !full {
                return (copy, script);
            }
            // The kernel may have done part of that operation, so it starts again and stops before it.
            note(tally, "sequences cut short by a full filesystem");
            script.truncate(done);
            steps = 0;
        }
    }

    /// More than we can do ourselves: it leaves unwritten extents and blocks past the end for the next sequence.
    fn change_further(self, mount: &Mount, rng: &mut Rng) -> io::Result<()> {
        let files = open_files(mount);
        for _ in 0..6 {
            for operation in self.author(rng).next(&sizes(&files)).into_iter().take(100) {
                match operation.through_kernel(&files) {
                    Err(error) if !matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP)) => {
                        assert_eq!(error.kind(), StorageFull, "{operation:?}: {error}");
                        return Err(error);
                    }
                    _ => {}
                }
            }
        }
        let bytes = self.span * self.block;
        for _ in 0..2 {
            let file = &files[rng.usize(..files.len())];
            fallocate(file, FallocateFlags::KEEP_SIZE, rng.u64(..bytes), rng.u64(1..bytes / 8))?;
        }
        files[rng.usize(..files.len())].set_len(rng.u64(bytes / 2..bytes))?;
        fs::write(mount.join("two/passing"), b"a new inode")?;
        fs::remove_file(mount.join("two/passing"))
    }
}

fn note_changes_of_height(before: &Scratch, after: &Scratch, tally: &mut Tally) {
    let heights = |image| {
        let (fs, mut heights) = (open(image), Vec::new());
        heights.extend(
            NAMES.map(|name| ("extent", fs.resolve(name).unwrap().extents(Fork::Data).unwrap().height())),
        );
        for ag in fs.ags() {
            heights.push(("free-space", ag.bno().unwrap().height()));
            heights.extend(ag.rmap().map(|tree| ("rmap", tree.height())));
            heights.extend(ag.refcount().map(|tree| ("refcount", tree.height())));
        }
        heights
    };
    let changed = heights(before).into_iter().zip(heights(after)).filter(|(old, new)| old != new);
    let events: BTreeSet<_> =
        changed.map(|((tree, old), (_, new))| (tree, if new > old { "grew" } else { "shrank" })).collect();
    events.into_iter().for_each(|(tree, change)| note(tally, format!("{tree} tree {change}")));
}
