//! Intents that a log leaves open, forged so that each kind is met, and finished by the kernel and by us.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use xfs_core::{
    AgNumber, BlockAddr, Filesystem, Fork, IfExists, Monitor, OpenOptions, ReplayOptions, Verdict,
    WarningKind,
};
use xfs_testkit::{Mount, Need, Scratch, crc_offset, image, mkfs, requires, run, tool, xfs_repair_n};

use crate::forge::{Crashed, Item, Style};
use crate::support::{copy_with_log, files, verdict, warnings};

const KERNEL: &[Need<'_>] =
    &[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_io"), Need::Tool("xfs_repair")];
const BLOCK: u64 = 1024;
const AG_BYTES: u64 = 32 << 20;
const EFI: u16 = 0x1236;
const RUI: u16 = 0x1240;
const CUI: u16 = 0x1242;
const BUI: u16 = 0x1244;
const ATTRI: u16 = 0x1246;
const XMI: u16 = 0x1248;

/// Lays numbers out as a little-endian kernel does.
macro_rules! fields {
    ($($field:expr),*) => { [$(&$field.to_le_bytes()[..]),*].concat() };
}

/// An item whose format region has `word` after the number of regions, then `id` and `rest`.
fn item(kind: u16, word: u32, id: u64, rest: &[u8], regions: &[&[u8]]) -> Item {
    let format = [&fields![kind, 1 + regions.len() as u16, word, id][..], rest].concat();
    // Each region starts on a word.
    let padded = |region: &&[u8]| [region, &[0; 3][..region.len().wrapping_neg() % 4]].concat();
    [format].into_iter().chain(regions.iter().map(padded)).collect()
}

fn attri(ino: u64, generation: u32, operation: u32, filter: u32, names: &[&[u8]], values: &[&[u8]]) -> Item {
    let len = |list: &[&[u8]], index: usize| list.get(index).map_or(0, |bytes| bytes.len() as u32);
    let rest = fields![ino, operation, len(names, 0) | len(names, 1) << 16, len(values, 0), filter];
    item(ATTRI, generation, ino, &rest, &[names, values].concat())
}

fn xfs_io(path: &Path, commands: &[&str]) {
    run(tool("xfs_io")
        .args(["-x", "-f"])
        .args(commands.iter().flat_map(|command| ["-c", command]))
        .arg(path));
}

/// A filesystem that was shut down after `prepare`, and the same as it reads then.
fn crashed(image: Scratch, prepare: impl FnOnce(&Mount)) -> (Scratch, Filesystem) {
    let mount = Mount::read_write(&image);
    prepare(&mount);
    drop(mount);
    let mount = Mount::read_write(&image);
    xfs_io(&mount.join("last"), &["fsync", "shutdown -f"]);
    drop(mount);
    let fs = Filesystem::open(&image).unwrap();
    (image, fs)
}

fn new_filesystem(options: &str) -> Scratch {
    mkfs(2 * AG_BYTES, &format!("-b size={BLOCK} -d agcount=2 {options}"))
}

/// A file with a different byte in every `step`th of `blocks` blocks.
fn striped(path: &Path, blocks: u64, step: usize, seed: u8) {
    let file = File::create(path).unwrap();
    for block in (0..blocks).step_by(step) {
        file.write_all_at(&[seed.wrapping_add(block as u8); BLOCK as usize], block * BLOCK).unwrap();
    }
}

fn ino(fs: &Filesystem, path: &str) -> u64 {
    fs.resolve(path).unwrap().ino().0
}

fn generation(fs: &Filesystem, path: &str) -> u32 {
    fs.resolve(path).unwrap().metadata().generation
}

/// The fsblock at `offset` of a file.
fn block(fs: &Filesystem, path: &str, offset: u64) -> u64 {
    let extents: Vec<_> = fs.resolve(path).unwrap().extents(Fork::Data).unwrap().scan().collect();
    let extent = extents.into_iter().map(Result::unwrap).find(|extent| extent.end().0 > offset).unwrap();
    let BlockAddr::Data(ag, start) = extent.start else { panic!("{path} is a realtime file") };
    fs.geometry().fsblock(ag, start).0 + offset - extent.offset.0
}

/// A copy of `image` whose log ends with a transaction of `items`.
fn ending_with(image: &Scratch, items: Vec<Item>) -> Scratch {
    let crashed = Crashed::new(Arc::new(File::open(image).unwrap()));
    let forged = crashed.forge(&[&crashed.transactions[..], &[items]].concat(), Style::default());
    copy_with_log(image, &crashed, &forged)
}

/// We read what the kernel leaves, which differs from `before` if it `shows`. Returns what `replay` writes.
#[track_caller]
fn assert_as_kernel((image, before): &(Scratch, Filesystem), items: Vec<Item>, shows: bool) -> Scratch {
    let (forged, output) = (ending_with(image, items), Scratch::blank(0));
    let ours = Filesystem::open(&forged).unwrap();
    assert!(ours.replayed() && ours.warnings().is_empty(), "{:?}", ours.warnings());
    let recovered = Scratch::copy_of(&forged);
    drop(Mount::read_write(&recovered));
    let expected = files(&Filesystem::open(&recovered).unwrap()).unwrap();
    assert_eq!(files(&ours).unwrap(), expected);
    assert_eq!(files(before).unwrap() != expected, shows);

    ours.replay(output.path(), IfExists::Replace, &ReplayOptions::new(), &mut Monitor::none()).unwrap();
    // The kernel's verifiers see every block of the forks as it lists and then frees them.
    let used = Scratch::copy_of(&output);
    let mount = Mount::read_write(&used);
    for path in expected.keys().filter(|path| !path.contains('/')).map(|path| mount.join(path)) {
        run(tool("getfattr").args(["-h", "-d", "-m", "-", "-e", "hex"]).arg(&path));
        fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path)).unwrap();
    }
    drop(mount);
    assert_eq!(verdict(&Filesystem::open(&used).unwrap()), Verdict::Clean);
    output
}

