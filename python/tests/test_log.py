"""A dirty log: its replay, and the listing of its transactions."""

import json
import re
import shutil
import subprocess

import pytest
from conftest import unpack

import xfslens


@pytest.fixture(scope="module")
def crash(root, tmp_path_factory):
    """An image, and what the kernel showed after replaying it."""
    folder = tmp_path_factory.mktemp("crash")
    image, record = (unpack(root / f"testdata/crash-normap.{part}.zst", folder) for part in ("img", "mounted.json"))
    return image, json.loads(record.read_text())["files"]


def test_a_dirty_log_is_replayed_without_a_warning(crash, recwarn):
    image, mounted = crash
    with xfslens.open(image) as fs:
        assert (fs.info.log, fs.info.replayed, fs.check().verdict) == ("dirty", True, "clean")
        found = {entry.path.decode(): entry.stat.ino for entry in fs.inode("/").walk()}
    assert found == {path: fields[0] for path, fields in mounted.items()}
    assert not recwarn


def test_transactions_are_those_that_xfs_logprint_finds(crash):
    image, mounted = crash
    logprint = shutil.which("xfs_logprint") or "/usr/sbin/xfs_logprint"
    printed = subprocess.check_output([logprint, "-t", image], text=True, errors="replace")
    with xfslens.open(image) as fs:
        listed = list(fs.log_transactions())
    assert [each.id for each in listed] == [int(tid, 16) for tid in re.findall(r"TRANS: tid:(\w+)", printed)]
    assert sum(each.items.get("inode", 0) for each in listed) == printed.count("INODE: #regs")
    assert [each.lsn for each in listed] == sorted(each.lsn for each in listed)

    last = {inode.ino: inode for each in listed for inode in each.inodes}
    touched = {path: fields for path, fields in mounted.items() if fields[0] in last}
    assert len(touched) > 10
    for path, (ino, _, nlink, _, _, size, *_) in touched.items():
        assert (f"/{path}".encode() in last[ino].paths, last[ino].nlink, last[ino].size) == (True, nlink, size)
