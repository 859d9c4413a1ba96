"""A program written against release 1.1, which does each job of docs/interfaces.md.

It is never edited: if it stops passing, a release has broken its users. It stands alone for that reason.
Its figures are how the images were made, and what xfs_db sees in them.
"""

import array
import io
import subprocess
import tarfile
import warnings
from pathlib import Path

import pytest

import xfslens

TESTDATA = Path(__file__).resolve().parents[2] / "testdata"
MIB = 1 << 20
MONDAY, TUESDAY = 132, 133
# The second sector of block 87 of all three backups: in the image, and in the files.
BAD, BAD_IN_FILE = (4096 + 100) * 4096 + 512, 87 * 4096 + 512


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def unpack(name):
    subprocess.run(["zstd", "-qdf", "--sparse", TESTDATA / f"{name}.img.zst", "-o", name], check=True)
    return name


def test_volumes():
    subprocess.run(["tar", "--zstd", "-xf", TESTDATA / "stacks.tar.zst", "./md-raid5"], check=True)
    disks = [Path(f"md-raid5/disk{number}.img") for number in range(4)]
    others = [disks[1], xfslens.Rescued(disks[2], [range(512)]), io.BytesIO(disks[3].read_bytes())]
    assert ("raid5", "xfs") in {(it.kind, it.content) for it in xfslens.volumes(disks[0], other_disks=others)}
    with xfslens.open(disks[0], other_disks=others) as fs:
        assert fs.info.volume.startswith("md/")
        assert fs.inode("/marked").open().read(15) == b"sector000000000"


def test_reading():
    with xfslens.open(io.BytesIO(Path(unpack("demo")).read_bytes())) as fs:
        assert (fs.info.ag_count, fs.ags()[3].start, fs.rt_groups()) == (4, 3 * 4096, [])
        backups = fs.inode("/backups")
        assert [entry.stat.size for entry in backups.walk()] == [8 * MIB, 8 * MIB, 9 * MIB]
        monday = fs.inode("monday.img", directory=backups.stat.ino)
        assert (monday.open().read(6), backups.lookup("monday.img")) == (b"Monday", MONDAY)
        (extent,) = monday.extents()
        monday.confirm_holes()
        assert next(fs.physical(xfslens.Blocks(extent.ag, extent.start))).disk_offset == (4096 + 13) * 4096
        owners = [mapping.owner for mapping in fs.owners(xfslens.Blocks(1, 100))]
        assert next(fs.names(owners)).paths == (b"/backups/monday.img",)
        assert fs.check().verdict == "clean"


def test_trees():
    with xfslens.open(unpack("demo")) as fs:
        assert (next(fs.rmap()).owner, next(fs.refcounts(1, 100)).refcount) == ("fs", 3)
        assert set(fs.free_extents()) == set(fs.free_extents(by_size=True))
        assert next(fs.inode_chunks(0)).start_ino == next(fs.inode_chunks(0, free=True)).start_ino == 128
        batch = fs.mappings_at(array.array("I", [1, 100, 1, 1300]))
        assert (list(batch.ends), batch.records[1].owner, batch[1][0].owner) == ([3, 4], TUESDAY, MONDAY)
        assert fs.inode(TUESDAY).extents_at(array.array("Q", [300]))[0].start == 24


def test_bad_sectors():
    lost = xfslens.parse_ddrescue(f"{BAD} 512 -\n", image=unpack("demo"))
    assert lost == xfslens.parse_badblocks(b"33569\n", 512) == [range(BAD, BAD + 512)]
    ((fs, held),) = xfslens.open_holding("demo", lost, unreadable=lost)
    assert held == fs.unrescued() == lost
    summary = fs.summary(lost)
    hit = summary.hits[0]
    assert (hit.kind, hit.owner, hit.offset, hit.len, hit.redundant) == ("data", MONDAY, BAD_IN_FILE, 512, False)
    assert (summary.names[MONDAY].paths, next(fs.hits(lost))) == ((b"/backups/monday.img",), hit)
    # The block with the root's inode and that of /backups.
    assert fs.summary(xfslens.Blocks(0, 16)).lost_names[131].count == 3

    salvaged = fs.inode(MONDAY).salvage(87 * 4096, 4096)
    assert (salvaged.data[:16], salvaged.lost[0].bytes) == (b"Monday, block 87", range(BAD_IN_FILE, BAD_IN_FILE + 512))
    fs.inode(MONDAY).confirm_extents()
    assert any(BAD in used for used in fs.used_bytes())
    assert xfslens.format_ddrescue_domain(lost).endswith("0x01064200  0x00000200  +\n")


