//! Trees written anew, compared with what was recorded before the damage.

use xfs_core::ErrorKind::{Checksum, Damaged};
use xfs_core::{ConflictKind, Fork, IfExists, Ino, Monitor, Rebuilt, Result};
use xfs_testkit::{Image, Scratch, crc_offset, image, mkfs, requires, rng, xfs_db_field, xfs_db_write};

use crate::support::*;

const DEEP: &str = "/files/extents-2500";

fn try_rebuild(input: &Scratch) -> Result<(Scratch, Rebuilt)> {
    let out = Scratch::blank(0);
    let rebuilt = open(input).rebuild(&out, IfExists::Replace, &mut Monitor::none());
    assert!(rebuilt.is_ok() || allocated(&out) == 0);
    rebuilt.map(|rebuilt| (out, rebuilt))
}

/// Returns the forks that were rebuilt.
#[track_caller]
fn assert_restored(input: &Scratch, image: &Image) -> Vec<(Ino, Fork)> {
    assert!(open(input).check(&mut Monitor::none()).unwrap().has_damage());
    let (out, rebuilt) = try_rebuild(input).unwrap();
    if !image.needs_new_tools() {
        assert_repair_finds_nothing(&out);
    }
    let fs = open(&out);
    assert_files_as_recorded(&fs, image, &[]);
    let records = fs
        .ags()
        .flat_map(|ag| ag.refcount().unwrap().scan().map(move |record| (ag.number().0, record.unwrap())));
    let found: Vec<_> =
        records.map(|(ag, record)| (ag, record.start.0, record.len, record.refcount)).collect();
    let recorded = image.truth().trees.refcount.iter().flatten().map(|r| (r.ag, r.start, r.len, r.refcount));
    assert_eq!(found, recorded.collect::<Vec<_>>());
    rebuilt.forks
}

fn wipe(input: &Scratch, image: &Image, (ag, block): (u32, u32)) {
    let info = &image.truth().info;
    input.write(info.block_offset(ag, block), &vec![0xa5; info.block_size as usize]);
}

fn wipe_roots(input: &Scratch, image: &Image, header: &str, fields: &[&str]) {
    for (ag, field) in
        (0..image.truth().info.ag_count).flat_map(|ag| fields.iter().map(move |field| (ag, field)))
    {
        wipe(input, image, (ag, xfs_db_field(image.path(), &[&format!("{header} {ag}")], field) as u32));
    }
}

/// Wipes the first block below a fork's root.
fn wipe_tree_of(input: &Scratch, image: &Image, path: &str, fork: Fork) -> (Ino, Fork) {
    let ino = image.truth().file(path).ino;
    let field = if fork == Fork::Data { "u3.bmbt.ptrs[1]" } else { "a.bmbt.ptrs[1]" };
    let fsblock = xfs_db_field(image.path(), &[&format!("inode {ino}")], field);
    wipe(input, image, image.truth().info.split_fsblock(fsblock));
    (Ino(ino), fork)
}

#[test]
fn each_tree_of_the_ags() {
    if requires(XFSPROGS) {
        for field in ["bnoroot", "cntroot", "rmaproot", "refcntroot"] {
            let input = image("demo").scratch();
            wipe_roots(&input, image("demo"), "agf", &[field]);
            assert_eq!(assert_restored(&input, image("demo")), []);
        }
    }
}

#[test]
fn all_of_them_with_their_headers() {
    if requires(XFSPROGS) {
        for image in ["rmap-1k", "normap", "sector-4k", "block-64k", "parent", "metadir"].map(image) {
            let (input, info) = (image.scratch(), &image.truth().info);
            for (ag, sector) in (0..info.ag_count).flat_map(|ag| [(ag, 1), (ag, 3)]) {
                input.write(info.header_offset(ag, sector), &vec![0; info.sector_size as usize]);
            }
            assert_eq!(assert_restored(&input, image), []);
        }
    }
}

#[test]
fn extent_trees_of_files_directories_and_attributes() {
    if requires(XFSPROGS) {
        let (image, input) = (image("rmap-1k"), image("rmap-1k").scratch());
        let forks = [
            (DEEP, Fork::Data),
            ("/shared/hot", Fork::Data),
            ("/dirs/2500", Fork::Data),
            ("/attrs/remote", Fork::Attr),
        ];
        let mut wiped = forks.map(|(path, fork)| wipe_tree_of(&input, image, path, fork));
        wiped.sort_by_key(|&(ino, _)| ino);
        wipe_roots(&input, image, "agf", &["bnoroot", "refcntroot"]);
        assert_eq!(assert_restored(&input, image), wiped);
    }
}