/// Replaces blocks 2 and 3 of /b with blocks 5 and 6 of /a.
fn remap(fs: &Filesystem) -> Vec<Item> {
    let (file, old, new) = (ino(fs, "/b"), block(fs, "/b", 2), block(fs, "/a", 5));
    vec![
        item(BUI, 1, 1, &fields![file, old, 2_u64, 2_u32, 2_u32], &[]),
        item(CUI, 2, 2, &fields![old, 2_u32, 2_u32, new, 2_u32, 1_u32], &[]),
        item(BUI, 1, 3, &fields![file, new, 2_u64, 2_u32, 1_u32], &[]),
    ]
}

fn two_reflinked_files(options: &str) -> (Scratch, Filesystem) {
    crashed(new_filesystem(options), |mount| {
        striped(&mount.join("a"), 10, 1, 0);
        striped(&mount.join("b"), 10, 1, 100);
        xfs_io(&mount.join("b"), &[&format!("reflink {} 0 20k 1k", mount.join("a").display())]);
    })
}

#[test]
fn a_reflink_that_was_cut_off_is_finished() {
    for options in ["-m rmapbt=1", "-m rmapbt=0"].into_iter().filter(|_| requires(KERNEL)) {
        let crash = two_reflinked_files(options);
        xfs_repair_n(assert_as_kernel(&crash, remap(&crash.1), true), &[]).unwrap();

        let done = |intent: &Item| item(u16::from(intent[0][0]) + 0x1201, 0, intent[0][8].into(), &[], &[]);
        let with_done_items = remap(&crash.1).into_iter().flat_map(|intent| [intent.clone(), done(&intent)]);
        assert_as_kernel(&crash, with_done_items.collect(), false);
    }
}

#[test]
fn extents_are_freed_in_the_layouts_of_32_and_64_bit_kernels() {
    if !requires(KERNEL) {
        return;
    }
    let crash = two_reflinked_files("-m rmapbt=0");
    let (file, first) = (ino(&crash.1, "/b"), block(&crash.1, "/b", 4));
    for padding in [&[][..], &[0; 4]] {
        let extents = [first, first + 1].map(|start| [&fields![start, 1_u32][..], padding].concat()).concat();
        let unmap = item(BUI, 1, 1, &fields![file, first, 4_u64, 2_u32, 2_u32], &[]);
        xfs_repair_n(assert_as_kernel(&crash, vec![unmap, item(EFI, 2, 2, &extents, &[])], true), &[])
            .unwrap();
    }
}