def test_realtime():
    with xfslens.open(unpack("rt-reflink")) as fs:
        assert fs.info.rt_group_count == len(fs.rt_groups()) == 5
        # The realtime superblock.
        assert fs.summary(xfslens.Sectors(0), on_rtdev=True).hits[0].kind == "metadata"
        assert [(it.ag, it.owner) for it in fs.owners(xfslens.Sectors(0), on_rtdev=True)] == [(None, "fs")]
        assert next(fs.used_bytes(on_rtdev=True)).start == 0


def test_space():
    with xfslens.open(unpack("demo")) as fs:
        rows = {row.path: row for row in fs.usage("/", depth=None, all=True).rows}
        assert rows[b"/backups/monday.img"].exclusive == MIB
        monday = fs.inode(MONDAY)
        assert next(monday.sharers(ranges=True)).ranges[0].len == MIB
        assert sum(map(len, monday.diff(fs.inode(TUESDAY)))) == MIB
        assert sum(sum(cell.blocks.values()) for cell in fs.space_map().cells) == 4 * 4096
        report = fs.space()
        assert (sum(report.rows.values()), report.rows["available"]) == (64 * MIB, fs.capacity().available)
        assert [it.ag for it in fs.free_space()] == [0, 1, 2, 3]


def test_getting_files_out():
    with xfslens.open(unpack("demo")) as fs, open("piped.tar", "wb") as piped:
        assert fs.extract("/docs", to="saved").files == fs.extract("/docs", to="docs.tar", tar=True).files == 4
        fs.extract("/docs", to=piped.fileno(), tar=True)
        assert (next(fs.derive_extents(MONDAY)).len, fs.recover(MONDAY, "monday").copied) == (2048, 8 * MIB)
    assert Path("docs.tar").read_bytes() == Path("piped.tar").read_bytes()
    with tarfile.open("docs.tar") as archive:
        assert archive.extractfile("docs/notes.txt").read() == Path("saved/docs/notes.txt").read_bytes()


def test_after_a_crash():
    with xfslens.open(unpack("crashed")) as fs, warnings.catch_warnings():
        assert fs.info.replayed and list(fs.log_transactions())
        fs.replay("clean")
        assert xfslens.open("clean").info.log == "clean"
        # The file that was deleted while it was open. Nothing is left of an earlier one with its number.
        (file,) = [file for file in fs.deleted_files(scan=True) if file.state == "intact"]
        warnings.simplefilter("ignore", xfslens.XfsWarning)
        assert fs.undelete(file.stat.ino, to="saved").files == 1


def test_editing():
    with xfslens.open(unpack("demo")) as fs:
        with fs.edit("new", trim=True) as edit:
            edit.set_time(10**18 + 1)
            edit.clone_range(MONDAY, TUESDAY, offset=4096, len=4096)
            edit.write(TUESDAY, 0, b"Sun")
            edit.punch(TUESDAY, 6, 1)
            assert edit.dedupe("/copies").saved_bytes == fs.duplicates("/copies").saved_bytes == MIB
        with xfslens.open("new") as new:
            tuesday = new.inode(TUESDAY)
            assert (tuesday.open().read(15), tuesday.stat.mtime_ns) == (b"Sunday\0 block 1", 10**18 + 1)
            changes = [(it.change, it.ino, it.ranges) for it in fs.changes(new, ranges=True)]
            assert changes == [("modified", TUESDAY, (range(4096),))]
        assert fs.rebuild("new", replace=True, trim=True).conflicts == ()
        fs.trim("trimmed")
    assert xfslens.open("trimmed").inode(MONDAY).open().read(6) == b"Monday"
