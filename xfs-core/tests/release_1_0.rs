//! A program written against release 1.0, which touches each part of the public interface.
//!
//! It is never edited: if it stops compiling or passing, a release has broken its users. It stands
//! alone for that reason. Its figures are how the demo image was made, and what `xfs_db` sees in it.

use std::fs::File;
use std::io::{self, Read, Seek as _, SeekFrom};
use std::ops::ControlFlow;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use xfs_core::*;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const MONDAY: Ino = Ino(132);
const TUESDAY: Ino = Ino(133);
const WEDNESDAY: Ino = Ino(134);
/// Block 87 of all three backups.
const SHARED: (AgNumber, AgBlock) = (AgNumber(1), AgBlock(100));

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("release-1.0-{name}"))
}

fn demo() -> &'static Path {
    static UNPACKED: OnceLock<PathBuf> = OnceLock::new();
    UNPACKED.get_or_init(|| {
        let packed = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata/demo.img.zst");
        let (partial, path) = (scratch(&std::process::id().to_string()), scratch("demo.img"));
        assert!(
            Command::new("zstd")
                .args(["-qdf", "--sparse", packed, "-o"])
                .arg(&partial)
                .status()
                .unwrap()
                .success()
        );
        std::fs::rename(partial, &path).unwrap();
        path
    })
}

struct OwnReader(File);

impl Device for OwnReader {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(&self.0, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }
}

#[test]
fn opening() -> Result<()> {
    fn shareable<T: Send + Sync>(value: T) -> T {
        value
    }
    let options = OpenOptions::new().cache_bytes(0).threads(1).no_rmap(false).offset(0);
    let fs = shareable(options.open_device(OwnReader(File::open(demo()).unwrap()))?);
    let geometry: &Geometry = fs.geometry();
    assert_eq!(
        (geometry.version, geometry.block_size, geometry.sector_size, geometry.inode_size),
        (5, 4096, 512, 512)
    );
    assert_eq!(
        (geometry.blocks, geometry.ag_count, geometry.ag_blocks, &geometry.label[..]),
        (16384, 4, 4096, &b"demo"[..])
    );
    assert!(
        geometry.features.has(Feature::Reflink) && geometry.features.iter().any(|it| it.name() == "rmapbt")
    );
    assert_eq!(geometry.split_fsblock(geometry.fsblock(SHARED.0, SHARED.1)), Some(SHARED));
    assert_eq!(geometry.block_at(geometry.byte_of(SHARED.0, SHARED.1)), Some(SHARED));
    assert_eq!(
        geometry.split_ino(geometry.ino(AgNumber(0), AgInode(132))),
        Some((AgNumber(0), AgInode(132)))
    );
    assert_eq!((fs.log_state(), fs.warnings().len()), (LogState::Clean, 0));
    assert_eq!((fs.origin().offset, fs.origin().partition, fs.origin().metadump), (0, None, false));

    let mut bytes = std::fs::read(demo()).unwrap();
    bytes[512 + 60] ^= 1;
    let error: Error = shareable(options.open_bytes(bytes)?.ag(AgNumber(0))?.bno().unwrap_err());
    let place: Place = error.place().unwrap();
    assert_eq!(
        (error.kind(), place.structure, place.ag),
        (ErrorKind::Checksum, Structure::Agf, Some(AgNumber(0)))
    );
    assert_eq!(options.clone().partition(1).open_bytes([0; 4096]).map(drop).ok(), None);
    Ok(())
}

fn count<K: TreeKind>(tree: &Tree<K>) -> Result<usize> {
    let records: Vec<K::Record> = tree.scan().collect::<Result<_>>()?;
    let (first, last) = (K::key(&records[0]), K::key(&records[records.len() - 1]));
    let mut cursor: Cursor<'_, K> = tree.cursor();
    assert_eq!(
        (cursor.first()?, cursor.backward()?, cursor.forward()?),
        (Some(records[0]), None, Some(records[0]))
    );
    assert_eq!(cursor.seek(last, Seek::GreaterOrEqual)?, tree.lookup(last, Seek::Equal)?);
    assert_eq!((cursor.last()?.as_ref(), tree.height()), (records.last(), 1));
    Ok(tree.range(first..=last).count())
}

