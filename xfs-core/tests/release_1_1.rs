//! A program written against release 1.1, which does each job of docs/interfaces.md.
//!
//! It is never edited: if it stops compiling or passing, a release has broken its users. It stands
//! alone for that reason. Its figures are how the images were made, and what `xfs_db` sees in them.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use xfs_core::*;
use xfs_volumes::Formats;

const MIB: u64 = 1 << 20;
const MONDAY: Ino = Ino(132);
const TUESDAY: Ino = Ino(133);
/// Block 87 of all three backups, its second sector in the image, and that sector in the files.
const SHARED: BlockAddr = BlockAddr::Data(AgNumber(1), AgBlock(100));
const BAD: u64 = (4096 + 100) * 4096 + 512;
const BAD_IN_FILE: u64 = 87 * 4096 + 512;
const TESTDATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata");

/// A folder for one test, which goes with it.
struct Folder(PathBuf);

impl Folder {
    fn new(name: &str) -> Self {
        let path =
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("release-1.1-{name}-{}", std::process::id()));
        fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn run(&self, program: &str, words: &[&str]) {
        assert!(Command::new(program).args(words).current_dir(&self.0).status().unwrap().success());
    }

    fn unpack(&self, image: &str) -> PathBuf {
        self.run("zstd", &["-qdf", "--sparse", &format!("{TESTDATA}/{image}.img.zst"), "-o", image]);
        self.join(image)
    }

