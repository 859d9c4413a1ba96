"""Saving files into a folder."""

import hashlib
import os
import subprocess

import pytest

import xfslens

MONDAY = b"/backups/monday.img"


def test_everything_has_the_recorded_contents_and_times(image, tmp_path):
    demo = image("demo")
    files = {path: file for path, file in demo.files.items() if file["type"] == "file"}
    with xfslens.open(demo.path) as fs:
        first, again = fs.extract(to=tmp_path), fs.extract(to=tmp_path)
        replaced = fs.extract(MONDAY, files[MONDAY]["ino"], to=tmp_path, replace=True)
    for path, file in files.items():
        copy = tmp_path / path[1:].decode()
        assert (copy.stat().st_size, copy.stat().st_mtime_ns) == (file["size"], file["mtime_ns"])
        assert file["size"] > 64 << 20 or hashlib.sha256(copy.read_bytes()).hexdigest() == file["sha256"]
    names = sum(file["type"] != "dir" for file in demo.files.values())
    assert (first.files, first.directories, first.incomplete) == (names, len(demo.files) - names, ())
    assert (again.files, again.skipped, replaced.files) == (0, names, 1)


def test_a_file_that_is_not_whole_is_named_with_its_ranges(image, tmp_path):
    demo = image("demo")
    with xfslens.open(demo.path) as fs:
        info, extents = fs.info, [(path, list(fs.inode(path).extents())) for path in demo.files]
    single = [(found[0].ag, found[0].start, path) for path, found in extents if len(found) == 1 and found[0].len > 1]
    ag, start, path = max(single)
    # The image ends 512 bytes into that file.
    cut = tmp_path / "cut.img"
    subprocess.run(["cp", demo.path, cut], check=True)
    os.truncate(cut, (ag * info.ag_blocks + start) * info.block_size + 512)
    with pytest.warns(xfslens.XfsWarning) as warned, xfslens.open(cut) as fs:
        (file,) = fs.extract(path, to=tmp_path / "out").incomplete
        with pytest.raises(xfslens.NotFoundError):
            fs.extract("/absent", to=tmp_path / "out")
    assert "not saved whole: 1" in str(warned[-1].message)
    assert (file.path, file.saved, file.missing) == (path, True, (range(512, demo.files[path]["size"]),))
    assert "truncated" in str(file.cause)