#[test]
fn a_tree_with_a_wrong_sibling_needs_no_rmap() {
    if requires(XFSPROGS) {
        let (input, ino) = (image("normap").scratch(), image("normap").truth().file(DEEP).ino);
        xfs_db_write(&input, &[&format!("inode {ino}"), "addr u3.bmbt.ptrs[1]", "write -d rightsib 99"]);
        assert_eq!(assert_restored(&input, image("normap")), [(Ino(ino), Fork::Data)]);
    }
}

#[test]
fn the_inode_is_believed_against_one_tree_but_not_against_three() {
    if !requires(XFSPROGS) {
        return;
    }
    let demo = image("demo");
    let input = demo.scratch();
    xfs_db_write(&input, &["agf 1", "addr rmaproot", "write -d recs[7].offset 77"]);
    assert_eq!(assert_restored(&input, demo), []);

    let (input, photo) = (demo.scratch(), demo.truth().file("/copies/photo.raw").ino);
    assert_eq!(xfs_db_field(&input, &[&format!("inode {photo}")], "core.nextents"), 1);
    // This moves the only extent by 64 blocks.
    input.patch(demo.truth().info.inode_offset(photo), 512, crc_offset::INODE, |inode| {
        inode[176 + 12] ^= 0x08
    });
    assert_eq!(assert_restored(&input, demo), [(Ino(photo), Fork::Data)]);
}

#[test]
fn refuses_where_too_little_survives() {
    if !requires(XFSPROGS) {
        return;
    }
    let input = image("normap").scratch();
    wipe_tree_of(&input, image("normap"), DEEP, Fork::Data);
    assert_refused(try_rebuild(&input), Damaged, "without rmapbt");

    let input = image("rmap-4k").scratch();
    wipe_tree_of(&input, image("rmap-4k"), DEEP, Fork::Data);
    wipe_roots(&input, image("rmap-4k"), "agf", &["rmaproot"]);
    assert_refused(try_rebuild(&input), Damaged, "the rmap trees account for 0");

    let demo = image("demo");
    let input = demo.scratch();
    wipe_roots(&input, demo, "agi", &["root"]);
    assert_refused(try_rebuild(&input), Damaged, "inode tree");

    let (input, photo) =
        (demo.scratch(), demo.truth().info.inode_offset(demo.truth().file("/copies/photo.raw").ino));
    input.flip(photo + 40);
    assert_refused(try_rebuild(&input), Checksum, "not known which blocks are in use");

    let input = demo.scratch();
    input.patch(photo, 512, crc_offset::INODE, |inode| inode[19] = 5);
    assert_refused(try_rebuild(&input), Damaged, "damage would remain");
}

#[test]
fn without_rmap_an_extent_that_points_into_free_space_is_refused() {
    if !requires(&[xfs_testkit::Need::Tool("xfs_db")]) {
        return;
    }
    let (image, path) = (image("normap"), "/links/original");
    let free = image.truth().trees.bno.iter().find(|free| free.ag == 0 && free.len >= 8).unwrap();
    let input = image.scratch();
    let inode = format!("inode {}", image.truth().file(path).ino);
    xfs_db_write(&input, &[&inode, &format!("write -d u3.bmx[0].startblock {}", free.start)]);
    let Err(error) = try_rebuild(&input) else { panic!("rebuilt") };
    assert!(error.to_string().contains("a file's extent may be what is wrong"), "{error}");
}

fn conflicts(rebuilt: &Rebuilt) -> Vec<(u64, ConflictKind)> {
    rebuilt.conflicts.iter().map(|conflict| (conflict.ino.0, conflict.kind)).collect()
}

#[test]
fn a_file_is_named_whichever_side_is_believed() {
    if !requires(XFSPROGS) {
        return;
    }
    let photo = image("demo").truth().file("/copies/photo.raw").ino;
    let start = xfs_db_field(image("demo").path(), &[&format!("inode {photo}")], "u3.bmx[0].startblock");
    for (change, kind) in [
        ("extentflag 1".into(), ConflictKind::InodeBelieved),
        ("startoff 1".into(), ConflictKind::InodeBelieved),
        (format!("startblock {}", start + 1), ConflictKind::RmapBelieved),
    ] {
        let input = image("demo").scratch();
        xfs_db_write(&input, &[&format!("inode {photo}"), &format!("write -d u3.bmx[0].{change}")]);
        assert_eq!(conflicts(&try_rebuild(&input).unwrap().1), [(photo, kind)], "{change}");
    }
}

#[test]
fn without_rmap_a_cross_link_does_not_become_a_reflink() {
    if !requires(KERNEL) {
        return;
    }
    let input = image_with("-m rmapbt=0", &[("a", &[1; 65536]), ("b", &[2; 65536])]);
    let start = xfs_db_field(&input, &["path /b"], "u3.bmx[0].startblock");
    let flag = "write -d v3.reflink 1";
    xfs_db_write(
        &input,
        &["path /b", flag, "path /a", flag, &format!("write -d u3.bmx[0].startblock {start}")],
    );
    assert_refused(try_rebuild(&input), Damaged, "in use without an owner");
}