#[test]
fn an_intent_that_cannot_be_done_stops_the_whole_replay() {
    if !requires(KERNEL) {
        return;
    }
    let (image, fs) = two_reflinked_files("-m rmapbt=1");
    let free = fs.ag(AgNumber(1)).unwrap().bno().unwrap().scan().last().unwrap().unwrap();
    let (free, file) = (fs.geometry().fsblock(AgNumber(1), free.start).0, ino(&fs, "/b"));
    let efi = |start: u64| item(EFI, 1, 0x77, &fields![start, 1_u64], &[]);
    let cases = [
        (efi(free), "EFI 0x77"),
        (efi(1 << 40), "inside an AG"),
        (efi(block(&fs, "/a", 0)), "mappings of a freed block"),
        (item(EFI, 3, 9, &[0; 16], &[]), "bytes of extents"),
        (item(CUI, 1, 9, &fields![block(&fs, "/a", 3), 1_u32, 4_u32], &[]), "staged"),
        (item(RUI, 1, 9, &fields![file, free, 0_u64, 1_u32, 9_u32], &[]), "type of a reverse-mapping update"),
        (item(BUI, 1, 9, &fields![file, free, 0_u64, 1_u32, 1_u32], &[]), "another mapping"),
        (item(BUI, 1, 9, &fields![file, free, 50_u64, 1_u32, 1_u32], &[]), "them free"),
        (
            item(BUI, 1, 9, &fields![fs.root().unwrap().ino().0, free, 0_u64, 1_u32, 1_u32], &[]),
            "one of extents",
        ),
        (attri(file, 0, 7, 0, &[b"name"], &[]), "attribute operation"),
        (item(XMI, 0, 9, &[0; 72], &[]), "exchange"),
    ];
    for (bad, words) in cases {
        let forged = ending_with(&image, [remap(&fs), vec![bad]].concat());
        let ours = Filesystem::open(&forged).unwrap();
        assert_eq!((ours.replayed(), warnings(&ours)), (false, vec![WarningKind::DirtyLog]), "{words}");
        assert!(ours.warnings()[0].to_string().contains(words), "{}", ours.warnings()[0]);
        let on_disk = OpenOptions::new().no_replay(true).open(&forged).unwrap();
        assert_eq!(files(&ours).unwrap(), files(&on_disk).unwrap());
        let output = forged.sibling("out");
        let refusal = ours.replay(&output, IfExists::Fail, &ReplayOptions::new(), &mut Monitor::none());
        assert!(refusal.unwrap_err().to_string().contains(words) && !output.exists());
    }
}

#[test]
fn logged_attributes_are_set_replaced_and_removed_in_every_form_of_fork() {
    if !requires(KERNEL) || !requires(&[Need::Tool("setfattr")]) {
        return;
    }
    // In the inode, in a leaf, below a node and below two levels of nodes.
    let forks = [("/short", 2, 4), ("/leaf", 4, 150), ("/node", 30, 200), ("/nodes", 150, 700)];
    let crash = crashed(new_filesystem("-m rmapbt=1"), |mount| {
        for (path, count, len) in forks {
            let lines =
                (0..count).map(|index| format!("user.n{index}=\"{index:len$}\"\n")).collect::<String>();
            let (file, dump) = (mount.join(&path[1..]), mount.join("dump"));
            striped(&file, 6, 2, 0);
            fs::write(&dump, format!("# file: {}\n{lines}", file.display())).unwrap();
            run(tool("setfattr").arg("--restore").arg(dump));
        }
    });
    // The log-incompatible feature that allows these items.
    crash.0.patch(0, 512, crc_offset::SUPERBLOCK, |superblock| superblock[223] |= 1);
    let long: Vec<u8> = (0..65536_u32).map(|index| (index % 251) as u8).collect();
    type Change<'a> = (u32, u32, &'a [u8], &'a [&'a [u8]]);
    let changes: [Change<'_>; 5] = [
        (1, 2, b"new", &[&long[..200]]),
        (1, 4, b"empty", &[]),
        (1, 0, b"remote", &[&long]),
        (3, 0, b"n1", &[b"replaced"]),
        (2, 0, b"n0", &[]),
    ];
    for (operation, filter, name, value) in changes {
        let items = forks.map(|(path, ..)| attri(ino(&crash.1, path), 0, operation, filter, &[name], value));
        xfs_repair_n(assert_as_kernel(&crash, items.to_vec(), true), &[]).unwrap();
    }
}

