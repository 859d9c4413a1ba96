"""One filesystem in a real array and a real volume group."""

import io
import subprocess

import pytest

import xfslens

MARKED = b"".join(b"sector%09d\n" % n * 32 for n in range(2048))


@pytest.fixture(scope="module")
def stacks(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stacks")
    subprocess.run(["tar", "--zstd", "-xf", root / "testdata/stacks.tar.zst", "-C", folder], check=True)
    return folder


def test_a_file_is_read_through_an_array_and_found_on_its_disks(stacks):
    first, *others = sorted((stacks / "md-raid5").glob("*.img"))
    with xfslens.open(first, other_disks=others) as fs:
        file = fs.inode("/marked")
        assert file.open().read() == MARKED
        (extent,) = file.extents()
        pieces = list(fs.physical(xfslens.Blocks(extent.ag, extent.start, extent.len)))
    assert sum(piece.len for piece in pieces) == len(MARKED)
    for piece in pieces:
        with open(piece.disk, "rb") as disk:
            disk.seek(piece.disk_offset)
            assert disk.read(piece.len) == MARKED[piece.offset :][: piece.len]


def test_volumes_are_listed_and_chosen(stacks):
    disk = stacks / "lvm-thin/disk0.img"
    listed = {volume.name: volume for volume in xfslens.volumes(disk, scan=True) if volume.content == "xfs"}
    assert {name: (volume.kind, volume.label) for name, volume in listed.items()} == {
        "vg/data": ("thin", b"stacked"),
        "vg/changed": ("thin", b"stacked"),
    }
    with pytest.raises(xfslens.Error, match="vg/changed"):
        xfslens.open(disk)
    with xfslens.open(disk, volume="vg/changed") as fs:
        assert fs.inode("/changed").open().read() == b"only in the snapshot\n"


def test_each_member_has_a_map_of_its_own_or_is_a_file_object(stacks, tmp_path):
    first, second, *others = sorted((stacks / "md-raid5").glob("*.img"))
    disk = bytearray(second.read_bytes())
    bad = disk.index(b"sector0000010") // 512 * 512
    disk[bad : bad + 512] = bytes(512)
    (tmp_path / "copy").write_bytes(disk)
    others = [io.BytesIO(other.read_bytes()) for other in others]
    with xfslens.open(first, other_disks=[tmp_path / "copy", *others]) as fs:
        assert fs.inode("/marked").open().read() != MARKED
    with xfslens.open(first, other_disks=[xfslens.Rescued(tmp_path / "copy", range(bad, bad + 512)), *others]) as fs:
        assert fs.inode("/marked").open().read() == MARKED
