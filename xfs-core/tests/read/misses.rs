//! A hole, a missing name or a missing owner is confirmed, and a wrong key or a lost index costs no data.

use xfs_core::{AgBlock, AgNumber, ErrorKind, Filesystem, Fork, Ino, Monitor};
use xfs_testkit::{Need, Scratch, image, requires, xfs_db_field, xfs_db_write};

use crate::support::{Recorder, all, assert_fails, assert_file_as_recorded, assert_walk_as_recorded, open};

/// A copy of an image after `xfs_db`'s `commands`, in which `set` changes a field. `check` must call it damaged.
fn damaged(name: &str, commands: &str) -> (Filesystem, Scratch) {
    let copy = image(name).scratch();
    let said = xfs_db_write(&copy, &commands.replace("set ", "write -d ").split("; ").collect::<Vec<_>>());
    let fs = Filesystem::open(&copy).unwrap();
    let report = fs.check(&mut Monitor::none()).unwrap();
    assert!(report.has_damage(), "{commands}: {said}");
    assert!(report.findings().iter().all(|finding| !finding.message.contains("Block(")), "{report:?}");
    (fs, copy)
}

fn assert_reads_rightly(name: &str, path: &str, commands: &str) {
    let (fs, _copy) = damaged(name, &format!("path {path}; {commands}"));
    println!("{name} {path}: {commands}");
    assert_file_as_recorded(&fs, image(name), image(name).truth().file(path));
}

fn has_xfs_db() -> bool {
    requires(&[Need::Tool("xfs_db")])
}

#[test]
fn a_file_is_read_in_spite_of_a_wrong_key() {
    if !has_xfs_db() {
        return;
    }
    for key in ["keys[1].startoff 1000", "keys[2].startoff 0", "keys[2].startoff 99999", "keys[3].startoff 7"]
    {
        assert_reads_rightly("rmap-1k", "/files/extents-300", &format!("set u3.bmbt.{key}"));
        assert_reads_rightly("rmap-1k", "/files/extents-2500", &format!("addr u3.bmbt.ptrs[1]; set {key}"));
        assert_reads_rightly("normap", "/files/extents-2500", &format!("set u3.bmbt.{key}"));
    }
}

/// The leaf's first extent fits at either offset, so either of the two may be what changed.
#[test]
fn a_key_that_may_be_right_is_overruled_only_by_the_rmap_tree() {
    if !has_xfs_db() {
        return;
    }
    const PATH: &str = "/files/extents-2500";
    let moved =
        |name| xfs_db_field(image(name).path(), &[&format!("path {PATH}")], "u3.bmbt.keys[2].startoff") - 1;
    assert_reads_rightly("rmap-4k", PATH, &format!("set u3.bmbt.keys[2].startoff {}", moved("rmap-4k")));
    for (name, field) in [
        ("normap", "set u3.bmbt.keys[2].startoff"),
        ("normap", "addr u3.bmbt.ptrs[2]; set recs[1].startoff"),
        ("rmap-4k", "addr u3.bmbt.ptrs[2]; set recs[1].startoff"),
    ] {
        let (fs, _copy) = damaged(name, &format!("path {PATH}; {field} {}", moved(name)));
        let file = fs.resolve(PATH).unwrap();
        assert_fails(file.read_at(&mut vec![0; file.size() as usize], 0), ErrorKind::Damaged, &["first key"]);
    }
}

#[test]
fn a_lost_extent_is_no_hole() {
    if !has_xfs_db() {
        return;
    }
    for (path, change) in [
        ("/files/odd-size", "set core.nextents 0"),
        ("/files/extents-300", "set u3.bmbt.numrecs 2"),
        ("/files/extents-300", "addr u3.bmbt.ptrs[2]; set numrecs 20"),
    ] {
        let (fs, _copy) = damaged("rmap-1k", &format!("path {path}; {change}"));
        let file = fs.resolve(path).unwrap();
        let read = file.read_at(&mut vec![0; file.size() as usize], 0);
        assert_fails(read, ErrorKind::Damaged, &["blocks in the forks"]);
        assert_fails(file.confirm_holes(Fork::Data), ErrorKind::Damaged, &["blocks in the forks"]);
    }
    // Without a hole, nothing rests on the count.
    assert_reads_rightly("rmap-1k", "/files/odd-size", "set core.nblocks 9999");
}

#[test]
fn an_extent_is_held_to_the_rmap_tree_or_to_the_free_space() {
    for image in xfs_testkit::images().filter(|image| image.name() != "crashed") {
        let fs = open(image);
        for file in image.truth().files.iter().filter(|file| file.kind == "file") {
            fs.inode(Ino(file.ino)).unwrap().confirm_extents(Fork::Data, 0..u64::MAX).unwrap();
        }
    }
    if !has_xfs_db() {
        return;
    }
    for (name, change, words) in [
        ("rmap-4k", "extentflag 1", "rmap tree"),
        ("rmap-4k", "startoff 1", "rmap tree"),
        ("rmap-4k", "startblock 20000", "rmap tree"),
        ("normap", "startblock 20000", "free space"),
    ] {
        let (fs, _copy) = damaged(name, &format!("path /files/odd-size; set u3.bmx[0].{change}"));
        let file = fs.resolve("/files/odd-size").unwrap();
        assert_fails(file.confirm_extents(Fork::Data, 0..file.size()), ErrorKind::Damaged, &[words]);
    }
}

#[test]
fn a_directory_is_listed_in_spite_of_a_wrong_key() {
    if has_xfs_db() {
        let (fs, _copy) = damaged("rmap-1k", "path /dirs/2500; set u3.bmbt.keys[1].startoff 1");
        assert_walk_as_recorded(&fs, image("rmap-1k"), "/dirs/2500");
    }
}

