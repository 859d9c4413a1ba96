"""Where the space is, on an image and on a mount, against xfs_db's records and the kernel."""

import os
import shutil
import subprocess

import pytest

import xfslens


def test_the_rows_add_up_and_the_free_extents_are_xfs_dbs(image):
    demo = image("demo")
    info, free = demo.truth["info"], demo.truth["trees"]["bno"]
    with xfslens.open(demo.path) as fs:
        report, capacity, ags = fs.space(), fs.capacity(), list(fs.free_space())
        with pytest.raises(xfslens.UnsupportedError):
            fs.capacity("realtime")
    assert sum(report.rows.values()) == info["blocks"] * info["block_size"] == capacity.size + report.rows["log"]
    assert report.rows["available"] == capacity.available == capacity.size - capacity.used
    shared = demo.truth["trees"]["refcount"]
    assert report.saved_by_sharing == sum(n * (count - 1) for _, _, n, count, _ in shared) * info["block_size"]
    for ag in ags:
        lens = [n for number, _, n in free if number == ag.ag]
        assert (ag.blocks, ag.extents, ag.longest, ag.fits_inode_chunk) == (sum(lens), len(lens), max(lens), True)
        assert {bucket.min_len for bucket in ag.buckets} == {1 << n.bit_length() - 1 for n in lens}
    assert len(ags) == info["ag_count"]


def test_damage_gives_an_unknown_row(damaged):
    with xfslens.open(damaged(512 + 60).path) as fs:
        with pytest.warns(xfslens.XfsWarning, match="AGF"):
            report = fs.space()
        with pytest.raises(xfslens.ChecksumError):
            fs.capacity()
    assert report.gaps and report.rows["unknown"] > 0 and sum(report.rows.values()) == 64 << 20


def test_another_filesystem_is_refused():
    with pytest.raises(xfslens.NotXfsError):
        xfslens.open_live("/proc")


@pytest.fixture
def mounted(image, tmp_path):
    if os.geteuid() != 0 and "CI" not in os.environ:
        pytest.skip("mounting needs root")
    copy, point = shutil.copy(image("demo").path, tmp_path / "copy.img"), tmp_path / "mnt"
    point.mkdir()
    subprocess.run(["mount", "-t", "xfs", "-o", "nouuid", copy, point], check=True)
    yield point
    subprocess.run(["umount", point], check=True)


@pytest.mark.long
def test_a_mount_answers_as_its_image_does(image, mounted):
    demo, base, web = image("demo"), mounted / "vms/base.img", mounted / "vms/web.img"
    with xfslens.open(demo.path) as fs, xfslens.open_live(mounted) as mount:
        statfs = os.statvfs(mounted)
        assert mount.space().rows["available"] == fs.capacity().available == statfs.f_bavail * statfs.f_frsize
        assert mount.space().saved_by_sharing == fs.space().saved_by_sharing
        assert list(mount.free_space()) == list(fs.free_space())
        assert list(mount.owners()) == list(fs.owners())
        assert list(mount.hits(xfslens.Sectors(0, 100_000))) == list(fs.hits(xfslens.Sectors(0, 100_000)))
        assert [names.paths for names in mount.names([base.stat().st_ino])] == [(bytes(base),)]
        ours, theirs = mount.usage(base, mounted / "backups"), fs.usage("/vms/base.img", "/backups")
        assert (ours.total, ours.by_refcount, ours.rows[0].path) == (theirs.total, theirs.by_refcount, bytes(base))
        assert list(mount.sharers(base, ranges=True)) == list(fs.inode("/vms/base.img").sharers(ranges=True))
        assert list(mount.diff(base, web)) == list(fs.inode("/vms/base.img").diff(fs.inode("/vms/web.img")))
        assert mount.info.device.startswith("loop") and mount.info.blocks == fs.info.blocks