#[test]
fn trees() -> Result<()> {
    let fs = Filesystem::open(demo())?;
    let (ag, block): (Ag<'_>, _) = (fs.ag(SHARED.0)?, SHARED.1);
    assert_eq!(
        (count::<Bno>(ag.bno()?)?, count::<Cnt>(ag.cnt()?)?, count::<Refcount>(ag.refcount()?)?),
        (2, 2, 7)
    );
    let first = fs.ags().next().unwrap();
    assert_eq!((count::<Inobt>(first.ino()?)?, count::<Finobt>(first.fino()?)?), (1, 1));
    let chunk: InodeChunk = first.ino()?.lookup(AgInode(132), Seek::LessOrEqual)?.unwrap();
    assert_eq!((chunk.start, chunk.count(), chunk.free_count()), (AgInode(128), 64, chunk.free.count_ones()));
    let free: FreeExtent = ag.cnt()?.lookup((200, AgBlock(0)), Seek::GreaterOrEqual)?.unwrap();
    assert_eq!((free.start, free.len), (AgBlock(3864), 232));

    let mut query: Overlapping<'_, Rmap> = ag.rmap()?.overlapping(AgBlock(0)..=AgBlock(0));
    assert_eq!(query.next().unwrap()?.owner(), Owner::Fs);
    query.aim(ag.rmap()?, block..=block);
    let mut owners = Vec::new();
    query.visit(10, |record: RmapRecord| owners.push((record.start.0, record.len, record.owner().ino())))?;
    assert_eq!(owners, [(13, 2048, Some(MONDAY)), (13, 256, Some(TUESDAY)), (13, 256, Some(WEDNESDAY))]);
    let key = RmapKey::new(AgBlock(13), Owner::Inode(MONDAY), FileBlock(0), MappingFlags::default());
    assert_eq!(ag.rmap()?.range(key..=RmapKey::highest(AgBlock(13))).count(), 3);

    let shared: RefcountRecord =
        ag.refcount()?.lookup(RefcountKey::shared(block), Seek::LessOrEqual)?.unwrap();
    assert_eq!((shared.start, shared.len, shared.refcount, shared.cow), (AgBlock(13), 256, 3, false));
    let pieces: Vec<Piece> = ag.pieces(AgBlock(268), 2)?.collect::<Result<_>>()?;
    assert_eq!((pieces[0].refcount, pieces[1].refcount, ag.refcount_of(block)?), (Some(3), None, 3));
    assert_eq!(fs.derive_refcounts(SHARED.0, &mut Monitor::none())?.complete()?[0], shared);

    let extent: Extent = fs.inode(MONDAY)?.extents(Fork::Data)?.extent_at(FileBlock(87))?.unwrap();
    assert_eq!(
        (extent.offset, extent.start, extent.len),
        (FileBlock(0), BlockAddr::Data(SHARED.0, AgBlock(13)), 2048)
    );
    assert_eq!(fs.derive_extents(MONDAY, Fork::Data, &mut Monitor::none())?.complete()?, [extent]);
    Ok(())
}

#[test]
fn owners_and_names() -> Result<()> {
    let (fs, none) = (Filesystem::open(demo())?, &mut Monitor::none());
    let mut blocks: BlockSet<'_> = fs.block_set();
    blocks
        .add(BlockAddr::Data(SHARED.0, SHARED.1), 1)?
        .add_fsblocks(FsBlock(4196), FsBlock(4196))?
        .add_bytes(4196 * 4096, 1)?;
    let (mappings, caveats): (Vec<Mapping>, Caveats) = fs.owners(&blocks, none)?.into_parts();
    assert_eq!((caveats.gap_count(), caveats.gaps().len(), caveats.warnings().len()), (0, 0, 0));
    assert_eq!((mappings.len(), mappings[0].len, mappings[0].offset), (3, 1, FileBlock(87)));
    assert_eq!(fs.owner_index(none)?.complete()?.owners(&blocks)?, mappings);
    let names: Vec<Names> = fs.names([MONDAY], none)?.complete()?;
    assert_eq!((&names[0].paths[0][..], names[0].label), (&b"/backups/monday.img"[..], None::<Label>));

    let lost: ByteRanges = parse_badblocks(b"4196\n", 4096)?;
    assert_eq!(
        parse_ddrescue(b"0 +\n0 0x1064000 +\n0x1064000 0x1000 -\n0x1065000 0x2F9B000 +\n")?.as_slice(),
        lost.as_slice()
    );
    assert_eq!(fs.owners(&fs.blocks_holding(&lost)?.complete()?, none)?.complete()?, mappings);
    let hit: Hit = fs.hits(&lost, &mappings, none)?.complete()?.remove(0);
    assert_eq!(
        (hit.owner, hit.kind, hit.offset, hit.len),
        (Some(Owner::Inode(MONDAY)), HitKind::Data, 87 * 4096, 4096)
    );

    let mut cancel = Monitor::new(|_: Progress| ControlFlow::Break(()));
    assert_eq!(fs.owners(&blocks, &mut cancel).unwrap_err().kind(), ErrorKind::Cancelled);
    Ok(())
}

#[test]
fn files() -> Result<()> {
    let fs = Filesystem::open(demo())?;
    let backups: Inode<'_> = fs.resolve("/backups")?;
    let entries: Vec<DirEntry> = backups.entries()?.collect::<Result<_>>()?;
    assert_eq!(
        (&entries[0].name[..], entries[0].ino, entries[0].file_type),
        (&b"monday.img"[..], MONDAY, Some(FileType::File))
    );
    assert_eq!(backups.lookup(b"tuesday.img")?, Some(TUESDAY));
    let below: WalkEntry<'_> = fs.root()?.walk(2)?.nth(1).unwrap()?;
    assert_eq!(
        (&below.path[..], below.inode.ino(), below.inode.size()),
        (&b"backups/monday.img"[..], MONDAY, 8 * MIB)
    );
    assert_eq!(fs.resolve("/latest")?.target()?, b"backups/wednesday.img");

    let report = fs.resolve("/docs/report.txt")?;
    let (metadata, xattr): (Metadata, Xattr) = (report.metadata(), report.xattrs()?.next().unwrap()?);
    assert_eq!((metadata.nlink, metadata.mtime), (2, Timestamp { seconds: 1_736_132_400, nanoseconds: 0 }));
    assert_eq!((&xattr.name[..], &xattr.value[..]), (&b"user.status"[..], &b"final"[..]));

    let (mut reader, mut line) = (below.inode.reader()?, [0; 16]);
    reader.seek(SeekFrom::Start(17 * 4096)).and_then(|_| reader.read_exact(&mut line)).unwrap();
    assert_eq!(&line, b"Monday, block 17");
    Ok(())
}

#[test]
fn sharing() -> Result<()> {
    let (fs, none) = (Filesystem::open(demo())?, &mut Monitor::none());
    let subjects = [fs.subject("/backups/monday.img")?, Subject::inode(TUESDAY)];
    let report: UsageReport =
        fs.usage(&subjects, UsageOptions::new().depth(0).all(false), none)?.complete()?;
    let Usage { total, distinct, exclusive, .. } = report.rows[0].usage;
    assert_eq!((total, distinct, exclusive, report.total.distinct), (8 * MIB, 8 * MIB, MIB, 9 * MIB));
    assert_eq!(report.by_refcount.iter().map(|row: &RefcountBytes| row.bytes).sum::<u64>(), 9 * MIB);

    let monday = fs.inode(MONDAY)?;
    let sharer: Sharer = monday.sharers(true, none)?.complete()?.remove(0);
    assert_eq!((sharer.ino, sharer.bytes, sharer.ranges[0].len), (TUESDAY, 7 * MIB, MIB));
    assert_eq!(
        monday.diff(&fs.inode(TUESDAY)?)?.as_slice(),
        [MIB..MIB + 512 * KIB, 5 * MIB..5 * MIB + 512 * KIB]
    );

    let used: u64 = fs.used_blocks(false).map(|extent: UsedExtent| u64::from(extent.len)).sum();
    let map: SpaceMap = fs.space_map(none)?.complete()?;
    let free: u64 =
        map.strips.iter().flat_map(|strip| &strip.cells).map(|cell| cell.blocks(SpaceKind::Free)).sum();
    assert_eq!((used + free, map.free.iter().map(|bucket| bucket.blocks).sum()), (16384, free));

    let mut inventory = Inventory::new(4096, UsageOptions::new());
    inventory.add_file(Ino(1), 1, &[Run::new(0, 100, 3, false)]);
    inventory.add_outsider(102..200);
    assert_eq!(inventory.usage(&[Subject::inode(Ino(1))]).total.exclusive, 8 * KIB);
    Ok(())
}

#[test]
fn checking_and_editing() -> Result<()> {
    let (fs, none) = (Filesystem::open(demo())?, &mut Monitor::none());
    let report: Report = fs.check(none)?;
    assert_eq!((report.verdict(), report.has_damage()), (Verdict::Clean, false));
    assert!(report.findings().iter().all(|finding: &Finding| finding.severity == Severity::Notice));
    assert!(Code::ALL.iter().any(|code| code.name() == "cross-link"));
    let recovered: Recovered =
        fs.recover(MONDAY, Fork::Data, scratch("recovered"), IfExists::Replace, none)?.complete()?;
    assert_eq!((recovered.size, recovered.size_exact), (8 * MIB, true));

    let copies = fs.resolve("/copies")?.ino();
    let mut edit: Edit<'_> = fs.edit(scratch("edited.img"), IfExists::Replace, none)?;
    let savings: Savings = edit.dedupe(&[copies], None, none)?;
    assert_eq!((savings.saved_bytes, fs.duplicates(&[copies], None, none)?.saved_bytes), (MIB, MIB));
    edit.clone_range(MONDAY, 0, 0, TUESDAY, 0)?;
    edit.write(TUESDAY, 0, b"Sun")?;
    edit.punch(TUESDAY, 7, 1)?;
    edit.commit(none)?;

    let (edited, mut line) = (Filesystem::open(scratch("edited.img"))?, [0; 9]);
    assert_eq!((edited.inode(TUESDAY)?.read_at(&mut line, 0)?, &line), (9, b"Sunday,\0b"));
    assert_eq!(
        edited.rebuild(scratch("recovered"), IfExists::Fail, none).unwrap_err().kind(),
        ErrorKind::Exists
    );
    Ok(())
}
