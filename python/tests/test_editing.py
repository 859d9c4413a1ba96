"""Edits, with xfs_repair as the judge, and the hints in Python's words."""

import os
import shutil
import subprocess

import pytest

import xfslens

MIB = 1 << 20


def xfsprogs(tool, *arguments):
    path = shutil.which(tool, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    assert path, f"this test needs {tool}"
    return subprocess.run([path, *arguments], capture_output=True, text=True, check=True).stdout


def contents(fs, path):
    return fs.inode(path).open().read()


def test_a_block_commits_when_it_ends(image, tmp_path):
    with xfslens.open(image("demo").path) as fs:
        expected = bytearray(contents(fs, "/vms/web.img"))
        with fs.edit(tmp_path / "new") as edit:
            edit.clone_range("/backups/monday.img", "/vms/web.img", offset=MIB, len=8192, at=4096)
            edit.write("/vms/web.img", 5000, memoryview(b"h-e-l-l-o")[::2])
            edit.punch("/vms/web.img", 2 * MIB, 100)
        expected[4096:12288] = contents(fs, "/backups/monday.img")[MIB:][:8192]
    expected[5000:5005], expected[2 * MIB : 2 * MIB + 100] = b"hello", bytes(100)
    xfsprogs("xfs_repair", "-n", "-f", tmp_path / "new")
    assert contents(xfslens.open(tmp_path / "new"), "/vms/web.img") == expected
    with pytest.raises(ValueError, match="closed"):
        edit.punch(132, 0, 1)


def test_an_exception_leaves_nothing(image, tmp_path):
    with xfslens.open(image("demo").path) as fs:
        with pytest.raises(xfslens.NotFoundError), fs.edit(tmp_path / "new") as edit:
            edit.punch(132, 0, MIB)
            edit.punch("/missing", 0, MIB)
        with pytest.raises(ValueError, match="trim=True"):
            fs.edit(tmp_path / "new", rt_output=tmp_path / "rt")
    assert list(tmp_path.iterdir()) == []


def test_a_rebuild_names_the_file_whose_inode_it_believed(image, tmp_path):
    damaged, photo = tmp_path / "damaged", image("demo").files[b"/copies/photo.raw"]["ino"]
    subprocess.run(["cp", "--sparse=always", image("demo").path, damaged], check=True)
    xfsprogs("xfs_db", "-x", "-c", f"inode {photo}", "-c", "write -d u3.bmx[0].startoff 1", damaged)
    with xfslens.open(damaged) as fs, pytest.warns(xfslens.XfsWarning, match=r"^/copies/photo.raw: .*`recover\(\)`"):
        assert fs.rebuild(tmp_path / "new").conflicts == (photo,)


def test_a_file_is_recovered_by_its_path_though_its_inode_is_damaged(image, damaged, tmp_path):
    with xfslens.open(damaged(132 * 512 + 20).path) as fs, pytest.warns(xfslens.XfsWarning):
        recovered = fs.recover("/backups/monday.img", tmp_path / "saved")
    assert (recovered.size, recovered.size_exact) == (8 * MIB, False)
    assert (tmp_path / "saved").read_bytes()[17 * 4096 :].startswith(b"Monday, block 17\n")


def test_a_partial_usage_is_given_on_request(damaged):
    with xfslens.open(damaged(132 * 512 + 20).path) as fs:
        with pytest.raises(xfslens.DamagedError):
            fs.usage("/backups")
        report = fs.usage("/backups", partial=True)
    assert (report.total.total, report.gaps[0].place.ino) == (17 * MIB, 132)


def test_hints_name_pythons_options(image, tmp_path):
    (tmp_path / "taken").write_bytes(bytes(MIB))
    with pytest.raises(xfslens.Error, match="`replace=True` replaces it"):
        xfslens.open(image("demo").path).edit(tmp_path / "taken")
    with pytest.raises(xfslens.NotXfsError, match=r"`xfslens.volumes\(image, scan=True\)` searches"):
        xfslens.open(tmp_path / "taken")
    with pytest.raises(xfslens.NotXfsError, match="try `offset=1048576`"):
        xfslens.open_bytes(bytes(MIB) + image("demo").path.read_bytes())