    fn open(&self, image: &str) -> Result<Filesystem> {
        Filesystem::open(self.unpack(image))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn quiet() -> Monitor<'static> {
    Monitor::none()
}

fn sector(offset: u64) -> ByteRanges {
    ByteRanges::from_iter(Some(offset..offset + 512))
}

fn read(fs: &Filesystem, path: &str, offset: u64, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    assert_eq!(fs.resolve(path)?.read_at(&mut bytes, offset)?, len);
    Ok(bytes)
}

#[test]
fn errors() {
    let missing = Filesystem::open("/no/such/image").unwrap_err();
    assert!(missing.source().is_some());
    assert_eq!(io::Error::from(missing).kind(), io::ErrorKind::NotFound);
    assert_eq!(OpenOptions::new().open_bytes(vec![0; 4096]).unwrap_err().hint(), Some(&Hint::Scan));
}

#[test]
fn volumes() -> Result<()> {
    let folder = Folder::new("volumes");
    folder.run("tar", &["--zstd", "-xf", &format!("{TESTDATA}/stacks.tar.zst"), "./md-raid5"]);
    let disk = |number: u32| folder.join(&format!("md-raid5/disk{number}.img"));
    let options = OpenOptions::new().containers(Formats::new()).with(disk(1));
    let options = options.with_rescued(disk(2), sector(0)).with_device(open_image(disk(3))?);
    let is_ours = |volume: &VolumeInfo| volume.kind == "raid5" && volume.content == "xfs";
    assert!(options.volumes(disk(0))?.iter().any(is_ours));
    assert!(options.scan(disk(0), &mut quiet())?.into_parts().0.iter().any(is_ours));
    let fs = options.open(disk(0))?;
    assert!(fs.volume().unwrap().starts_with("md/"));
    assert_eq!(read(&fs, "/marked", 7 * 512, 15)?, b"sector000000007");
    Ok(())
}

#[test]
fn reading() -> Result<()> {
    let folder = Folder::new("reading");
    let fs = folder.open("demo")?;
    assert_eq!((fs.geometry().ag_count, fs.groups().count(), fs.replayed()), (4, 4, false));
    let backups = fs.resolve("/backups")?;
    assert_eq!(backups.walk(1)?.count(), 3);
    let monday = fs.resolve_from(backups, "monday.img")?;
    let mut text = [0; 6];
    assert_eq!((monday.read_at(&mut text, 0)?, &text, monday.metadata().size), (6, b"Monday", 8 * MIB));
    let extent = monday.extents(Fork::Data)?.scan().next().unwrap()?;
    monday.confirm_holes(Fork::Data)?;
    assert_eq!(fs.physical(extent.start, 1)?[0].disk_offset, (4096 + 13) * 4096);

    let mut blocks = fs.block_set();
    blocks.add(SHARED, 1)?;
    let mappings = fs.owners(&blocks, &mut quiet())?.complete()?;
    assert_eq!(fs.scan_owners(&blocks, &mut quiet())?.complete()?.collect::<Result<Vec<_>>>()?, mappings);
    let names =
        fs.names(mappings.iter().filter_map(|mapping| mapping.owner.ino()), &mut quiet())?.complete()?;
    assert_eq!((names.len(), &names[0].paths[0][..]), (3, &b"/backups/monday.img"[..]));

    let (rmap, mut counts) = (fs.group(AgNumber(1))?.rmap()?, Vec::new());
    Tree::covering([100, 1300].map(|block| (rmap, AgBlock(block))), |found| {
        counts.push(found.len());
        Ok::<(), Error>(())
    })?;
    assert_eq!(counts, [3, 1]);
    let mut owners = Vec::new();
    rmap.at(AgBlock(1300)).visit(|record| owners.push(record.owner()))?;
    assert_eq!(owners, [Owner::Inode(MONDAY)]);
    assert_eq!(fs.check(&mut quiet())?.verdict(), Verdict::Clean);
    Ok(())
}

#[test]
fn bad_sectors() -> Result<()> {
    let folder = Folder::new("bad-sectors");
    let demo = folder.unpack("demo");
    let lost = parse_ddrescue_for(format!("{BAD} 512 -\n").as_bytes(), &demo)?.complete()?;
    assert_eq!(parse_badblocks(format!("{}\n", BAD / 512).as_bytes(), 512)?, lost);
    let (fs, held) =
        OpenOptions::new().unreadable(lost.clone()).open_holding(&demo, &lost)?.complete()?.remove(0);
    assert_eq!([held, fs.unrescued()], [sector(BAD), sector(BAD)]);

    let blocks = fs.blocks_holding(&lost)?.complete()?;
    assert_eq!(fs.bytes_holding(&blocks)?.complete()?.bytes(), 4096);
    let mappings = fs.owners(&blocks, &mut quiet())?.complete()?;
    let hit = fs.hits(&lost, &mappings, &mut quiet())?.complete()?[0];
    assert_eq!((hit.kind, hit.offset, hit.redundant), (HitKind::Data, BAD_IN_FILE, false));
    assert_eq!(fs.lost_names([fs.resolve("/backups")?.ino()], &mut quiet())?[0].count, 3);

    let monday = fs.inode(MONDAY)?;
    let salvaged = monday.salvage_at(&mut [0; 4096], 87 * 4096)?;
    assert_eq!((salvaged.len, &salvaged.lost[0].bytes), (4096, &(BAD_IN_FILE..BAD_IN_FILE + 512)));
    monday.confirm_extents(Fork::Data, 0..8 * MIB)?;

    let used = fs.used_bytes(false)?.complete()?;
    assert!(used.intersection(&lost) == lost && used.bytes() < 64 * MIB);
    assert!(format_ddrescue_domain(&sector(512)).ends_with("0x00000200  0x00000200  +\n"));
    Ok(())
}

#[test]
fn realtime() -> Result<()> {
    let folder = Folder::new("realtime");
    let fs = folder.open("rt-reflink")?;
    assert_eq!(fs.rt_groups().count(), 5);
    // The realtime superblock.
    let mappings = fs.owners(&fs.rt_blocks_holding(&sector(0))?.complete()?, &mut quiet())?.complete()?;
    assert_eq!(fs.rt_hits(&sector(0), &mappings, &mut quiet())?.complete()?[0].kind, HitKind::Metadata);
    assert_eq!(fs.rt_used_bytes(false)?.complete()?.as_slice()[0].start, 0);
    Ok(())
}

#[test]
fn space() -> Result<()> {
    let folder = Folder::new("space");
    let fs = folder.open("demo")?;
    let options = UsageOptions::new().any_depth().all(true);
    let report = fs.usage(&[fs.subject("/")?], options, &mut quiet())?.complete()?;
    assert_eq!(report.rows.iter().find(|row| row.ino == MONDAY).unwrap().usage.exclusive, MIB);
    let monday = fs.inode(MONDAY)?;
    assert_eq!(monday.sharers(false, &mut quiet())?.complete()?[0].bytes, 7 * MIB);
    assert_eq!(monday.diff(&fs.inode(TUESDAY)?)?.bytes(), MIB);
    assert_eq!(fs.space_map(&mut quiet())?.complete()?.strips.len(), 4);

    let report = fs.space(&mut quiet())?.complete()?;
    assert_eq!(report.rows.iter().map(|row| row.bytes).sum::<u64>(), 64 * MIB);
    assert_eq!(report.bytes(SpaceUse::Available), fs.capacity()?.available);
    assert_eq!(fs.free_space(&mut quiet())?.complete()?.len(), 4);
    Ok(())
}

#[test]
fn getting_files_out() -> Result<()> {
    let folder = Folder::new("out");
    let (fs, docs) = (folder.open("demo")?, Selection::new().path("/docs"));
    let saved =
        fs.extract(&docs, &mut quiet())?.save_to(folder.join("saved"), IfExists::Fail, &mut quiet())?;
    assert_eq!(saved.complete()?.files, 4);
    let mut archive = Vec::new();
    fs.extract(&docs, &mut quiet())?.write_tar(&mut archive, &mut quiet())?.complete()?;
    fs::write(folder.join("docs.tar"), archive).unwrap();
    folder.run("tar", &["-xf", "docs.tar"]);
    folder.run("diff", &["-r", "docs", "saved/docs"]);

    assert_eq!(fs.derive_extents(MONDAY, Fork::Data, &mut quiet())?.complete()?[0].len, 2048);
    let recovered = fs.recover(MONDAY, Fork::Data, folder.join("monday"), IfExists::Fail, &mut quiet())?;
    assert_eq!(recovered.complete()?.copied, 8 * MIB);
    Ok(())
}

#[test]
fn after_a_crash() -> Result<()> {
    let folder = Folder::new("crash");
    let fs = folder.open("crashed")?;
    assert!(fs.replayed() && !fs.log_transactions(&mut quiet())?.complete()?.is_empty());
    fs.replay(folder.join("clean"), IfExists::Fail, &ReplayOptions::new(), &mut quiet())?;
    assert_eq!(Filesystem::open(folder.join("clean"))?.log_state(), LogState::Clean);

    // The file that was deleted while it was open.
    let files = fs.deleted_files(Search::FreeSpace, &mut quiet())?.complete()?;
    let file = files.iter().find(|file| file.state == Survival::Intact).unwrap();
    let selection = Selection::new().deleted(Search::FreeSpace).inode(file.metadata.ino);
    let saved =
        fs.extract(&selection, &mut quiet())?.save_to(folder.join("saved"), IfExists::Fail, &mut quiet())?;
    assert_eq!(saved.into_parts().0.files, 1);
    Ok(())
}

#[test]
fn editing() -> Result<()> {
    let folder = Folder::new("editing");
    let (fs, trim) = (folder.open("demo")?, TrimOptions::new());
    let copies = [fs.resolve("/copies")?.ino()];
    assert_eq!(fs.duplicates(&copies, None, &mut quiet())?.saved_bytes, MIB);
    let mut edit = fs.edit(folder.join("new"), IfExists::Fail, &mut quiet())?;
    edit.set_trim(&trim)?;
    edit.clone_range(MONDAY, 4096, 4096, TUESDAY, 0)?;
    edit.write(TUESDAY, 0, b"Sun")?;
    edit.punch(TUESDAY, 6, 1)?;
    assert_eq!(edit.dedupe(&copies, None, &mut quiet())?.saved_bytes, MIB);
    edit.commit(&mut quiet())?;
    let new = Filesystem::open(folder.join("new"))?;
    assert_eq!(read(&new, "/backups/tuesday.img", 0, 15)?, b"Sunday\0 block 1");

    let changes = fs.changes(&new, ChangeOptions::new().ranges(true), &mut quiet())?.complete()?;
    let found: Vec<_> = changes.iter().map(|change| (change.kind, change.ino)).collect();
    assert_eq!(found, [(ChangeKind::Modified, TUESDAY)]);

    assert!(fs.rebuild(folder.join("new"), IfExists::Replace, &mut quiet())?.conflicts.is_empty());
    assert_eq!(fs.rebuild_trimmed(folder.join("new"), IfExists::Replace, &trim, &mut quiet())?.ags, 4);
    fs.trim(folder.join("trimmed"), IfExists::Fail, &trim, &mut quiet())?;
    assert_eq!(read(&Filesystem::open(folder.join("trimmed"))?, "/backups/monday.img", 0, 6)?, b"Monday");
    Ok(())
}
