"""The package's answers, against what xfs_db and the kernel recorded."""

import hashlib
import io
import os
from collections import Counter
from pathlib import PurePosixPath

import pytest

import xfslens

SPECIAL = {-3: "fs", -4: "log", -5: "ag", -6: "inobt", -7: "inodes", -8: "refc", -9: "cow"}
BACKUPS = [b"/backups/monday.img", b"/backups/tuesday.img", b"/backups/wednesday.img"]


def row(m):
    return [m.ag, m.start, m.len, m.owner, m.offset, m.unwritten, m.attr, m.bmbt]


def recorded_rmap(image):
    return [[*r[:3], SPECIAL.get(r[3], r[3]), *r[4:]] for r in image.truth["trees"]["rmap"]]


def blocks(image, path):
    """Where each block of a file lies."""
    return {at + i: (ag, start + i) for at, ag, start, count, _ in image.extents(path) for i in range(count)}


@pytest.mark.parametrize("name", ["rmap-1k", "v4-512", "huge"])
def test_info(image, name):
    with xfslens.open(image(name).path) as fs:
        recorded = image(name).truth["info"]
        assert {key: getattr(fs.info, key) for key in recorded} | {"uuid": str(fs.info.uuid)} == recorded
        assert ("reflink" in fs.info.features) == ("REFLINK" in image(name).truth["features"])
        assert fs.info.metadump == (name == "huge")


def test_trees(image):
    trees = image("rmap-1k").truth["trees"]
    with xfslens.open(image("rmap-1k").path) as fs:
        assert [row(m) for m in fs.rmap()] == recorded_rmap(image("rmap-1k"))
        assert [[r.ag, r.start, r.len, r.refcount, r.cow] for r in fs.refcounts()] == trees["refcount"]
        assert [[f.ag, f.start, f.len] for f in fs.free_extents(1)] == [f for f in trees["bno"] if f[0] == 1]
        ag, start, _, count, _ = max(trees["refcount"], key=lambda record: record[3])
        assert fs.refcount_of(ag, start) == count == len(list(fs.rmap(ag, start)))
        assert fs.refcount_of(*trees["bno"][0][:2]) == 0


@pytest.mark.parametrize("no_rmap", [False, True])
def test_owners_of_the_whole_device(image, no_rmap):
    with xfslens.open(image("rmap-1k").path, no_rmap=no_rmap) as fs:
        assert [row(m) for m in fs.owners() if m.owner != "free"] == recorded_rmap(image("rmap-1k"))


