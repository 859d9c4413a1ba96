"""Deleted files and orphans."""

import os

import pytest

import xfslens


def test_a_file_that_was_deleted_while_open_comes_back(image, tmp_path):
    crashed = image("crashed")
    with xfslens.open(crashed.path) as fs:
        (file,) = [file for file in fs.deleted_files(scan=True) if file.state != "lost"]
        # An earlier file had the same number, and nothing is left of it.
        with pytest.warns(xfslens.XfsWarning):
            done = fs.undelete(file.stat.ino, to=tmp_path)
        with pytest.raises(xfslens.NotFoundError):
            fs.undelete("/backups", to=tmp_path)
        size = 4 * fs.info.block_size
    assert (file.path, file.stat.size, file.size_exact, file.state, file.missing) == (None, size, True, "intact", ())
    assert (done.files, (tmp_path / f"lost+found/{file.stat.ino}").stat().st_size) == (1, size)


def test_orphans_go_below_lost_and_found(image, damaged, tmp_path):
    demo = image("demo")
    with xfslens.open(demo.path) as fs:
        offset = demo.files[b"/"]["ino"] * fs.info.inode_size
    with xfslens.open(damaged(offset).path) as fs, pytest.warns(xfslens.XfsWarning):
        done = fs.extract(to=tmp_path / "out", orphans=True)
    assert os.listdir(tmp_path / "out") == ["lost+found"]
    assert done.files == sum(file["type"] != "dir" for file in demo.files.values())