/// One field of a file's first extent is changed, at random. What `check` cannot see is no rebuild's doing.
#[test]
fn no_rebuild_changes_a_file_in_silence() {
    let (mut rng, mut outcomes) = (rng("silent rebuilds"), [0; 3]);
    let with_rmap = image("demo").scratch();
    for (input, source) in [(with_rmap, image("demo")), (image("normap").scratch(), image("normap"))] {
        let (truth, size) = (source.truth(), source.truth().info.inode_size as usize);
        let is_short = |ino| truth.forks.get(&ino).is_some_and(|forks| (1..5).contains(&forks.data.len()));
        let is_fit = |file: &&xfs_testkit::truth::File| {
            file.kind == "file" && file.size < 9 << 20 && is_short(file.ino)
        };
        let files: Vec<_> = truth.files.iter().filter(is_fit).collect();
        let record_of = |ino| input.read(truth.info.inode_offset(ino) + 176, 16);
        for _ in 0..20 {
            let (file, other) = (rng.choice(&files).unwrap(), rng.choice(&files).unwrap());
            let at = truth.info.inode_offset(file.ino);
            let (before, theirs) = (input.read(at, size), record_of(other.ino));
            input.patch(at, size, crc_offset::INODE, |inode| {
                // From the top: a flag, 54 bits of offset, 52 of block, 21 of length.
                let decode = |bytes: &[u8]| u128::from_be_bytes(bytes[..16].try_into().unwrap());
                let (record, block) = (decode(&inode[176..]), ((1 << 52) - 1) << 21);
                let changed = match rng.u8(..5) {
                    0 => record ^ 1 << 127,
                    1 => record ^ 1 << rng.u8(73..76),
                    2 => record ^ 1 << rng.u8(21..30),
                    _ => record & !block | decode(&theirs) & block,
                };
                inode[176..192].copy_from_slice(&changed.to_be_bytes());
            });
            if open(&input).check(&mut Monitor::none()).unwrap().has_damage() {
                let outcome = try_rebuild(&input).map_or(0, |(out, rebuilt)| {
                    let path = str::from_utf8(&file.path).unwrap();
                    let is_same = Some(xfs_testkit::sha256(contents(&open(&out), path))) == file.sha256;
                    assert!(is_same || conflicts(&rebuilt).iter().any(|&(ino, _)| ino == file.ino), "{path}");
                    1 + usize::from(is_same)
                });
                outcomes[outcome] += 1;
            }
            input.write(at, &before);
        }
    }
    assert!(outcomes.iter().all(|&count| count > 0), "refused, named, restored: {outcomes:?}");
}

#[test]
fn an_ag_that_the_log_fills_gets_a_short_free_list() {
    if !requires(KERNEL) {
        return;
    }
    for left in [3, 0] {
        // Older versions of mkfs leave more room than newer ones, so the log is grown by hand.
        let input = mkfs(64 << 20, "-m rmapbt=1 -d agsize=4096b -l size=4000b");
        let start = xfs_db_field(&input, &["sb 0"], "logstart");
        let (ag, room) = (start >> 12, 4096 - 4000 - (start & 4095));
        let grow = format!("write -d logblocks {}", 4000 + room - left);
        (0..4).for_each(|sb| drop(xfs_db_write(&input, &[&format!("sb {sb}"), &grow])));
        xfs_db_write(&input, &["logformat -c 2"]);
        let (out, _) = try_rebuild(&input).unwrap();
        assert_eq!(xfs_db_field(&out, &[&format!("agf {ag}")], "flcount"), left);
        assert_repair_finds_nothing(&out);
        std::fs::write(xfs_testkit::Mount::read_write(&out).join("file"), [1; 1 << 20]).unwrap();
    }
}

#[test]
fn a_blank_or_foreign_external_log_is_refused() {
    if !requires(&[xfs_testkit::Need::Tool("mkfs.xfs")]) {
        return;
    }
    let source = image("external-log");
    let [blank, foreign] =
        [(); 2].map(|()| Scratch::blank(source.logdev().unwrap().metadata().unwrap().len()));
    mkfs(64 << 20, &format!("-l logdev={}", foreign.path().display()));
    let start = |log: &std::path::Path| {
        let options = xfs_core::OpenOptions::new().logdev(xfs_core::open_image(log).unwrap());
        try_edit(&options.open(source.path())?, |_| Ok(()))
    };
    assert_refused(start(blank.path()), xfs_core::ErrorKind::NoData, "blank");
    assert_refused(start(foreign.path()), Damaged, "UUID");
    start(source.logdev().unwrap()).unwrap();
}