def test_one_block_by_each_of_its_names(image):
    demo = image("demo")
    ag, block = blocks(demo, BACKUPS[0])[7]
    info = demo.truth["info"]
    byte = (ag * info["ag_blocks"] + block) * info["block_size"]
    fsblock = (ag << (info["ag_blocks"] - 1).bit_length()) + block
    expected = [[ag, block, 1, demo.files[path]["ino"], 7, False, False, False] for path in BACKUPS]
    with xfslens.open(demo.path) as fs:
        places = (
            xfslens.Blocks(ag, block),
            xfslens.Fsblocks(fsblock),
            xfslens.Bytes(byte + 9),
            xfslens.Sectors(byte // 512, 8),
        )
        for place in places:
            assert [row(m) for m in fs.owners(place)] == expected
        assert [n.paths for n in fs.names(m.owner for m in fs.owners(places[0]))] == [(path,) for path in BACKUPS]


def test_realtime_files(image, realtime_device):
    realtime, path = image("realtime"), b"/files/odd-size"
    with xfslens.open(realtime.path, rtdev=realtime_device) as fs:
        extent = next(fs.inode(path).extents())
        assert [extent.offset, extent.ag, extent.start, extent.len, extent.unwritten] == realtime.extents(path)[0]
        assert [m.owner for m in fs.owners(xfslens.Blocks(None, extent.start))] == [realtime.files[path]["ino"]]
        assert hashlib.sha256(fs.inode(path).open().read()).hexdigest() == realtime.files[path]["sha256"]


def test_every_name_with_its_metadata(image):
    files = image("rmap-1k").files
    with xfslens.open(image("rmap-1k").path) as fs:
        keys = ("ino", "type", "size", "nlink", "mtime_ns")
        walked = {b"/" + entry.path: [getattr(entry.stat, key) for key in keys] for entry in fs.inode("/").walk()}
        assert walked == {path: [file[key] for key in keys] for path, file in files.items() if path != b"/"}
        listed = {b"/names/" + entry.name: entry.ino for entry in fs.inode(PurePosixPath("/names")).entries()}
        assert listed == {path: file["ino"] for path, file in files.items() if path.startswith(b"/names/")}
        for path, ino in listed.items():
            assert fs.inode(path).stat.ino == fs.inode(os.fsdecode(path)).stat.ino == fs.inode(ino).stat.ino == ino


def test_targets_attributes_and_extents(image):
    mixed = image("rmap-1k")
    with xfslens.open(mixed.path) as fs:
        assert fs.inode("/links/longest").target() == mixed.files[b"/links/longest"]["target"].encode()
        for path in (b"/attrs/inline", b"/attrs/node", b"/attrs/largest"):
            digests = {
                name.decode(): hashlib.sha256(value).hexdigest() for name, value in fs.inode(path).xattrs().items()
            }
            assert digests == mixed.files[path]["xattrs"]
        for path, fork in (
            (b"/files/preallocated", "data"),
            (b"/files/extents-2500", "data"),
            (b"/attrs/remote", "attr"),
        ):
            extents = fs.inode(path).extents(attr=fork == "attr")
            assert [[e.offset, e.ag, e.start, e.len, e.unwritten] for e in extents] == mixed.extents(path, fork)


def test_contents_are_a_file_object(image):
    demo = image("demo")
    with xfslens.open(demo.path) as fs, fs.inode(BACKUPS[2]).open() as file:
        whole = file.read()
        assert hashlib.sha256(whole).hexdigest() == demo.files[BACKUPS[2]]["sha256"]
        assert file.seek(-5000, os.SEEK_END) == len(whole) - 5000
        assert (file.read(4990), file.read(100), file.read(1)) == (whole[-5000:-10], whole[-10:], b"")
        file.seek(0)
        assert io.TextIOWrapper(file).readline() == whole.decode().splitlines(keepends=True)[0]


def test_usage_sharers_and_diff_agree_with_counting_blocks(image):
    demo = image("demo")
    size = demo.truth["info"]["block_size"]
    places = {path: blocks(demo, path) for path in BACKUPS}
    held = {path: set(places[path].values()) for path in BACKUPS}
    counts = Counter(block for path in BACKUPS for block in held[path])
    with xfslens.open(demo.path) as fs:
        report = fs.usage(*BACKUPS)
        expected = [(path, len(held[path]) * size, sum(counts[b] == 1 for b in held[path]) * size) for path in BACKUPS]
        assert [(usage.path, usage.total, usage.exclusive) for usage in report.rows] == expected
        assert (report.total.path, report.total.distinct) == (None, len(counts) * size)
        assert report.by_refcount == {count: n * size for count, n in Counter(counts.values()).items()}
        assert set(report.rows) < set(fs.usage("/backups", depth=1, all=True).rows)
        assert fs.usage(demo.files[BACKUPS[0]]["ino"]).total.exclusive == expected[0][2]

        monday, tuesday, _ = BACKUPS
        common = {demo.files[path]["ino"]: len(held[path] & held[monday]) * size for path in BACKUPS[1:]}
        assert {sharer.ino: sharer.bytes for sharer in fs.inode(monday).sharers()} == common
        changed = [byte // size for span in fs.inode(monday).diff(fs.inode(tuesday)) for byte in span[::size]]
        assert changed == [block for block, place in places[monday].items() if places[tuesday][block] != place]


def test_check(image, damaged):
    with xfslens.open(image("demo").path) as fs:
        assert fs.check().verdict == "clean"
    info, ino = image("demo").truth["info"], image("demo").files[BACKUPS[0]]["ino"]
    with xfslens.open(damaged(ino * info["inode_size"] + 8).path) as fs:
        report = fs.check()
    first = report.findings[0]
    assert (report.verdict, first.severity, first.place.ino, first.paths) == ("damaged", "damage", ino, (BACKUPS[0],))
