"""Realtime groups, against what xfs_db saw in them."""

import dataclasses
import hashlib
import json
import random

import pytest
from conftest import unpack

import xfslens

OWNERS = {-3: "fs", -9: "cow"}


def recorded_mappings(rt):
    return [
        (g, start, n, OWNERS.get(owner, owner), offset, bool(u)) for g, start, n, owner, offset, u, _, _ in rt["rmap"]
    ]


def rows(records):
    return [dataclasses.astuple(record) for record in records]


@pytest.mark.parametrize("name", ["rt-reflink", "rt-1k", "zoned-internal"])
def test_trees_and_queries(image, name):
    rt, chance = image(name).truth["rt"], random.Random(1)
    expected = recorded_mappings(rt)
    with xfslens.open(image(name).path) as fs:
        assert rows(fs.rt_rmap()) == expected
        assert rows(fs.rt_rmap(2)) == [row for row in expected if row[0] == 2]
        for group, start, *_ in chance.sample(expected, 20):
            meeting = [row for row in expected if row[0] == group and row[1] < start + 9 and start < row[1] + row[2]]
            assert rows(fs.rt_rmap(group, start, 9)) == meeting
            assert fs.rt_refcount_of(group, start) == sum(row[1] <= start for row in meeting)
        if "refcount" in rt:
            assert rows(fs.rt_refcounts()) == [(*row[:4], bool(row[4])) for row in rt["refcount"]]
        else:
            with pytest.raises(xfslens.UnsupportedError, match="reflink"):
                fs.rt_refcounts()


def test_zones(image):
    rt = image("zoned-internal").truth["rt"]
    with xfslens.open(image("zoned-internal").path) as fs:
        size = rt["rgextents"]
        assert rows(fs.rt_groups()) == [(number, number * size, size, used) for number, used in enumerate(rt["used"])]
        with pytest.raises(xfslens.Error, match="realtime group number"):
            fs.rt_rmap(rt["rgcount"])


def test_a_filesystem_without_groups_says_so(image):
    with xfslens.open(image("demo").path) as fs:
        assert fs.rt_groups() == []
        with pytest.raises(xfslens.UnsupportedError, match="no realtime groups"):
            fs.rt_rmap()


def test_a_finding_names_its_group(image):
    with pytest.warns(xfslens.XfsWarning, match="dirty"):
        fs = xfslens.open(image("rt-crashed").path, no_replay=True)
    places = [finding.place for finding in fs.check().findings if finding.code == "staged-cow"]
    staged = sorted({row[0] for row in image("rt-crashed").truth["rt"]["refcount"] if row[4]})
    assert sorted((place.ag, place.rt_group) for place in places) == [(None, group) for group in staged]


# The log exchanges 17 blocks into this file. After the kernel's replay, those past its former size are lost.
EXCHANGED = {"d4/f293e2bxxxxx": 17}


@pytest.mark.parametrize(("name", "kept"), [("crash-rtgroups", {}), ("crash-zoned", EXCHANGED)])
def test_unfinished_intents_leave_what_the_kernel_does(root, tmp_path, recwarn, name, kept):
    data, rtdev, record = (
        unpack(root / f"testdata/{name}.{part}.zst", tmp_path) for part in ("img", "rt", "mounted.json")
    )
    with xfslens.open(data, rtdev=rtdev) as fs:
        assert (fs.info.replayed, fs.check().findings) == (True, ())
        files = [(entry.path.decode(), entry.stat) for entry in fs.inode("/").walk() if entry.stat.type == "file"]
        found = {path: hashlib.sha256(fs.inode(stat.ino).open().read()).hexdigest()[:16] for path, stat in files}
        assert {path: sum(extent.len for extent in fs.inode(path).extents()) for path in kept} == kept
    mounted = json.loads(record.read_text())["files"]
    assert len(found) > 10
    assert {path for path in found if found[path] != mounted[path][8]} == kept.keys()
    assert not recwarn