#[test]
fn every_listed_name_is_found_whatever_became_of_the_index() {
    if !has_xfs_db() {
        return;
    }
    const ROOT: &str = "dblock 8388608";
    for (path, change) in [
        ("/dirs/2500", format!("{ROOT}; set nhdr.info.hdr.magic 0")),
        ("/dirs/2500", format!("{ROOT}; set nhdr.count 1")),
        ("/dirs/2500", format!("{ROOT}; set nbtree[0].hashval 5")),
        ("/dirs/2500", "dblock 8388609; set lhdr.count 3".to_owned()),
        ("/dirs/150", format!("{ROOT}; set lhdr.info.owner 1")),
        ("/dirs/150", format!("{ROOT}; set lents[9].address 0")),
        ("/dirs/150", format!("{ROOT}; set lents[9].address 13")),
        ("/dirs/150", format!("{ROOT}; set lents[151].hashval 0xffffffff")),
        ("/dirs/25", "dblock 0; set bleaf[5].hashval 1".to_owned()),
        ("/dirs/25", "dblock 0; set bleaf[5].address 0".to_owned()),
    ] {
        let (fs, _copy) = damaged("rmap-4k", &format!("path {path}; {change}"));
        let (dir, prefix) = (fs.resolve(path).unwrap(), format!("{path}/"));
        // A miss first, which must not leave the index in good repute.
        assert!(!matches!(dir.lookup(b"absent"), Ok(Some(_))));
        let files = image("rmap-4k").truth().files.iter();
        let names: Vec<_> =
            files.filter_map(|file| Some((file.path.strip_prefix(prefix.as_bytes())?, file.ino))).collect();
        assert!(names.len() >= 25);
        for &(name, ino) in names.iter().step_by(names.len() / 151 + 1) {
            assert_eq!(dir.lookup(name).unwrap(), Some(Ino(ino)), "{path}: {change}");
        }
    }
}

#[test]
fn only_the_first_miss_in_a_sound_directory_reads_all_of_it() {
    let (fs, recorder) = Recorder::open(image("rmap-4k"), Default::default());
    let bytes_for = |name: &[u8]| {
        let dir = fs.resolve("/dirs/2500").unwrap();
        recorder.take();
        assert_eq!(dir.lookup(name).unwrap(), None);
        (recorder.take_total(), dir.size())
    };
    let ((first, size), (second, _)) = (bytes_for(b"absent"), bytes_for(b"missing"));
    assert!(first > size && second <= 5 * 4096, "{first}, then {second}");
}

#[test]
fn a_name_that_contradicts_its_hash_is_not_called_absent() {
    if has_xfs_db() {
        let sound = Filesystem::open(image("rmap-4k").path()).unwrap();
        let name = all(sound.resolve("/dirs/150").unwrap().entries().unwrap()).remove(0).name;
        let change = format!("path /dirs/150; dblock 0; set du[2].name \"{}\"", "x".repeat(name.len()));
        let (fs, _copy) = damaged("rmap-4k", &change);
        assert_fails(
            fs.resolve("/dirs/150").unwrap().lookup(&name),
            ErrorKind::Damaged,
            &["hash of the entry"],
        );
    }
}

#[test]
fn attributes_are_found_whatever_became_of_the_index() {
    if !has_xfs_db() {
        return;
    }
    for change in ["hdr.info.hdr.magic 0", "hdr.count 1", "btree[1].before 0", "btree[0].hashval 0xffffffff"]
    {
        assert_reads_rightly("rmap-1k", "/attrs/node", &format!("ablock 0; set {change}"));
    }
    assert_reads_rightly("rmap-1k", "/attrs/node", "ablock 1; set hdr.info.hdr.forw 9999");
}

#[test]
fn lost_attributes_are_an_error() {
    if !has_xfs_db() {
        return;
    }
    for (path, change, word) in [
        ("/attrs/node", "ablock 2; set hdr.info.hdr.magic 0", "magic"),
        ("/attrs/node", "ablock 2; set hdr.count 1", "bytes in use"),
        ("/attrs/leaf", "ablock 0; set entries[0].hashval 1", "hash of"),
        ("/attrs/leaf", "set core.naextents 0", "blocks in the forks"),
    ] {
        let (fs, _copy) = damaged("rmap-4k", &format!("path {path}; {change}"));
        let listed =
            fs.resolve(path).unwrap().xattrs().and_then(|xattrs| xattrs.collect::<Result<Vec<_>, _>>());
        assert_fails(listed, ErrorKind::Damaged, &[word]);
    }
}

#[test]
fn a_target_with_a_nul_is_damage() {
    if has_xfs_db() {
        let (fs, _copy) = damaged("demo", "path /latest; set core.size 40");
        assert_fails(fs.resolve("/latest").unwrap().target(), ErrorKind::Damaged, &["NUL bytes"]);
    }
}

/// The root of a tree is a case of its own, as it has no parent to be held to.
#[test]
fn no_owner_hides_behind_a_high_key_of_the_root() {
    if !has_xfs_db() {
        return;
    }
    let (sound, root) = (image("rmap-1k"), ["agf 2", "addr rmaproot"]);
    let reach = xfs_db_field(sound.path(), &root, "keys[1].startblock_hi") as u32;
    let (fs, _copy) =
        damaged("rmap-1k", &format!("{}; set keys[1].startblock_hi {}", root.join("; "), reach / 2));
    let block = AgBlock(reach - 1);
    let owners: Result<Vec<_>, _> =
        fs.ag(AgNumber(2)).unwrap().rmap().unwrap().overlapping(block..=block).collect();
    assert_fails(owners, ErrorKind::Damaged, &["highest key"]);
}