#[test]
fn a_parent_pointer_is_set_replaced_and_removed() {
    if !requires(KERNEL) {
        return;
    }
    let (image, fs) = crashed(image("parent").scratch(), |mount| {
        fs::create_dir(mount.join("other")).unwrap();
        fs::write(mount.join("same"), "x").unwrap();
        fs::hard_link(mount.join("same"), mount.join("other/same")).unwrap();
    });
    let pointer = |path| [&ino(&fs, path).to_be_bytes()[..], &generation(&fs, path).to_be_bytes()].concat();
    let (root, other) = (pointer("/"), pointer("/other"));
    let change = |operation, names: &[&[u8]], values: &[&[u8]]| {
        attri(ino(&fs, "/same"), generation(&fs, "/same"), operation, 8, names, values)
    };
    let paths = |image: &Scratch| {
        let fs = Filesystem::open(image).unwrap();
        let file = fs.resolve("/same").unwrap().ino();
        let (names, _) = fs.names([file], &mut Monitor::none()).unwrap().into_parts();
        (names[0].paths.clone(), verdict(&fs))
    };
    // Alone, each leaves pointers that no entry matches, and with its reverse it leaves the file as it was.
    let pairs = [
        [change(5, &[b"same"], &[&other]), change(4, &[b"same"], &[&other])],
        [change(4, &[b"more"], &[&other]), change(5, &[b"more"], &[&other])],
        [
            change(6, &[b"same", b"moved"], &[&root, &other]),
            change(6, &[b"moved", b"same"], &[&other, &root]),
        ],
    ];
    for [there, back] in pairs {
        let forged = ending_with(&image, vec![there.clone()]);
        let recovered = Scratch::copy_of(&forged);
        drop(Mount::read_write(&recovered));
        assert_eq!(paths(&forged), paths(&recovered));
        assert_eq!(paths(&forged).1, Verdict::Damaged);
        assert_eq!(paths(&ending_with(&image, vec![there, back])), paths(&image));
    }
}

#[test]
fn the_rest_of_an_exchange_is_done() {
    if !requires(KERNEL) {
        return;
    }
    // The feature's bit, since `mkfs.xfs` may be too old to know it.
    let image = new_filesystem("-m rmapbt=1");
    for start in [0, AG_BYTES] {
        image.patch(start, 512, crc_offset::SUPERBLOCK, |superblock| superblock[219] |= 0x40);
    }
    let crash = crashed(image, |mount| {
        striped(&mount.join("a"), 99, 2, 0);
        striped(&mount.join("b"), 60, 1, 100);
        xfs_io(
            &mount.join("a"),
            &["falloc 21k 1k", &format!("reflink {} 0 1k 1k", mount.join("a").display())],
        );
    });
    let xmi = |paths: [&str; 2], offsets: [u64; 2], len: u64, flags: u64, sizes: [u64; 2]| {
        let ([a, b], [a_gen, b_gen]) =
            (paths.map(|path| ino(&crash.1, path)), paths.map(|path| generation(&crash.1, path)));
        item(
            XMI,
            0,
            1,
            &fields![a, b, a_gen, b_gen, offsets[0], offsets[1], len, flags, sizes[0], sizes[1]],
            &[],
        )
    };
    let unchanged = [u64::MAX; 2];
    for intent in [
        xmi(["/a", "/b"], [0, 7], 40, 0, unchanged),
        xmi(["/a", "/b"], [10, 3], 30, 0x4, unchanged),
        xmi(["/a", "/a"], [0, 51], 30, 0, unchanged),
    ] {
        assert_as_kernel(&crash, vec![intent], true);
    }

    // No kernel is asked here: Linux 6.18 drops what lies past the old end of the file that grows.
    let whole_files =
        ending_with(&crash.0, vec![xmi(["/a", "/b"], [0, 0], 99, 0x2, [60 * BLOCK, 99 * BLOCK])]);
    let fs = Filesystem::open(&whole_files).unwrap();
    let (before, after) = (files(&crash.1).unwrap(), files(&fs).unwrap());
    assert_eq!([&after["a"].digest, &after["b"].digest], [&before["b"].digest, &before["a"].digest]);
    assert_eq!(verdict(&fs), Verdict::Clean);
}
